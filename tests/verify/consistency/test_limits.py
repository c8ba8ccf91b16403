"""The derived limits of schemes whose differential equations and orders are known."""

import json
from pathlib import Path

import pytest
import sympy
from stability import user_schemes
from sympy import Abs, Function, I, Matrix, Max, Min, Piecewise, Rational, symbols

from dscgen.cli.main import main
from dscgen.ir.rational import TooLong
from dscgen.spec import Eq, load_scheme, new, old, running_sum, scheme, shipped_schemes, total
from dscgen.support.errors import SpecError
from dscgen.verify import verify
from dscgen.verify.consistency.coefficients import Undecided
from dscgen.verify.consistency.formulas import determinant
from dscgen.verify.consistency.limit import limit_of
from dscgen.verify.consistency.pde import derive_pde
from dscgen.verify.consistency.subject import Subject
from dscgen.verify.consistency.verdict import Examination

HERE = Path(__file__).parent
x, y, z, t, h, tau, D = symbols("x y z t h tau D")
u = Function("u")(x, y, t)
LAPLACIAN = u.diff(x, 2) + u.diff(y, 2)


def judged(spec, dimension=2):
    return Examination(Subject(load_scheme(spec), dimension)).result


def assert_same(equation, expected):
    ratio = sympy.simplify((equation.lhs - equation.rhs).doit() / expected.doit())
    assert ratio.is_number and ratio != 0, equation


def diffusion(node=None, flux=lambda s, f, slope: slope, more=lambda s: None):
    """`node` takes the spec, the change of `u` over a step, and the sum of the inflows."""

    @scheme(dimensions=2)
    def written(s):
        cell, field, D = s.cell, s.field("u"), s.parameter("D", above=0)

        @s.per_face
        def J(f):
            rise = [field.p(g)[old] - field.p(g.opposite)[old] for g in cell.faces[1::2]]
            rise[f.axis] = 2 * f.sign * (field.p(f)[new] - field.n[old])
            return D * f.vector.dot(flux(s, f, cell.B_inverse * Matrix(rise)))

        change, inflow = field.n[new] - field.n[old], sum(map(J, cell.faces))
        s.node(node(s, change, inflow) if node else Eq(change / s.tau, inflow / cell.volume))
        s.port(lambda a, b: [Eq(field.p(a)[new], field.p(b)[new]), Eq(J(a) + J(b), 0)])
        s.boundary(_named("closed", lambda f: Eq(J(f), 0)))
        more(s)

    return written


def transport(port, fields="u", more=lambda s: None):
    """`port` gives the fluxes through a face from the spec, the face and both cells' values."""

    @scheme(dimensions=2)
    def written(s):
        parts = [s.field(name, flux=True) for name in fields]
        more(s)
        values = Matrix([part.n[old] for part in parts])

        def ports(f):
            return Matrix([part.p(f)[new] for part in parts])

        def flux(a, b):
            return Matrix(port(s, a, a.of(values), b.of(values)))

        s.port(lambda a, b: [Eq(ports(a), flux(a, b)), Eq(ports(b), flux(b, a))])
        change = Matrix([part.n[new] for part in parts]) - values
        s.node(Eq(s.cell.volume * change / s.tau, -total(map(ports, s.cell.faces))))
        s.boundary(_named("closed", lambda f: Eq(ports(f), 0)))

    return written


def _named(name, function):
    function.__name__ = name
    return function


def stating(equation):
    return lambda s: s.pde(lambda u: equation(s, u))


@pytest.mark.slow
def test_heat_shows_the_heat_equation():
    T, (c, k, power) = Function("T")(x, y, t), symbols("heat_capacity conductivity power")
    pde = derive_pde("heat", 2)
    assert_same(*pde, c * T.diff(t) - k * (T.diff(x, 2) + T.diff(y, 2)) - power)
    assert (pde.consistent, pde.order_h, pde.order_tau, pde.error) == (True, 2, 1, h**2 + tau)
    assert (
        pde.consistency.cells == "warped" and r"\frac{\partial}{\partial t} T" in pde._repr_latex_()
    )


