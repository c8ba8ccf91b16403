"""Parts that live on some of the cells."""

import numpy as np
import pytest

from dscgen import (
    Coupled,
    DscgenWarning,
    InputError,
    Part,
    Problem,
    box_mesh,
    mesh_from_arrays,
    run_case,
)
from dscgen.mesh import shuffled

WALL = """
mesh = { cells = [8, 2], size = [2, 1], map = ["x", "y + 0.1*x*sin(pi*y)"] }
time = { %s }
output = { fields = ["left.T", "right.T", "right.heat_flux"] }

[part.left]
scheme = "heat"
where = "x < 1"
material = { conductivity = 1, heat_capacity = 1 }
boundary = [
  { region = "xmin", kind = "temperature", value = 100 },
  { region = "removed", kind = "temperature", value = "right.T" },
]
probe = { name = "joint", field = "T", region = "removed" }

[part.right]
scheme = "heat"
where = "x > 1"
material = { conductivity = 4, heat_capacity = 4 }
boundary = [
  { region = "xmax", kind = "temperature", value = 0 },
  { region = "removed", kind = "flux", value = "-left.heat_flux" },
]
probe = { name = "lost", field = "heat_flux", region = "xmax", reduce = "integral" }
"""


def run(folder, time, name="out", **options):
    (folder / "case.toml").write_text(WALL % time)
    return run_case(folder / "case.toml", folder / name, backend="interpreter", **options)


@pytest.mark.slow
def test_two_halves_of_a_wall_agree_on_the_closed_form(tmp_path):
    result = run(tmp_path, "steady = true")
    assert result.last_row() == pytest.approx({"joint": 20, "lost": -80}, rel=1e-5)
    x = np.tile(np.arange(8) + 0.5, 2) / 4
    left = result.field("left.T")
    np.testing.assert_allclose(left, np.where(x < 1, 100 - 80 * x, np.nan), rtol=1e-5)
    assert np.isfinite(result.wall_field("right.heat_flux")).sum() == 12


@pytest.mark.slow
def test_a_run_of_halves_resumes_to_the_same_bits(tmp_path):
    whole = run(tmp_path, "steps = 6", "whole")
    run(tmp_path, "steps = 3")
    resumed = run(tmp_path, "steps = 6", resume=True)
    assert resumed.last_row() == whole.last_row()
    np.testing.assert_array_equal(resumed.field("right.T"), whole.field("right.T"))


def body(mesh, cells=None):
    part = mesh if cells is None else mesh.subset(cells(mesh.centres()[:, 0]))
    return Problem("heat", part).with_material(conductivity=1, heat_capacity=1)


@pytest.mark.parametrize(("ratio", "step"), [(4, None), (4, 0.1), (0.25, None), (0.25, 0.1)])
def test_halves_that_swing_say_so(ratio, step, recwarn):
    """Each exchange multiplies an error by about -1 / ratio, however short the step."""
    mesh = box_mesh([16, 1], [2, 1])
    left = body(mesh, lambda x: x < 1).with_initial(T=100)
    right = body(mesh, lambda x: x > 1).with_material(conductivity=ratio, heat_capacity=ratio)
    parts = {
        "left": left.with_boundary("temperature", region="removed", value="right.T"),
        "right": right.with_boundary("flux", region="removed", value="-left.heat_flux"),
    }
    coupled = Coupled(parts, step=step, backend="interpreter")
    coupled.advance(12)
    assert ["swings" in str(each.message) for each in recwarn] == [True] * (ratio < 1)
    assert (np.nanmax(abs(coupled.field("right.T"))) > 100) == (ratio < 1)


def test_overlapping_parts_exchange_cell_outputs_whatever_the_numbering():
    mesh = shuffled(box_mesh([6, 2], [6, 1]), 2)
    source = body(mesh, lambda x: x < 4).with_initial(T="x")
    heated = body(mesh, lambda x: x > 2).with_material(conductivity=1e-12)
    both = {"a": source, "b": heated.with_material(where="x < 4", power="a.T")}
    coupled = Coupled(dict(reversed(both.items())), step=0.01, backend="interpreter")
    coupled.advance(1)
    x = mesh.centres()[:, 0]
    expected = np.select([x < 2, x < 4], [np.nan, 0.01 * x])
    np.testing.assert_allclose(coupled.field("b.T"), expected, atol=1e-12)
    with pytest.raises(InputError, match=r"a\.T has no value at .* 'a' has no cell"):
        Coupled(both | {"b": heated.with_material(power="a.T")})


def test_wall_losses_that_arise_inside_a_part_are_not_dropped_in_silence():
    mesh = box_mesh([4, 1], [4, 1])
    source = Part(body(mesh, lambda x: x < 2).with_boundary("temperature", value="x"), steady=True)
    heated = body(mesh).with_boundary("flux", region="xmin", value="a.heat_flux")
    options = {"step": 0.1, "backend": "interpreter"}
    with pytest.warns(DscgenWarning, match=r"lie inside it, as at \(2, 0.5\)"):
        Coupled({"a": source, "b": heated}, **options)
    heated = heated.with_interface("contact", where="x == 2", resistance=0, flux="3 * a.heat_flux")
    coupled = Coupled({"a": source, "b": heated.with_probe("T", "T", reduce="integral")}, **options)
    assert coupled.advance(1)[-1, 1] == pytest.approx(0.1 * (3 - 1))


@pytest.mark.slow
@pytest.mark.parametrize("share_nodes", [True, False])
@pytest.mark.filterwarnings("ignore::dscgen.DscgenWarning")
def test_skin_loss_warms_the_metal_behind_the_wall(share_nodes):
    square = [(0, 0), (1, 0), (1, 1), (0, 1)]
    points = 1e-3 * np.array([(x, y, z) for x in (0, 5, 5, 10) for y, z in square])
    cells = np.arange(16).reshape(2, 8)
    cells[1, :4] -= 4 * share_nodes
    mesh, skin = mesh_from_arrays(points, cells), "x == 5e-3"
    field = (
        Problem("maxwell", mesh.subset([0]))
        .with_boundary("magnetic_wall", where="abs(y - 5e-4) > 4e-4")
        .with_boundary("matched", where="x == 0", incident=[0, 0, 1e5])
        .with_boundary("surface_impedance", where=skin, impedance=0.02609)
    )
    copper = (
        Problem("heat", mesh.subset([1]))
        .with_material(conductivity=400, heat_capacity=3.4e6)
        .with_boundary("flux", where=skin, value="field.outflow")
    )
    parts = {"field": Part(field, frequency=1e10), "thermal": copper}
    coupled = Coupled(parts, step=0.1, backend="interpreter")
    coupled.advance(10)
    absorbed = 2 * 0.02609 * (1e5 / 376.73) ** 2
    assert coupled.field("thermal.T")[1] == pytest.approx(absorbed / (3.4e6 * 5e-3), rel=1e-3)
