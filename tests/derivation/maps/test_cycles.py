import numpy as np
import pytest
from small_spec import small_spec

from dscgen.derivation.maps.derive import cycle_of, derive
from dscgen.derivation.model.lower import lower
from dscgen.ir.variables import Role
from dscgen.mesh import box_mesh
from dscgen.problem import Problem
from dscgen.runtime.simulation import Simulation
from dscgen.spec import load_scheme
from dscgen.support.errors import InputError
from dscgen.verify.trials import rotated_cells

FORMS = ["total", "scattering"]


def memory_count(cycle):
    return sum(var.role == Role.MEMORY for var in cycle.reflection)


@pytest.mark.parametrize(
    ("name", "dimension", "form", "messages", "memory"),
    [
        ("tlm_shunt", 2, "scattering", 4, 0),
        ("tlm_scn", 3, "scattering", 12, 0),
        ("maxwell", 3, "scattering", 12, 6),
        ("heat_hein", 2, "total", 4, 1),
    ],
)
def test_the_default_form_keeps_the_least_state(name, dimension, form, messages, memory):
    model = lower(load_scheme(name), dimension, walls=[])
    cycle = cycle_of(model)
    assert cycle.form == form
    assert (len(cycle.reflection) - memory_count(cycle), memory_count(cycle)) == (messages, memory)


@pytest.mark.parametrize("depth", [1, 5, 255])
def test_each_step_of_history_costs_one_value(tmp_path, depth):
    cycle = derive(lower(small_spec(tmp_path, f"k * T.n[old - {depth}]"), 2))
    assert memory_count(cycle) == depth + 1


def test_what_nothing_reads_is_not_kept(tmp_path):
    idle = (
        "k * (running_sum(T.n[old - 7]) - running_sum(T.n[old - 7] * (k + 1) - T.n[old - 7] * k))"
    )
    assert memory_count(derive(lower(small_spec(tmp_path, idle), 2))) == 1


@pytest.mark.parametrize("form", FORMS)
def test_a_linear_field_starts_steady_on_warped_cells(form):
    mesh, field = rotated_cells(2, 1), "1 + 2 * x - 3 * y"
    problem = (
        Problem("heat_hein", mesh)
        .with_material(conductivity=[[2, 0.5], [0.5, 1]], heat_capacity=1)
        .with_boundary("temperature", value=field)
        .with_initial(T=field)
    )
    run = Simulation(problem, 5e-4, form=form, backend="interpreter")
    for steps in (1, 1, 30):
        run.advance(steps)
        assert run.field("T") == pytest.approx(1 + mesh.centres() @ [2, -3], abs=1e-12)


@pytest.mark.parametrize("form", FORMS)
def test_a_uniform_wave_field_starts_at_rest(form):
    mesh = box_mesh([2, 2, 2], [1, 1, 1])
    for axis in "xyz":
        mesh = mesh.with_periodic(f"{axis}min", f"{axis}max")
    fields = {"E": [1, -2, 3], "H": [0.01, 0.02, -0.005]}
    run = Simulation(
        Problem("tlm_scn", mesh).with_initial(**fields),
        0.25 / 299792458,
        form=form,
        backend="interpreter",
    )
    for _ in range(3):
        run.advance(1)
        for name, vector in fields.items():
            assert run.field(name) == pytest.approx(np.tile(vector, (8, 1)), rel=1e-12)


@pytest.mark.parametrize("form", FORMS)
def test_a_source_accumulates_after_a_factor_is_cancelled(form):
    problem = Problem("heat_hein", box_mesh([3, 2], [1, 1])).with_initial(T=5)
    problem = problem.with_material(conductivity=1, heat_capacity=2, power="3 + 8 * t")
    run = Simulation(problem, 0.01, form=form, backend="interpreter")
    run.advance(50)
    assert run.field("T") == pytest.approx(5 + (3 * 0.5 + 4 * 0.5**2) / 2, rel=1e-12)


def test_an_unknown_form_is_refused():
    with pytest.raises(InputError, match="Did you mean 'total'"):
        derive(lower(load_scheme("tlm_shunt"), 2), "totals")