def test_a_tensor_keeps_its_cross_terms():
    T = Function("T")(x, y, t)
    (equation,) = derive_pde("heat_hein", 2, isotropic=False)
    assert equation.rhs.expand().coeff(T.diff(x, y)) == 2 * sympy.Symbol("conductivity_xy")


@pytest.mark.slow
def test_maxwell_shows_maxwells_equations():
    pde = derive_pde("maxwell")
    E, H = (Matrix([Function(f"{n}_{a}")(x, y, z, t) for a in "xyz"]) for n in "EH")
    values = {symbol: int(symbol.name.endswith("_r")) for symbol in sympy.Tuple(*pde).free_symbols}
    values = {symbol: value for symbol, value in values.items() if symbol not in (x, y, z, t)}
    for k, equation in enumerate(pde):
        rate, other, constant = ((E, H, 8.8541878e-12), (H, E, -1.25663706e-6))[k // 3]
        i, j = (k + 1) % 3, (k + 2) % 3
        curl = other[j].diff((x, y, z)[i]) - other[i].diff((x, y, z)[j])
        ratio = sympy.simplify(
            equation.rhs.subs(values) / curl * rate[k % 3].diff(t) / equation.lhs
        )
        assert float(1 / ratio.subs(values)) == pytest.approx(constant, rel=1e-7)
    assert (len(pde), pde.error) == (6, h**2 + tau**2)


@pytest.mark.slow
@pytest.mark.parametrize("name", shipped_schemes())
def test_every_shipped_scheme_approximates_what_it_states(name):
    result = judged(name, min(load_scheme(name).dimensions))
    assert result.stated and result.consistent, result
    assert result.order == 2 or name in ("advection_diffusion", "boussinesq")


def test_link_currents_are_eliminated():
    U, (speed, eps_r, damping) = Function("U")(x, y, t), symbols("speed eps_r damping")
    (equation,) = derive_pde("tlm_stub")
    wave = (eps_r * U.diff(t, 2) + damping * U.diff(t)) / speed**2
    assert_same(equation, wave - U.diff(x, 2) - U.diff(y, 2))


@pytest.mark.parametrize(("name", "factor"), [("twopoint", 1), ("half_diffusivity", D / 2)])
def test_a_limit_that_depends_on_the_shape(name, factor):
    pde, c = derive_pde(HERE / f"{name}.py"), Function("c")(x, y, t)
    assert_same(*pde, c.diff(t) - factor * (c.diff(x, 2) + c.diff(y, 2)))
    assert pde.consistent is False and "depends on the cells' shape" in str(pde)


@pytest.mark.slow
def test_without_a_statement_it_only_warns(capsys):
    assert main(["verify", str(HERE / "twopoint.py"), "--backend", "interpreter", "--json"]) == 0
    data = json.loads(capsys.readouterr().out)
    assert (data["passed"], data["consistent"], data["order"]) == (True, False, None)
    assert "WARNING" in str(verify(HERE / "twopoint.py", backend="interpreter")).splitlines()[-1]


def test_shapes_that_the_spec_excludes_do_not_count():
    @scheme(extends=load_scheme(HERE / "twopoint.py"))
    def careful(s):
        B = s.cell.B
        s.require(B[0, :].dot(B[1, :]) ** 2 < 1e-12 * s.cell.det_B**2, "it needs rectangles")

    result = judged(careful)
    assert (result.consistent, result.order) == (True, 2) and "graded rect" in result.cells


@pytest.mark.slow
def test_half_the_stated_diffusivity_fails():
    half = diffusion(
        flux=lambda s, f, slope: slope / 2,
        more=stating(lambda s, u: Eq(s.dt(u), s.div(s["D"] * s.grad(u)))),
    )
    result = verify(half, backend="interpreter")
    assert not result and not result.failures and result.consistent is False
    assert "D*(d2u/dx2 + d2u/dy2)/2" in str(result) and "FAILED" in str(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("node", "expected"),
    [
        (lambda s, du, J: Eq(du / s.tau, J), u.diff(t) - D * h**2 * LAPLACIAN),
        (lambda s, du, J: Eq(du, J / s.cell.volume), tau * u.diff(t) - D * LAPLACIAN),
        (lambda s, du, J: Eq(du, J), None),
        (lambda s, du, J: Eq(du / s.tau, (J + s.source("q")) / s.cell.volume), None),
        (lambda s, du, J: Eq(du / s.tau, J / s.cell.volume + s.source("q") * s.tau), None),
        (lambda s, du, J: Eq(du + s["u"].n[old], s.tau * J / s.cell.volume), None),
    ],
    ids=["volume", "tau", "both", "volume of a source", "tau of a source", "tau of a loss"],
)
def test_a_forgotten_volume_or_step(node, expected):
    pde = derive_pde(diffusion(node))
    assert pde.consistent is False
    if expected is not None:
        assert not sympy.cancel((pde[0].lhs - pde[0].rhs) / expected).has(u)
        stated = stating(lambda s, u: Eq(s.dt(u), s["D"] * s.laplacian(u)))
        assert not judged(diffusion(node, more=stated)).passed


@pytest.mark.slow
def test_a_coefficient_on_the_wrong_side_of_a_derivative():
    def outside(statement):
        return diffusion(
            lambda s, du, J: Eq(du / s.tau, s["D"] * J / s.cell.volume),
            lambda s, f, slope: slope / s["D"],
            stating(statement),
        )

    assert judged(outside(lambda s, u: Eq(s.dt(u), s["D"] * s.laplacian(u)))).consistent
    wrong = judged(outside(lambda s, u: Eq(s.dt(u), s.div(s["D"] * s.grad(u)))))
    assert wrong.consistent is False and "do not vary" in wrong.reason
    loose = judged(diffusion(more=stating(lambda s, u: Eq(s.dt(u), s["D"] * s.laplacian(u)))))
    assert loose.consistent and "only where D" in str(loose)


GRADIENT = u.diff(x) ** 2 + u.diff(y) ** 2


@pytest.mark.parametrize(
    ("flux", "factor"),
    [
        (lambda s, f, slope: s["u"].p(f)[new] ** 2 * slope, u**2),
        (lambda s, f, slope: slope.dot(slope) * slope, GRADIENT),
        (lambda s, f, slope: sympy.exp(s["u"].n[old]) * slope, sympy.exp(u)),
        (lambda s, f, slope: (2 + I) * slope, 2 + I),
    ],
    ids=["porous medium", "p-Laplace", "exponential", "complex"],
)
def test_nonlinear_and_complex_diffusion(flux, factor):
    examination = Examination(Subject(diffusion(flux=flux), 2))
    equation = examination.limit.jets.equation(*examination.limit.residuals)
    assert_same(equation, u.diff(t) - D * sum((factor * u.diff(a)).diff(a) for a in (x, y)))
    assert (examination.result.consistent, examination.result.order) == (True, 2)


@pytest.mark.slow
def test_the_nonlinear_schroedinger_equation():
    def node(s, du, J):
        return Eq(I * du / s.tau, -J / s.cell.volume - Abs(s["u"].n[old]) ** 2 * s["u"].n[old])

    def statement(sign):
        return stating(
            lambda s, u: Eq(I * s.dt(u) + s["D"] * s.laplacian(u), sign * Abs(u) ** 2 * u)
        )

    assert judged(diffusion(node)).consistent
    assert judged(diffusion(node, more=statement(-1))).order == 2
    assert judged(diffusion(node, more=statement(1))).consistent is False


def upwind(s, f, own, other):
    flow = f.vector.dot(s["a"])
    return Max(flow, 0) * own + Min(flow, 0) * other


def central(s, f, own, other):
    return f.vector.dot(s["a"]) * (own + other) / 2


@pytest.mark.parametrize(
    ("port", "error"), [(upwind, h + tau), (central, h**2 + tau)], ids=["upwind", "central"]
)
def test_advection_and_its_orders(port, error):
    pde = derive_pde(transport(port, more=lambda s: s.parameter("a", "vector")))
    a_x, a_y = symbols("a_x a_y")
    assert_same(*pde, u.diff(t) + a_x * u.diff(x) + a_y * u.diff(y))
    assert pde.error == error


def test_an_error_that_grows_as_the_step_shrinks():
    def port(s, f, own, other):
        return central(s, f, own, other) + f.area**2 * (own - other) / (4 * s.tau)

    assert derive_pde(transport(port, more=lambda s: s.parameter("a", "vector"))).error.has(
        h**2 / tau
    )


def test_a_fault_in_one_branch_only():
    def port(s, f, own, other):
        mean = (own[0] + other[0]) / 2
        return [f.vector[0] * Piecewise((mean**2 / 2, mean > 0), (mean**2, True))]

    def statement(s):
        s.pde(lambda u: Eq(s.dt(u) + s.grad(u**2 / 2)[0], 0))

    assert judged(transport(port, more=statement)).consistent is False


@pytest.mark.slow
def test_shallow_water_by_rusanovs_flux():
    def flux(f, q):
        flow = Matrix(q[1:]).dot(f.vector) / q[0]
        return q * flow + Matrix([0, *f.vector]) * 9.81 * q[0] ** 2 / 2, Abs(flow) + f.area

    def port(s, f, own, other):
        (left, a), (right, b) = flux(f, own), flux(f, other)
        return (left + right) / 2 + Max(a, b) * (own - other) / 2

    pde = derive_pde(transport(port, "dmn"))
    d, m, n = (Function(name)(x, y, t) for name in "dmn")
    pressure = Rational(981, 200) * d**2
    assert_same(pde[0], d.diff(t) + m.diff(x) + n.diff(y))
    assert_same(pde[1], m.diff(t) + (m**2 / d + pressure).diff(x) + (m * n / d).diff(y))
    assert (pde.consistent, pde.order_h) == (True, 1)


@pytest.mark.slow
def test_a_running_sum_is_an_integral():
    def node(s, du, J):
        return Eq(du / s.tau + s.tau * running_sum(s["u"].n[old]), J / s.cell.volume)

    def statement(s, u):
        return Eq(s.dt(u, 2) + u, s["D"] * s.laplacian(s.dt(u)))

    assert judged(diffusion(node, more=stating(statement))).consistent
    assert_same(*derive_pde(diffusion(node)), u.diff(t, 2) + u - D * LAPLACIAN.diff(t))


@pytest.mark.slow
def test_an_extension_that_changes_the_equations_does_not_inherit_the_statement():
    @scheme(extends="reaction_diffusion")
    def unchanged(s):
        s.output("twice", 2 * s["u"].n[new])

    @scheme(extends="heat")
    def cattaneo(s):
        T, lag = s["T"].n, s.parameter("lag", at_least=0)
        s.deflect("energy", s.cell.volume * lag * (T[new] - 2 * T[old] + T[old - 1]) / s.tau**2)

    assert judged(unchanged).stated
    pde = derive_pde(cattaneo, 2)
    assert pde.consistent and not pde.consistency.stated
    assert pde[0].lhs.coeff(Function("T")(x, y, t).diff(t, 2)) == sympy.Symbol("lag")


def test_extras_at_their_defaults_do_not_count():
    def node(s, du, J):
        w, rate = s.variable("w"), s.parameter("rate", default=0)
        stored = Eq(w[new] - w[old], s.tau * rate * (s["u"].n[old] - w[old]))
        return [stored, Eq(du / s.tau + w[old], J / s.cell.volume)]

    result = judged(
        diffusion(node, more=stating(lambda s, u: Eq(s.dt(u), s["D"] * s.laplacian(u))))
    )
    assert result.consistent and "Held at their defaults: rate" in str(result)


def test_it_says_when_it_cannot_decide():
    pde = derive_pde(user_schemes.saturating)
    assert pde.consistent is None and "undecided" in str(pde)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda s: lambda v: Eq(v, 0), "unknown field or output 'v'"),
        (lambda s: lambda u: [], "no equation"),
        (lambda s: lambda u: Eq(s.div(u), 0), "div needs a vector"),
        (lambda s: lambda u: Eq(s.dt(u), s.tau), "cannot hold tau"),
        (lambda s: lambda u: Eq(s.dt(u), s["u"].n[old]), "cannot hold u.n"),
    ],
)
def test_faulty_statements_are_refused(function, message):
    with pytest.raises(SpecError, match=message):
        judged(diffusion(more=lambda s: s.pde(function(s))))


