"""What the passes make of the shipped schemes, given what is known of a mesh."""

import numpy as np
import pytest

from dscgen.codegen.plan.complex_parts import _Splitter, part_of
from dscgen.codegen.plan.hoist import hoisted
from dscgen.codegen.plan.plan import clock_value, coefficient
from dscgen.codegen.plan.planner import Facts, make_plan
from dscgen.codegen.plan.rotations import state_images
from dscgen.derivation.maps.cycle import memory
from dscgen.derivation.maps.derive import derive
from dscgen.derivation.model.lower import lower
from dscgen.ir.evaluate import evaluate
from dscgen.ir.graph import variables
from dscgen.ir.linear import linear_form
from dscgen.ir.terms import IMAGINARY_UNIT, NOW, call, leaf, number
from dscgen.ir.variables import Role, Var
from dscgen.problem.inputs import geometry_variables
from dscgen.spec import Eq, load_scheme, new, old, scheme

LIGHT = 299792458


def cubes(h):
    shape = geometry_variables(3)[3:]
    return {v: number(h * (v.name == "B" and v.at[0] == v.at[1])) for v in shape}


def materials(name, **values):
    known = {}
    for quantity in load_scheme(name).declarations(3).parameters.values():
        for part in quantity.components(3):
            is_off_diagonal = quantity.shape == "tensor" and part[-1] != part[-2]
            value = 0 if is_off_diagonal else values.get(quantity.name, quantity.default)
            known[Var(Role.PARAMETER, part)] = number(float(value))
    return known


def planned(name, known, tau, all_in_blocks=True):
    cycle = derive(lower(load_scheme(name), 3, walls=[]))
    facts = Facts(known | {Var(Role.STEP): number(tau)}, [], {}, all_in_blocks)
    return make_plan(cycle, "float64", facts)


@pytest.mark.slow
def test_heat_on_uniform_cubes_is_the_seven_point_stencil():
    h, tau = 0.013, 0.7
    known = cubes(h) | materials("heat", conductivity=41.0, heat_capacity=3.3e6)
    plan = planned("heat", known, tau)
    assert plan.is_stencil and not plan.reflection.coefficients
    (update,) = plan.reflection.results.values()
    weights = {atom.value: float(c.value) for atom, c in linear_form(update).items()}
    fourier = 41.0 * tau / (3.3e6 * h**2)
    expected = {var: fourier if var.side else 1 - 6 * fourier for var in weights}
    assert len(weights) == 7 and weights == pytest.approx(expected, rel=1e-13)


@pytest.mark.slow
def test_loose_cells_keep_heat_in_place():
    known = cubes(0.013) | materials("heat", conductivity=41.0, heat_capacity=3.3e6)
    assert not planned("heat", known, 0.7, all_in_blocks=False).is_stencil


def stored(plan):
    return len(plan.reflection.coefficients) + plan.strided_count


@pytest.mark.parametrize(("fraction", "states"), [(1.0, 12), (0.99, 18)])
def test_vacuum_loses_its_stubs_only_at_the_bound(fraction, states):
    h = 0.0037
    plan = planned("maxwell", cubes(h) | materials("maxwell"), fraction * h / (2 * LIGHT))
    assert plan.row_count == states and stored(plan) == 0


def test_warped_cells_store_only_independent_coefficients():
    assert stored(planned("maxwell", materials("maxwell"), 1e-12)) == 6
    heat = planned("heat_hein", materials("heat", conductivity=2.5, heat_capacity=7.0), 1e-3)
    # 18 conductances, the capacity, and a weight for each of three links.
    assert (heat.row_count, stored(heat)) == (7, 22)


def test_hoisting_keeps_values_and_recomputes_what_is_cheap():
    a, b = (call("exp", leaf(Var(Role.PARAMETER, name))) for name in "ab")
    x, y, z = (leaf(memory(i)) for i in range(3))
    term = a * x + b * y + (a - b) * z + call("sin", NOW) * x
    loop = hoisted({memory(0): term})
    assert set(loop.coefficients) == {a, b} and len(loop.clock) == 1
    values = {var: 0.3 + 0.2 * i for i, var in enumerate(variables([term]))}
    stored = dict(zip(map(coefficient, (0, 1)), evaluate(loop.coefficients, values), strict=True))
    stored[clock_value(0)] = evaluate(loop.clock, values)[0]
    result = evaluate([loop.results[memory(0)]], values | stored)
    assert result == pytest.approx(evaluate([term], values))


@pytest.mark.parametrize("name", ["exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "tanh", "abs"])
def test_complex_functions_in_parts_agree_with_numpy(name):
    z = np.array([0.3 + 0.8j, -1.1 - 0.4j])
    term = call(name, leaf(memory(0)) / (2 + IMAGINARY_UNIT))
    parts = {part_of(memory(0), 0): z.real, part_of(memory(0), 1): z.imag}
    real, imaginary = evaluate(_Splitter()(term), parts)
    assert real + 1j * imaginary == pytest.approx(getattr(np, name)(z / (2 + 1j)))


def test_a_scheme_that_favours_a_local_axis_is_not_rotated():
    @scheme(extends="heat_hein")
    def lopsided(s):
        s.deflect("energy", s["T"].p(s.cell.faces[0])[old] - s["T"].n[new])

    @scheme(extends="heat_hein")
    def even(s):
        s.node(Eq(s.variable("mean")[new], sum(s["T"].p(f)[old] for f in s.cell.faces)))

    assert state_images(derive(lower(lopsided, 3))) is None
    assert len(state_images(derive(lower(even, 3)))) == 24
