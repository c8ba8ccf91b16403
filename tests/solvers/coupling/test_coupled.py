import numpy as np
import pytest
from scipy.optimize import brentq

from dscgen import Coupled, InputError, Part, Problem, RunError, Simulation, box_mesh


def warped(x, y):
    bump = 0.05 * np.sin(2 * np.pi * x) * np.sin(2 * np.pi * y)
    return x + bump, y + bump


MESH = box_mesh((6, 6), (1, 1), warped)
INTERPRETED = {"backend": "interpreter"}


def heat(mesh=MESH, **values):
    """On these mild cells the paper's scheme is `heat`, and far quicker to derive."""
    return Problem("heat_hein", mesh).with_material(
        **{"conductivity": 1, "heat_capacity": 1} | values
    )


def total(values):
    return values @ MESH.volumes()


def exchanging(own_steps=(None, None), **options):
    """Two media in one place, the first with far shorter steps."""
    quick = heat(power="slow.T - T").with_initial(T=1).with_probe("quick", "T", where=True)
    slow = heat(conductivity=0.2, power="quick.T - T").with_probe("slow", "T", where=True)
    parts = {"quick": Part(quick, step=own_steps[0]), "slow": Part(slow, step=own_steps[1])}
    return Coupled(parts, **options, **INTERPRETED)


@pytest.mark.slow
def test_two_stepping_parts_converge_at_first_order_in_the_coupled_step():
    def reached(step):
        coupled = exchanging(own_steps=(0.002, 0.004), step=step)
        row = coupled.advance(round(0.32 / step))[-1]
        assert [part["steps"] for part in coupled.summary.values()] == [160, 80]
        return row[1:]

    coarse, middle, fine = map(reached, (0.08, 0.04, 0.02))
    assert abs(coarse - middle).max() / abs(middle - fine).max() == pytest.approx(2, abs=0.4)
    assert fine == pytest.approx((1 + np.array([1, -1]) * np.exp(-0.64)) / 2, abs=4e-3)


@pytest.mark.slow
def test_a_quick_part_offers_its_mean_so_that_nothing_is_lost():
    clock = heat(power="cos(40*t)")
    coupled = Coupled({"clock": clock, "sum": heat(power="clock.T")}, step=0.1, **INTERPRETED)
    coupled.advance(3)
    step = coupled.summary["clock"]["time_step"]
    alone = Simulation(clock.with_probe("T", "T", where=True), step, **INTERPRETED)
    integral = alone.advance(round(0.3 / step))[:, 1].sum() * step
    assert total(coupled.field("sum.T")) == pytest.approx(integral, rel=1e-10)


@pytest.mark.slow
def test_changing_a_source_keeps_the_state():
    start = heat().with_initial(T="x*y")
    parts = {"clock": heat(power=1), "main": start.with_material(power="1e-13 * clock.T")}
    coupled = Coupled(parts, step=1e-3, **INTERPRETED)
    alone = Simulation(start, 1e-3, **INTERPRETED)
    coupled.advance(20), alone.advance(20)
    assert coupled.field("main.T") == pytest.approx(alone.field("T"), abs=1e-13)
    assert coupled.summary["main"]["restarts"] == 0


@pytest.mark.slow
def test_changing_a_material_restarts_from_the_fields():
    start = heat().with_initial(T="cos(pi*x)")
    parts = {"clock": heat(power=1), "main": start.with_material(conductivity="1 - 5*clock.T")}
    coupled = Coupled(parts, step=2.5e-3, **INTERPRETED)
    # The clock steps first, so it offers the time at the step's end, not at its middle.
    alone = Simulation(
        start.with_material(conductivity="1 - 5*(t + 0.00125)"), 2.5e-3, **INTERPRETED
    )
    coupled.advance(40), alone.advance(40)
    assert coupled.field("main.T") == pytest.approx(alone.field("T"), abs=1e-3)
    assert total(coupled.field("main.T")) == pytest.approx(total(alone.field("T")), abs=1e-13)
    assert coupled.summary["main"]["restarts"] == 40


