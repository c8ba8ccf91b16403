"""Reductions and transforms in the kernel equal those of the fields, on any number of threads."""

import numpy as np
import pytest
from sympy import sqrt

from dscgen import InputError, Problem, Simulation, box_mesh
from dscgen.mesh import shuffled
from dscgen.problem.probes.monitors import Reduction, Transform, Weighted
from dscgen.runtime.cpu.thresholds import lowered_thresholds
from dscgen.spec import new, scheme

SHAPE, STEP, STEPS = (19, 7, 6), 2e-4, 12
FREQUENCIES = np.array([0.0, 170.0])


def warp(x, y, z):
    return x + 0.02 * np.sin(3 * y + x), y + 0.02 * np.sin(4 * z), z


def heated(mesh, power="x"):
    problem = Problem("heat_hein", mesh).with_material(conductivity=1, heat_capacity=1, power=power)
    problem = problem.with_boundary("temperature", region="xmin", value="sin(900*t) + y")
    return problem.with_initial(T="x*y - z*z")


def monitors(mesh):
    random, faces = np.random.default_rng(0), mesh.boundary_faces
    cells = random.permutation(mesh.n_cells)[:600]
    inside = Weighted("T", cells, random.normal(size=600))
    twice = Weighted("T", np.tile(cells[:200], 2), random.normal(size=400))
    flux = Weighted("heat_flux", faces, np.exp(1j * faces), on_boundary=True)
    sums = {
        "mixed": Reduction((inside, flux, twice)),
        "least": Reduction((inside,), "min"),
        "most": Reduction((flux._replace(weights=1.0, modulus=True),), "max"),
    }
    transforms = {
        "dense": Transform(("T",), np.arange(mesh.n_cells)[::-1], FREQUENCIES),
        "sparse": Transform(("T",), cells[:9], FREQUENCIES, every=3),
        "wall": Transform(("heat_flux", "T"), faces[::3], FREQUENCIES, on_boundary=True),
    }
    return {"sums": sums, "transforms": transforms}


def from_fields(problem, sums, transforms):
    simulation, faces = (
        Simulation(problem, STEP, backend="interpreter"),
        problem.mesh.boundary_faces,
    )

    def read(name, asked):
        if asked.on_boundary:
            return simulation.wall_field(name)[faces.searchsorted(asked.places)]
        return simulation.field(name)[asked.places]

    found = {name: [] for name in sums} | dict.fromkeys(transforms, 0)
    for step in range(1, STEPS + 1):
        simulation.advance(1)
        for name, (terms, operation) in sums.items():
            values = [
                (abs if t.modulus else np.array)(read(t.component, t)) * t.weights for t in terms
            ]
            values = np.concatenate(values)
            found[name].append(
                values.sum() if operation == "sum" else getattr(values.real, operation)()
            )
        for name, asked in transforms.items():
            time = simulation.time + asked.on_boundary * simulation.wall_delay
            factor = np.exp(-2j * np.pi * FREQUENCIES * time) * asked.every * STEP
            values = np.array([read(component, asked) for component in asked.components])
            found[name] += factor[:, None, None] * values * (step % asked.every == 0)
    return found


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mesh", "power", "backend"),
    [
        (lambda: box_mesh(SHAPE, (1, 1, 1)), "x", "c"),
        (lambda: shuffled(box_mesh(SHAPE, (1, 1, 1), warp), 1), "x + 1j*y", "c"),
        (lambda: box_mesh(SHAPE, (1, 1, 1), warp), "x + 1j*y", "interpreter"),
    ],
    ids=["stencil", "complex in place", "interpreter"],
)
def test_monitors_equal_the_fields_and_resume_to_the_bit(mesh, power, backend):
    problem = heated(mesh(), power)
    asked = monitors(problem.mesh)
    whole = Simulation(problem, STEP, threads=1, backend=backend, **asked)
    whole.advance(STEPS)
    for name, expected in from_fields(problem, **asked).items():
        ours = whole.sums[name] if name in whole.sums else whole.transform(name)
        assert abs(ours - expected).max() < 1e-11 * np.abs(expected).max(), name

    first, second = (Simulation(problem, STEP, threads=2, backend=backend, **asked) for _ in "12")
    assert len(first.advance(5, every=4)) == 1
    second.set_state(5, {name: first.get_state(name) for name in first.state_names})
    assert second.advance(STEPS - 5, every=4)[:, 0] == pytest.approx([8 * STEP, 12 * STEP])
    for name, values in whole.sums.items():
        assert np.array_equal(second.sums[name], values[7::4])
    for name in asked["transforms"]:
        assert np.array_equal(second.transform(name), whole.transform(name))


@pytest.mark.slow
def test_probes_do_not_depend_on_the_threads():
    problem = heated(box_mesh(SHAPE, (1, 1, 1))).with_probe("mean", "T", where=True)
    problem = problem.with_probe("top", "T", where=True, reduce="max")
    with lowered_thresholds():
        one, three = (Simulation(problem, STEP, threads=threads) for threads in (1, 3))
    assert three._engine.kernel_state.threads == 3
    rows = one.advance(30)
    assert np.array_equal(rows, three.advance(30))
    assert rows[-1, 1:] == pytest.approx([one.field("T").mean(), one.field("T").max()], rel=1e-13)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (Weighted("U", [0], 1.0), "unknown output 'U'"),
        (Weighted("T", [4], 1.0), "no cell 4"),
        (Weighted("T", [1], 1.0, on_boundary=True), "no boundary face 1"),
        (Weighted("T", [0, 1], [1.0, np.nan]), "finite weight"),
    ],
)
def test_a_bad_sum_is_refused(term, message):
    problem = Problem("heat_hein", box_mesh([2, 2], [1, 1]))
    problem = problem.with_material(conductivity=1, heat_capacity=1)
    with pytest.raises(InputError, match=message):
        Simulation(problem, STEP, backend="interpreter", sums={"bad": Reduction((term,))})


@pytest.mark.slow
@pytest.mark.parametrize("reduce", ["min", "max", "mean"])
def test_one_value_that_is_no_number_shows_in_a_reduction(reduce):
    @scheme(extends="heat_hein", dimensions=2)
    def rooted(s):
        s.output("root", sqrt(s["T"].n[new]))

    start = np.where(np.arange(40 * 30) == 613, -50.0, 1.0)
    problem = Problem(rooted, box_mesh([40, 30], [4, 3])).with_initial(T=start)
    problem = problem.with_material(conductivity=1, heat_capacity=1)
    problem = problem.with_probe("root", "root", where=True, reduce=reduce)
    rows = Simulation(problem, 2e-3, threads=2).advance(300)
    assert np.isnan(rows[0, 1]) and 0.9 < rows[-1, 1] < 1
