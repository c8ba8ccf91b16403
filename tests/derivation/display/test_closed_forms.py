"""The derived maps against their published forms, as symbols."""

import pytest
from sympy import LeviCivita, Matrix, Rational, Symbol, cancel, eye, ones, symbols

from dscgen.derivation.display.derivation import derive
from dscgen.spec import load_scheme
from dscgen.support.errors import InputError

lam, c, h = symbols("lambda c h", positive=True)
tau = Symbol("tau")
CHANNELS = [(f, t) for f in range(6) for t in range(3) if t != f // 2]


def is_zero(difference):
    return Matrix([difference]).applyfunc(lambda x: cancel(x.expand())).is_zero_matrix


def defaults(name):
    declared = load_scheme(name).declarations(3).parameters
    return {key: quantity.default for key, quantity in declared.items()}


def primed(symbol):
    return Symbol(f"{symbol.name}'", **symbol.assumptions0)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["heat_hein", "heat"])
@pytest.mark.parametrize("dimension", [2, 3])
def test_heat_on_orthogonal_cells_has_no_memory(name, dimension):
    maps = derive(name, dimension).orthogonal().from_rest()
    maps = maps.subs(defaults(name), conductivity=lam, heat_capacity=c).expanded()
    edges = symbols("h_x h_y h_z", positive=True)[:dimension]
    volume = Matrix.diag(*edges).det()
    y = [2 * lam * volume / edges[face // 2] ** 2 for face in range(2 * dimension)]
    assert is_zero(maps.R.matrix() - (tau / (c * volume) * Matrix([y] * len(y)) - eye(len(y))))
    y_other = y[0].subs({lam: primed(lam), edges[0]: primed(edges[0])})
    assert list(map(str, maps.C.inputs)) == ["b(1)[old]", "b(0)'[old]"]
    assert is_zero(maps.C.matrix() - y_other / (y[0] + y_other) * Matrix([[-1, 1]]))


@pytest.mark.slow
def test_heat_follows_the_papers_recurrence_with_its_misprint_corrected():
    """(5.15) for z = 2 (-1)^i T. As printed, heat would move four times too slowly."""
    maps = derive("heat_hein", 3, "total")
    T, V, capacity, power = symbols("T.n[old] V heat_capacity power")

    def port(face, step=""):
        return Symbol(f"T.p({face}){step}")

    def current(i):
        """(5.12), from the z of (5.10) and (5.11)."""
        own = Symbol(f"W[{i},{i}]") * (-1) ** (i + 1) / 2 * 2 * (-1) ** i * (T - port(i))
        return own + sum(
            -Symbol(f"W[{i},{2 * m}]") * (port(2 * m + 1, "[old]") - port(2 * m, "[old]"))
            for m in range(3)
            if m != i // 2
        )

    gain = power * V + sum(map(current, range(6)))
    for i in (0, 1):
        change = 2 * (-1) ** i * (maps.R["T.n"] - T)
        assert is_zero(change - 2 * (-1) ** i * tau / (capacity * V) * gain)


@pytest.mark.slow
def test_the_conductances_are_the_face_vectors_in_the_dual_basis():
    definitions = derive("heat_hein", 2).subs(conductivity=lam).definitions
    B = Matrix(2, 2, lambda m, k: Symbol(f"B{m}_{'xy'[k]}"))
    orientation = Matrix(symbols("twist01_x twist01_y"))
    edge = B[1, :].T + orientation / 2
    s = lam * Matrix([[edge[1], -edge[0]]]) * B.inv()
    for name, expected in (("W[1,1]", 2 * s[0]), ("W[1,2]", -s[1])):
        assert is_zero(Symbol(name).subs(list(definitions.items())[::-1]) - expected)


def test_the_shunt_node_is_johns():
    maps = derive("tlm_shunt")
    assert maps.R.matrix() == ones(4, 4) / 2 - eye(4)
    assert maps.C.matrix() == Matrix([[0, 1]])
    assert [maps.walls[f"{x}_wall"].matrix()[0] for x in ("electric", "magnetic")] == [-1, 1]


def condensed_node():
    P = Matrix([[int(t == axis) for axis in range(3)] for _, t in CHANNELS])
    Q = Matrix([[LeviCivita(f // 2, t, k) * (-1) ** f for k in range(3)] for f, t in CHANNELS])
    X = Matrix([[int((g, u) == (f ^ 1, t)) for g, u in CHANNELS] for f, t in CHANNELS])
    return (P * P.T - Q * Q.T) * Rational(1, 2) - X


def test_the_condensed_node_is_johns():
    maps = derive("tlm_scn")
    assert list(map(str, maps.R.outputs)) == [f"b({f},{t})" for f, t in CHANNELS]
    assert maps.R.matrix() == condensed_node()
    assert maps.C.matrix() == Matrix.hstack(0 * eye(2), eye(2))


@pytest.mark.slow
def test_maxwell_loses_its_stubs_on_vacuum_cubes_at_johns_step():
    maps = derive("maxwell")
    assert sum(symbol.name.startswith("m(") for symbol in maps.R) == 6
    vacuum = maps.orthogonal(h).subs(defaults("maxwell"))
    with pytest.raises(InputError, match="has no matrix"):
        vacuum.from_rest().R.matrix()
    assert vacuum.subs(tau=h / (2 * 299792458)).from_rest().R.matrix() == condensed_node()
