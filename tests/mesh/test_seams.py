import numpy as np
import pytest

from benchmarks.meshes import unstructured_mesh
from dscgen.mesh import box_mesh, mesh_from_arrays


def notes(left, right, gap=0.0, size=1.0, map=None):
    """Of two boxes that meet at x = 1 without sharing points."""
    sizes = [1] + [size] * (len(left) - 1)
    (a, cells), (b, others) = (box_mesh(shape, sizes).points_and_cells() for shape in (left, right))
    b[:, 0] += 1 + gap
    points = np.vstack([a, b])
    points = np.column_stack(map(*points.T)) if map else points
    found = mesh_from_arrays(points, np.vstack([cells, others + len(a)])).notes
    return [note for note in found if "left-handed" not in note]


@pytest.mark.parametrize(("shape", "faces"), [((2, 3), 6), ((2, 3, 4), 24), ((1, 40, 40), 3200)])
@pytest.mark.parametrize("gap", [0, 1e-6, -1e-6])
def test_unmerged_nodes(shape, faces, gap):
    (note,) = notes(shape, shape, gap)
    assert note.startswith(f"{faces} boundary faces coincide") and "at (1" in note.replace(
        "0.999999", "1"
    )


@pytest.mark.parametrize(
    ("left", "right"),
    [((2, 2), (2, 4)), ((2, 1, 1), (2, 3, 3)), ((2, 2, 3), (2, 3, 2)), ((1, 20, 20), (1, 60, 40))],
)
@pytest.mark.parametrize("size", [1e-3, 1, 1e3])
def test_hanging_nodes(left, right, size):
    (note,) = notes(left, right, size=size)
    assert "hanging" in note and int(note.split()[0]) == np.prod(left[1:]) + np.prod(right[1:])


def test_hanging_nodes_on_a_curved_interface():
    (note,) = notes(
        (2, 4, 2), (2, 8, 4), map=lambda r, a, z: [(1 + r) * np.cos(a), (1 + r) * np.sin(a), z]
    )
    assert "hanging" in note


def test_slits_thin_plates_and_sound_meshes_are_not_reported():
    assert not notes((2, 3, 3), (2, 3, 3), gap=0.01)
    assert not notes((2, 3, 3), (2, 6, 6), gap=0.1)
    for mesh in (
        box_mesh([5, 5, 1], [1, 1, 1e-6]),
        box_mesh([9, 1], [1, 1e-6]),
        unstructured_mesh(200),
    ):
        assert not mesh_from_arrays(*mesh.points_and_cells()).notes


def test_bodies_in_the_same_place():
    assert "overlap" in notes((2, 2, 2), (2, 2, 2), gap=-1)[0]


@pytest.mark.parametrize("stretch", [[1, 0.02, 1], [1, 30, 900]])
def test_the_folds_of_a_rough_wall_of_flat_cells_are_not_hanging_nodes(stretch):
    points, cells = box_mesh([4, 4, 4], [4, 4, 4]).points_and_cells()
    for seed in range(10):
        moved = points + np.random.default_rng(seed).uniform(-0.3, 0.3, points.shape)
        assert all("concave" in note for note in mesh_from_arrays(moved * stretch, cells).notes)
