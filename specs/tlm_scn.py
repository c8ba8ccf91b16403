from _electromagnetics import SPEED_OF_LIGHT, Z0
from _links import link_lines
from sympy import cbrt, eye

from dscgen.spec import Eq, Face, Spec, Value, new, old, scheme, total


@scheme(dimensions=3)
def tlm_scn(s: Spec) -> None:
    """Johns' symmetrical condensed node: Maxwell's equations in vacuum, on equal cubes."""
    cell, faces = s.cell, s.cell.faces
    V = s.channels("V", tangential=True)
    U = s.variable("E", basis=cell.B)
    I = s.variable("H", basis=Z0 * cell.B)
    i, j = link_lines(s, V)  # times the vacuum impedance

    for f in faces[1::2]:
        s.node(Eq((V.n(f)[new] + V.n(f.opposite)[new]) / 2, f.tangential(U[new])))
        s.node(Eq((j(f) - j(f.opposite)) / 2, f.outward.cross(I[new])))
    s.node(Eq(2 * (U[new] - U[old]), total(map(i, faces))), name="ampere")
    circulation = total(V.p(f)[new].cross(f.outward) for f in faces)
    s.node(Eq(2 * (I[new] - I[old]), circulation), name="faraday")
    s.pde(
        lambda E, H: [
            Eq(s.dt(E) / (SPEED_OF_LIGHT * Z0), s.curl(H)),
            Eq(s.dt(H) * Z0 / SPEED_OF_LIGHT, -s.curl(E)),
        ]
    )

    h = cbrt(cell.det_B)
    s.time_step(h / (2 * SPEED_OF_LIGHT))
    distortion = cell.B * cell.B.T / h**2 - eye(3)
    s.require(sum(x**2 for x in distortion) < 1e-12, "Johns' node needs cubes: use `maxwell`")

    @s.boundary
    def electric_wall(f: Face) -> Value:
        return Eq(V.p(f)[new], 0)

    @s.boundary
    def magnetic_wall(f: Face) -> Value:
        return Eq(i(f), 0)

    @s.boundary
    def matched(f: Face) -> Value:
        return Eq(V.p(f)[new] + i(f), 0)