def test_a_root_of_the_gradient_is_written_plainly():
    (equation,) = derive_pde(diffusion(flux=lambda s, f, g: sympy.sqrt(g.dot(g)) * g))
    flows = (sympy.sqrt(GRADIENT) * u.diff(a) for a in (x, y))
    assert equation.lhs == u.diff(t)
    assert_same(equation, u.diff(t) - D * sum(map(sympy.diff, flows, (x, y))))


def test_an_odd_power_keeps_its_sign():
    def node(s, du, J):
        value = s["u"].n[old]
        return Eq(du / s.tau + sympy.sign(value) * Abs(value) ** 1.5, J / s.cell.volume)

    (equation,) = derive_pde(diffusion(node))
    assert [equation.rhs.subs(u, value).doit() for value in (4, -4)] == [-8, 8]


@pytest.mark.parametrize("share", [1, 2])
def test_a_branch_in_which_nothing_flows_hides_no_other(share):
    def law(H):
        return Piecewise((0, H < 30), (H - 30, True))

    def node(s, du, J):
        H = s.variable("H")
        s.pde(lambda u, H: Eq(share * s.dt(H), s.div(s["D"] * s.grad(u))))
        return [Eq((H[new] - H[old]) / s.tau, J / s.cell.volume), Eq(s["u"].n[new], law(H[new]))]

    pde = derive_pde(diffusion(node))
    assert pde[0].has(Piecewise) and pde.consistent == (share == 1)
    assert share == 2 or (pde.order_h, pde.order_tau) == (2, 1)


