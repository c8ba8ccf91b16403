from sympy import cbrt, eye

from dscgen.spec import Eq, Face, Spec, Value, new, old, running_sum, scheme, total

SPEED_OF_LIGHT = 299792458
VACUUM_IMPEDANCE = 376.730313412


@scheme(dimensions=3)
def tlm_scn(s: Spec) -> None:
    """Johns' symmetrical condensed node: Maxwell's equations in vacuum, on equal cubes."""
    cell, faces = s.cell, s.cell.faces
    V = s.channels("V", tangential=True)
    U = s.variable("E", basis=cell.B)
    I = s.variable("H", basis=VACUUM_IMPEDANCE * cell.B)

    @s.per_face
    def i(f: Face) -> Value:
        """The links' currents at the port, times the vacuum impedance."""
        return running_sum(V.p(f)[new] - 2 * V.n(f)[old] + V.p(f)[old])

    @s.per_face
    def j(f: Face) -> Value:
        """The same at the node."""
        return running_sum(2 * V.p(f)[new] - V.n(f)[new] - V.n(f)[old])

    for f in faces[1::2]:
        s.node(Eq((V.n(f)[new] + V.n(f.opposite)[new]) / 2, f.tangential(U[new])))
        s.node(Eq((j(f) - j(f.opposite)) / 2, f.outward.cross(I[new])))
    s.node(Eq(2 * (U[new] - U[old]), total(map(i, faces))), name="ampere")
    circulation = total(V.p(f)[new].cross(f.outward) for f in faces)
    s.node(Eq(2 * (I[new] - I[old]), circulation), name="faraday")
    s.port(lambda a, b: [Eq(V.p(a)[new], V.p(b)[new]), Eq(i(a) + i(b), 0)])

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
