import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from dscgen.mesh import box_mesh, mesh_from_arrays, shuffled
from dscgen.run.output.curves import draw_probes, outline
from dscgen.run.output.section import most_telling, sections
from dscgen.run.output.slices import draw_fields


def warp(*coordinates):
    bump = 0.05 * np.prod(np.sin(2 * np.pi * np.array(np.broadcast_arrays(*coordinates))), axis=0)
    return [x + bump for x in coordinates]


@pytest.mark.parametrize("level", [None, 0.0, 0.31, 1.0])
@pytest.mark.parametrize("map", [None, warp])
def test_a_cut_covers_the_plane_once(map, level):
    mesh = shuffled(box_mesh([6, 8, 10], [1.0, 1.0, 1.0], map), seed=2)
    cuts = sections(mesh, dict.fromkeys(range(3), level))
    assert [cut.areas().sum() for cut in cuts] == pytest.approx([1, 1, 1], abs=1e-7)


def test_a_cut_finds_bodies_that_avoid_the_middle():
    points, nodes = box_mesh([2, 2, 2], [1.0, 1.0, 1.0]).points_and_cells()
    mesh = mesh_from_arrays(np.vstack([points, points + 5]), np.vstack([nodes, nodes + 27]))
    assert [cut.areas().sum() for cut in sections(mesh)] == pytest.approx([1, 1, 1])


@pytest.mark.parametrize("axis", range(3))
def test_the_chosen_plane_shows_the_variation(axis):
    mesh = box_mesh([6, 6, 6], [1.0, 1.0, 1.0])
    assert most_telling(sections(mesh), mesh.centres()[:, axis]).normal != axis
    mode = np.sin(np.pi * np.delete(mesh.centres(), axis, axis=1)).prod(axis=1)
    assert most_telling(sections(mesh), mode).normal == axis


@pytest.mark.parametrize("cells", [(60, 60), (260, 260), (60, 60, 60)])
def test_pixels_have_the_colour_of_the_field_there(cells):
    mesh = box_mesh(cells, [1.0] * len(cells), warp)
    picture = draw_fields(mesh, {"u": mesh.centres()[:, :2] @ [1, 2]}, "now", {2: 0.5})
    canvas = FigureCanvasAgg(picture)
    canvas.draw()
    pixels, ax = np.asarray(canvas.buffer_rgba())[::-1], picture.axes[0]
    places = np.random.default_rng(0).uniform(0.02, 0.98, (2000, 2))
    column, row = ax.transData.transform(places).astype(int).T
    expected = ax.collections[0].to_rgba(places @ [1, 2])
    assert np.abs(pixels[row, column] / 255 - expected).max() < 0.06


@pytest.mark.parametrize("sign", [1, -1])
def test_a_solid_is_cut_through_its_extreme_and_shown_from_outside(sign):
    mesh = box_mesh([8, 8, 8], [1.0, 1.0, 1.0], warp)
    values = mesh.centres()[:, 0] + 100.0 * sign * (np.arange(mesh.n_cells) == 73)
    values[-64:] = np.nan
    cut, *_, outside = draw_fields(mesh, {"T": values}, "now").axes
    assert values[73] in cut.collections[0].get_array()
    assert cut.collections[0].get_clim() == (np.nanmin(values), np.nanmax(values))
    assert len(outside.collections[0].get_paths()) == 64 + 2 * 56


def test_thinning_a_curve_keeps_its_spikes():
    values = np.zeros(300_001)
    values[[1234, 299_990]] = 5, -7
    rows = outline(values)
    assert {0, 1234, 299_990, 300_000} <= set(rows)
    assert len(rows) < 5000


@pytest.mark.parametrize("rows", [1, 10])
def test_names_are_not_read_as_markup(rows):
    curves = {name: np.ones(rows) for name in (r"$\bad{$", "_inner", "温度")}
    picture = draw_probes(np.arange(float(rows)), {"$^$": curves}, "$_$")
    assert picture._repr_png_().startswith(b"\x89PNG")
    ax = picture.axes[0]
    labels = ax.get_yticklabels() if rows == 1 else ax.get_legend().get_texts()
    assert [label.get_text().strip() for label in labels][1:] == ["_inner", "温度"]