@pytest.mark.slow
def test_a_constraint_is_no_forgotten_step():
    def node(s, du, J):
        c, cell = s.field("c"), s.cell

        @s.per_face
        def G(f):
            return 2 * f.area**2 / cell.volume * (c.p(f)[new] - c.n[old])

        s.port(lambda a, b: [Eq(c.p(a)[new], c.p(b)[new]), Eq(G(a) + G(b), 0)])
        potential = Eq(s["u"].n[new], -sum(map(G, cell.faces)) / cell.volume)
        return [potential, Eq((c.n[new] - c.n[old]) / s.tau, J / cell.volume)]

    limit, c = limit_of(Subject(diffusion(node), 2)), Function("c")(x, y, t)
    bending = c.diff(x, 4) + 2 * c.diff(x, 2, y, 2) + c.diff(y, 4)
    assert_same(limit.jets.equation(*limit.residuals), c.diff(t) + D * bending)
    assert (limit.fault, limit.time_weight) == (None, 4)


def test_algebra_that_would_not_end_is_given_up():
    dense = Matrix(9, 9, symbols("a:81"))
    assert determinant(dense[:3, :3]) in (dense[:3, :3].det(), -dense[:3, :3].det())
    with pytest.raises(TooLong):
        determinant(dense)

    def node(s, change, inflow):
        a, b, c = (s.parameter(name, default=1, above=0) for name in ("a", "b", "g"))
        swollen = sympy.prod((k + a + b + c) / (k + a * b + c) for k in range(1, 30))
        return Eq(change / s.tau, swollen * inflow / s.cell.volume)

    with pytest.raises(Undecided, match="too long"):
        limit_of(Subject(diffusion(node), 2))
