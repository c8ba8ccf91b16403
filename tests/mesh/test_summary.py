import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

from dscgen.mesh import box_mesh, describe, draw_mesh, mesh_from_arrays, shuffled
from dscgen.mesh.draw import View
from dscgen.mesh.summary import report
from dscgen.support.errors import InputError


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_sheared_box_is_described_by_its_closed_forms(dimension):
    box = box_mesh([2] * dimension, [2] * dimension, lambda x, y, *z: [x + y, y, *z])
    for mesh in (box, shuffled(box, 0)):
        found = json.loads(json.dumps(describe(mesh)))
        assert (found["cells"], found["dimension"], found["bodies"]) == (2**dimension, dimension, 1)
        assert found["volume"] == pytest.approx(2**dimension)
        assert found["extent"]["max"][:2] == [4, 2]
        assert found["boundaries"]["ymax"] == 2 ** (dimension - 1) and not found["unnamed_faces"]
        worst = [measure["worst"] for measure in found["quality"].values()]
        assert worst == pytest.approx([0.5**0.5, 2**0.5, 45, 0.5**0.5])


def test_separate_bodies_and_the_worst_cell_are_reported():
    points, cells = box_mesh([3, 1], [3, 1], lambda x, y: [x**2, y]).points_and_cells()
    text = report(describe(mesh_from_arrays(points, cells[::2], {"iron": [1]})))
    assert "2 separate bodies" in text and "cell 1 at (6.5, 0.5)" in text
    assert ["iron", "1", "cell"] in [line.split() for line in text.splitlines()]


def test_the_two_views_show_every_outer_face_once():
    mesh = shuffled(box_mesh([2, 3, 4], [1, 1, 1]), 0)
    front, back = View(mesh), View(mesh, from_behind=True)
    assert np.array_equal(np.sort(np.append(front.faces, back.faces)), mesh.boundary_faces)
    assert np.isin(mesh.boundaries["zmax"], front.faces).all()


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [2, 3])
def test_pictures(tmp_path, dimension):
    points, cells = box_mesh([2] * dimension, [1] * dimension).points_and_cells()
    mesh = mesh_from_arrays(points, cells, {r"_a $\x$": [1]}, {"wall": [0]})
    draw_mesh(mesh, tmp_path / "a.png")
    assert (np.ptp(imread(tmp_path / "a.png")[:, :, :3], axis=2) > 0.1).mean() > 0.05
    axes = Figure().add_subplot()
    assert draw_mesh(mesh, axes) is axes.figure
    assert axes.get_legend().get_texts()[-1].get_text() == "wall"
    with pytest.raises(InputError, match="cannot save"):
        draw_mesh(mesh, tmp_path / "a.unknown")
