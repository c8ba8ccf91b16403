import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg

from dscgen.mesh import box_mesh, mesh_from_arrays, shuffled
from dscgen.run.output.axis import Axis
from dscgen.run.output.canvas import figure_of
from dscgen.run.output.curves import outline, probe_chart
from dscgen.run.output.raster import image_of
from dscgen.run.output.section import most_telling, sections
from dscgen.run.output.slices import field_chart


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
    chart = field_chart(mesh, {"u": mesh.centres()[:, :2] @ [1, 2]}, "now", {2: 0.5})
    places, scale = np.random.default_rng(0).uniform(0.02, 0.98, (2000, 2)), chart.panels[0].scale
    expected = colormaps["viridis"]((places @ [1, 2] - scale.low) / (scale.high - scale.low))[:, :3]

    canvas = FigureCanvasAgg(picture := figure_of(chart))
    canvas.draw()
    column, row = picture.axes[0].transData.transform(places).astype(int).T
    assert (
        np.abs(np.asarray(canvas.buffer_rgba())[-1 - row, column, :3] / 255 - expected).max() < 0.06
    )

    pixels = inside_frame(image_of(chart))
    column, row = (places * pixels.shape[1::-1]).astype(int).T
    assert np.abs(pixels[-1 - row, column] / 255 - expected).max() < 0.06


def inside_frame(image):
    """Between the first and the next of the long black lines, or up to their ends."""
    pixels = np.asarray(image)
    is_black = ~pixels.any(axis=2)
    bottom = np.flatnonzero(is_black.sum(axis=1) > 0.5 * image.width)[-1]
    left, *rest = np.flatnonzero(is_black.sum(axis=0) > 0.5 * image.height)
    top = np.flatnonzero(np.convolve(is_black[:, left], np.ones(50), "valid") == 50)[0]
    right = rest[0] if rest else left + is_black[bottom, left:].argmin()
    return pixels[top + 1 : bottom, left + 1 : right]


def test_a_curve_is_drawn_where_its_values_lie():
    times = np.linspace(2, 5, 200)
    values = np.where(abs(times - 4) < 0.2, np.nan, np.sin(np.pi * times))
    pixels = inside_frame(image_of(probe_chart(times, {"T": {"a": values}}, ""))).astype(int)
    blueness, (height, width, _) = pixels[..., 2] - pixels[..., 0], pixels.shape
    for time in (2.2, 2.5, 3.0, 3.5, 4.75):
        weights = blueness[:, round((time - 2) / 3 * width)].clip(0)
        found = 1.1 - 2.2 * np.average(np.arange(height), weights=weights) / height
        assert found == pytest.approx(np.sin(np.pi * time), abs=0.02)
    assert not blueness[:, round(2 / 3 * width)].any()


@pytest.mark.parametrize(
    ("low", "high"), [(0, 1), (-3e-9, 7e-9), (300.0001, 300.0007), (2e7, 9e7), (-1e200, -1e199)]
)
def test_ticks_are_labelled_with_their_values(low, high):
    ticks, factor = Axis(low, high, 0, 500).ticks(60)
    assert 3 <= len(ticks) <= 9
    for pixel, label in ticks:
        assert abs(500 * (float(label) * float(factor or 1) - low) / (high - low) - pixel) <= 0.51


@pytest.mark.parametrize("rows", [1, 3])
@pytest.mark.parametrize("value", [0, -5, 1e-320, 1e299, np.inf, np.nan, 1j])
def test_any_probe_can_be_drawn(rows, value):
    curves = {f"p{k}": np.full(rows, value) for k in range(22)}
    assert image_of(probe_chart(np.arange(float(rows)), {"T": curves}, "")).width < 2000


@pytest.mark.parametrize("sign", [1, -1])
def test_a_solid_is_cut_through_its_extreme_and_shown_from_outside(sign):
    mesh = box_mesh([8, 8, 8], [1.0, 1.0, 1.0], warp)
    values = mesh.centres()[:, 0] + 100.0 * sign * (np.arange(mesh.n_cells) == 73)
    values[-64:] = np.nan
    cut, outside, _ = figure_of(field_chart(mesh, {"T": values}, "now")).axes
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
    picture = figure_of(probe_chart(np.arange(float(rows)), {"$^$": curves}, "$_$"))
    assert picture._repr_png_().startswith(b"\x89PNG")
    ax = picture.axes[0]
    labels = ax.get_yticklabels() if rows == 1 else ax.get_legend().get_texts()
    assert [label.get_text().strip() for label in labels][1:] == ["_inner", "温度"]