@pytest.mark.slow
@pytest.mark.parametrize("gain", [1, 30])
def test_steady_parts_are_solved_until_they_agree(gain):
    """With the larger gain, plain turns would swing for ever."""
    mesh = box_mesh((2, 2), (1, 1))
    first = heat(mesh, conductivity=1e6, power=f"4 * {gain} * exp(-second.T)")
    first = first.with_boundary("convection", coefficient=1, ambient=0)
    second = heat(mesh).with_boundary("temperature", value="first.T")
    coupled = Coupled({"first": Part(first, steady=True), "second": Part(second, steady=True)})
    exact = brentq(lambda T: T - gain * np.exp(-T), 0, 10)
    assert coupled.field("second.T") == pytest.approx(exact, rel=1e-5)
    with pytest.raises(InputError, match="no part steps"):
        coupled.advance(1)


def test_a_solved_part_follows_the_time():
    held = (
        heat().with_boundary("temperature", value="step(t - 0.25)").with_probe("T", "T", where=True)
    )
    coupled = Coupled({"held": Part(held, steady=True)}, step=0.1)
    assert coupled.advance(4)[:, 1] == pytest.approx([0, 0, 1, 1])
    assert coupled.summary["held"]["solves"] == 2


@pytest.mark.slow
@pytest.mark.parametrize("every", [1, 3])
def test_results_do_not_depend_on_how_steps_are_split_or_on_a_restore(every):
    whole, first, second = (exchanging(every=every) for _ in range(3))
    expected = whole.advance(8)
    rows = [first.advance(1), first.advance(3, outputs=())]
    second.set_state(4, {name: first.get_state(name) for name in first.state_names})
    assert np.array_equal(np.concatenate([*rows, second.advance(4)]), expected)


def test_a_failure_names_its_part_and_time():
    parts = {"clock": heat(power=1), "main": heat(conductivity="1 - 300*clock.T")}
    with pytest.raises(InputError, match=r"part 'main' at t = 0\.003 s: .*conductivity"):
        Coupled(parts, step=1e-3, **INTERPRETED).advance(10)
    with pytest.raises(RunError, match="part 'a': there is no steady state"):
        Coupled({"a": Part(heat(power=1), steady=True)})


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"a": heat(power="b.t"), "b": heat()}, r"part 'a': material entry 1: power.*mean 'b\.T'"),
        ({"a": heat(power="b.heat_flux"), "b": heat()}, "only on walls"),
        ({"a": heat(), "b": heat(box_mesh((6, 6), (1, 1)))}, "another mesh"),
        ({"a b": heat()}, "one word"),
        ({"T": heat()}, "means a field"),
        ({n: heat().with_probe("p", "T", where=True) for n in "ab"}, "both have a probe"),
        (
            {
                "a": heat(power="b.T"),
                "b": Part(heat().with_boundary("temperature", value=1), frequency=1),
            },
            "complex amplitudes",
        ),
    ],
)
def test_wrong_wiring_is_refused(parts, message):
    with pytest.raises(InputError, match=message):
        Coupled(parts, **INTERPRETED)


def test_a_part_alone_cannot_name_another():
    with pytest.raises(InputError, match=r"power: unknown name 'field\.loss'.*coupled run"):
        heat(power="field.loss").check()


def test_a_solved_part_follows_a_run_that_stability_would_let_take_one_step():
    mesh = box_mesh([2, 2], [1, 1])
    body = Problem("heat_hein", mesh).with_initial(T=1).with_probe("mean", "T", where=True)
    body = body.with_material(conductivity=1e-3, heat_capacity=1, power="copy.T")
    copy = Problem("heat_hein", mesh).with_material(conductivity=1, heat_capacity=1)
    copy = copy.with_boundary("temperature", where=True, value="body.T")
    parts = {"body": body, "copy": Part(copy, steady=True)}
    coupled = Coupled(parts, end=1.0, tolerance=1e-6, backend="interpreter")
    rows = coupled.advance(round(1 / coupled.time_step))
    assert rows[-1] == pytest.approx([1, np.e], rel=0.01)  # one step gives 2
