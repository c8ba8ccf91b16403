from sympy import Matrix

from dscgen.spec import Eq, Face, Spec, Value, given, new, old, scheme

STEFAN_BOLTZMANN = 5.670374419e-8


@scheme
def heat_hein(s: Spec) -> None:
    """Heat conduction as in Hein's paper. It diverges on strongly sheared cells: prefer `heat`."""
    cell, faces, tau = s.cell, s.cell.faces, s.tau
    T = s.field("T")
    K = s.parameter("conductivity", "tensor", above=0)
    c = s.parameter("heat_capacity", above=0)
    power = s.source("power")

    # A face's current per temperature difference along each node vector, (5.2) and (5.7).
    along = s.let("s", Matrix([face.vector.T for face in faces]) * (K * cell.B_inverse))

    def conductance(i: Face, j: Face) -> Value:
        return j.sign * along[i, j.axis] * (2 * (i == j) if i.axis == j.axis else 1)

    W = s.let("W", [[conductance(i, j) for j in faces] for i in faces])
    D = s.let("D", [W[i, i] for i in faces])

    @s.per_face
    def J(i: Face) -> Value:
        """The heat current into the cell. Only the part that D weighs is of the new step."""
        lagged = sum(W[i, j] * (T.p(j)[old] - T.n[old]) for j in faces)
        return lagged + D[i] * (T.p(i)[new] - T.p(i)[old])

    heating = c * cell.volume * (T.n[new] - T.n[old]) / tau
    s.node(Eq(heating, power * cell.volume + sum(map(J, faces))), name="energy")
    s.port(lambda a, b: [Eq(T.p(a)[new], T.p(b)[new]), Eq(J(a) + J(b), 0)])
    s.wall_output("heat_flux", lambda face: J(face) / face.area)

    @s.boundary
    def adiabatic(face: Face) -> Value:
        return Eq(J(face), 0)

    @s.boundary
    def temperature(face: Face, value: Value) -> Value:
        return Eq(T.p(face)[new], value)

    @s.boundary
    def flux(face: Face, value: Value) -> Value:
        return Eq(J(face), value * face.area)

    @s.boundary(coefficient=given(at_least=0))
    def convection(face: Face, coefficient: Value, ambient: Value) -> Value:
        return Eq(J(face), coefficient * face.area * (ambient - T.p(face)[new]))

    @s.boundary(emissivity=given(at_least=0, at_most=1), ambient=given(at_least=0))
    def radiation(face: Face, emissivity: Value, ambient: Value) -> Value:
        emitting = STEFAN_BOLTZMANN * emissivity * face.area
        return Eq(J(face), emitting * (ambient**4 - T.p(face)[new] ** 4))
