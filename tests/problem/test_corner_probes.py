"""Points at the edges and corners of walls."""

import numpy as np
import pytest

from dscgen import Problem, Simulation, box_mesh, solve_steady
from dscgen.mesh.unstructured import shuffled
from dscgen.spec import Eq, new, old, scheme

HOT = {"temperature": {"value": 500}, "flux": {"value": 1e6}}
HOT |= {f"convection {h:g}": {"coefficient": h, "ambient": 500} for h in (1e2, 3e3, 1e5)}


def quenched(kind, walls, points):
    size = len(points[0])
    problem = (
        Problem("heat_hein", box_mesh([4, 2, 2][:size], [0.04, 0.02, 0.02][:size]))
        .with_material(conductivity=15, heat_capacity=3.8e6)
        .with_initial(T=20)
        .with_boundary(kind.split()[0], region=walls, **HOT[kind])
    )
    for number, point in enumerate(points):
        problem = problem.with_probe(f"p{number}", "T", at=point)
    return Simulation(problem, 0.5, backend="interpreter").advance(4)[-1, 1:]


@pytest.mark.parametrize("kind", HOT)
@pytest.mark.parametrize("x", [0, 0.002])
def test_a_field_that_does_not_vary_along_a_wall_reads_the_same_at_its_corner(kind, x):
    values = quenched(kind, "xmin", [[x, 0.005, 0.005], [x, 0, 0], [x, 0.001, 0.012]])
    np.testing.assert_allclose(values, values[0], rtol=1e-9)
    if kind == "temperature" and x == 0:
        assert values[0] == pytest.approx(500)


@pytest.mark.parametrize("kind", [kind for kind in HOT if kind != "flux"])
def test_a_corner_between_hot_walls_is_no_hotter_than_they(kind):
    values = quenched(kind, ["xmin", "ymin"], [[0, 0], [0.001, 0.001], [0.005, 0.005]])
    assert 500 + 1e-9 >= values[0] > values[1] > values[2]


def test_a_corner_converges_at_second_order():
    def warped(x, y):
        return x + 0.1 * np.sin(np.pi * x) * np.cos(y), y + 0.1 * np.sin(np.pi * y) * x

    def error(cells, is_held):
        problem = (
            Problem("heat", shuffled(box_mesh([cells, cells], [1, 1], map=warped), 1))
            .with_material(conductivity=1, heat_capacity=1)
            .with_boundary("temperature", value="exp(x) * cos(y + 1)")
            .with_boundary("flux", where="y == 0", value="exp(x) * sin(1)")
            .with_probe("corner", "T", at=[0, 0])
        )
        if not is_held:
            problem = problem.with_boundary("flux", where="x == 0", value="-cos(y + 1)")
        return abs(solve_steady(problem, backend="interpreter").probes["corner"] - np.cos(1))

    for is_held in (True, False):
        assert error(32, is_held) < error(16, is_held) / 3.4


def test_a_port_that_holds_a_flux_is_not_taken_for_the_value():
    @scheme(dimensions=2)
    def drift(s):
        u = s.field("u")

        def outflow(f):
            return (f.normal[0] + 1) / 2 * f.of(u.n[old])

        s.port(
            lambda a, b: [Eq(u.p(f)[new], f.vector[0] * (outflow(a) + outflow(b))) for f in (a, b)]
        )
        s.node(
            Eq(
                s.cell.volume * (u.n[old] - u.n[new]) / s.tau,
                sum(u.p(f)[new] for f in s.cell.faces),
            )
        )

        @s.boundary
        def passing(f):
            return Eq(u.p(f)[new], f.vector[0] * u.n[old])

    problem = Problem(drift, box_mesh([4, 4], [1, 1])).with_initial(u=1)
    problem = problem.with_probe("near", "u", at=[0.02, 0.5]).with_probe("wall", "u", region="xmin")
    row = Simulation(problem, 0.01, backend="interpreter").advance(2)[-1]
    np.testing.assert_allclose(row[1:], 1)
