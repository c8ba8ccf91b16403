from sympy import eye, sqrt

from dscgen.spec import Eq, Face, Spec, Value, new, old, running_sum, scheme


@scheme(dimensions=2)
def tlm_shunt(s: Spec) -> None:
    """Johns' shunt node: the wave equation on a mesh of equal squares."""
    cell = s.cell
    U = s.field("U")
    speed = s.parameter("speed", default=299792458, above=0)

    @s.per_face
    def i(face: Face) -> Value:
        """The current into a link of unit admittance at its port."""
        return running_sum(U.p(face)[new] - 2 * U.n[old] + U.p(face)[old])

    s.node(Eq(2 * (U.n[new] - U.n[old]), sum(map(i, cell.faces))), name="charge")
    s.port(lambda a, b: [Eq(U.p(a)[new], U.p(b)[new]), Eq(i(a) + i(b), 0)])
    s.pde(lambda U: Eq(s.dt(U, 2), speed**2 * s.laplacian(U)))

    s.time_step(sqrt(cell.det_B / 2) / speed)
    distortion = cell.B * cell.B.T / cell.det_B - eye(2)
    s.require(sum(x**2 for x in distortion) < 1e-12, "the shunt node needs square cells")

    admittance = s.let("admittance", sqrt(2))  # of a plane wave, in units of a link's

    @s.boundary
    def electric_wall(face: Face) -> Value:
        return Eq(U.p(face)[new], 0)

    @s.boundary
    def magnetic_wall(face: Face) -> Value:
        return Eq(i(face), 0)

    @s.boundary
    def matched(face: Face, incident: Value = 0) -> Value:
        """Absorbs a wave at normal incidence, and feeds one in."""
        return Eq(U.p(face)[new] + i(face) / admittance, 2 * incident)
