"""Ordinary schemes whose values vanish, or differ by many decades."""

import warnings

import pytest
from sympy import Abs, I, Max, Piecewise, sin, sqrt
from verify.consistency.test_limits import diffusion, transport

from dscgen import DscgenWarning, Problem, Simulation
from dscgen.ir.variables import Role
from dscgen.mesh import box_mesh
from dscgen.spec import Eq, new, old
from dscgen.verify.checks import verify_trials
from dscgen.verify.sizes import TOTAL, balanced_sizes
from dscgen.verify.trials import Trial, Values

MICROMETRES = box_mesh([37, 5], [37e-6, 5e-6], lambda x, y: (x + 1e4 * x * x, y + 1e4 * y * y))


def passes(scheme, values, precision):
    result = verify_trials(
        scheme, [Trial("box", MICROMETRES, values, True, precision, ("kernel",))]
    )
    assert result.passed, result


def shallow_water(s, f, own, other):
    def flux(q):
        flow = q[1] * f.normal[0]
        both = q * flow / q[0]
        both[1] += 9.81 * q[0] ** 2 / 2 * f.normal[0]
        return both, Abs(flow) / q[0] + sqrt(9.81 * q[0])

    (left, a), (right, b) = flux(own), flux(other)
    return f.area * (left + right + Max(a, b) * (own - other)) / 2


@pytest.mark.slow
def test_a_flux_at_a_wall_is_not_subtracted_from_a_value():
    exchange = transport(lambda s, f, own, other: f.area * (own - other))
    passes(exchange, Values.UNIFORM, "float32")


@pytest.mark.slow
def test_constants_of_nature_do_not_underflow():
    hbar, mass = 1.054571817e-34, 9.1093837e-31

    def node(s, du, J):
        psi = s["u"].n
        energy = -(hbar**2) / (2 * mass) * J / s.cell.volume
        return Eq(I * hbar * (psi[new] - psi[old - 1]) / (2 * s.tau), energy)

    passes(diffusion(node, lambda s, f, slope: slope / s["D"]), Values.RANDOM, "float32")


def test_a_flux_has_a_size_of_its_own():
    sizes = balanced_sizes(transport(shallow_water, "hq"), MICROMETRES)
    assert 1e-3 < sizes[TOTAL, "h"] < 1e3
    assert 1e-7 < sizes[Role.PORT, "h"] / sizes[TOTAL, "q"] < 1e-5


@pytest.mark.slow
def test_a_branch_that_is_not_taken_may_divide_by_zero():
    def node(s, du, J):
        lag, u = s.parameter("lag", default=0, at_least=0), s["u"].n[old]
        return Eq(du / s.tau + Piecewise((sin(u) / lag, lag > 0), (0, True)), J / s.cell.volume)

    passes(diffusion(node), Values.LOCAL, "float64")


@pytest.mark.parametrize(("factor", "D", "cause"), [(1, 1e-25, "D is only"), (1e-40, 1, "stores")])
def test_float32_warns_where_it_may_underflow(factor, D, cause):
    scheme = diffusion(flux=lambda s, f, slope: factor * slope)
    problem = Problem(scheme, box_mesh([2, 2], [1, 1], lambda x, y: (x + x * y / 9, y)))
    with warnings.catch_warnings(action="error"), pytest.raises(DscgenWarning, match=cause):
        Simulation(problem.with_material(D=D), 0.01 / (factor * D), precision="float32")


def test_one_field_may_have_to_exceed_another():
    def node(s, du, J):
        energy, u = s.variable("energy"), s["u"].n[old]
        rate = J / s.cell.volume + sqrt(energy[old] - u)
        return [Eq(du / s.tau, rate), Eq(energy[new], energy[old])]

    trial = Trial("cells", box_mesh([9, 9], [9, 9]), Values.RANDOM)
    assert verify_trials(diffusion(node), [trial], "interpreter")
