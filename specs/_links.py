"""Link lines in total fields, which all the wave schemes share."""

from collections.abc import Callable

from sympy import Piecewise

from dscgen.spec import Eq, Face, Spec, Value, new, old, running_sum

PerFace = Callable[[Face], Value]


def link_lines(s: Spec, V: Value, admittance: PerFace = lambda _: 1) -> tuple[PerFace, PerFace]:
    """Join the channels `V` across faces. Return their inward currents at the port and the node."""

    @s.per_face
    def i(f: Face) -> Value:
        return admittance(f) * running_sum(V.p(f)[new] - 2 * V.n(f)[old] + V.p(f)[old])

    @s.per_face
    def j(f: Face) -> Value:
        return admittance(f) * running_sum(2 * V.p(f)[new] - V.n(f)[new] - V.n(f)[old])

    s.port(lambda a, b: [Eq(V.p(a)[new], V.p(b)[new]), Eq(i(a) + i(b), 0)])
    return i, j


def inverse(s: Spec, name: str, matrix: Value, is_regular: bool = False) -> Value:
    """Invert a matrix. A stub's is singular at the bound on the step, and has no part to play."""
    matrix = s.let(name, matrix)
    determinant = s.let(f"det_{name}", matrix.det(method="laplace"))
    guarded = Piecewise((1 / determinant, is_regular or determinant > 0), (0, True))
    scale = s.let(f"per_det_{name}", guarded)
    return s.let(f"{name}_inverse", matrix.adjugate(method="laplace") * scale)
