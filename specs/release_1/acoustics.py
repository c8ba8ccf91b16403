from sympy import Matrix, sqrt

from dscgen.spec import Eq, Face, Spec, Value, given, mean_product, new, old, running_sum, scheme


@scheme
def acoustics(s: Spec) -> None:
    """Sound in a fluid at rest, on any quadrilaterals or hexahedra."""
    cell, faces, tau = s.cell, s.cell.faces, s.tau
    rho = s.parameter("density", above=0)
    c = s.parameter("sound_speed", above=0)
    injection = s.source("injection")

    to_flow = s.let("to_flow", cell.det_B * cell.B_inverse.T)  # through the mid-sections
    link = s.channels("link")
    p = s.variable("p")
    Q = s.variable("v", basis=to_flow)
    compliance = s.let("C", cell.volume / (rho * c**2))
    inertia = s.let("L", rho * cell.B * cell.B.T / cell.det_B)

    # Links hold a compliance Y tau / 2 and an inertia tau / (2 Y) each. With these admittances
    # they hold no more than the cell has, in any direction, for as long as tau <= transit.
    mobility = to_flow * cell.B_inverse / rho
    w = s.let("w", [sum(map(abs, mobility[f.axis, :])) for f in faces[1::2]])
    transit = s.let("transit", sqrt(compliance / sum(w)))
    Y = s.let("Y", transit * w)
    s.alpha("link", lambda f: Y[f.axis])

    @s.per_face
    def i(f: Face) -> Value:
        """The inflow at the port."""
        return Y[f.axis] * running_sum(link.p(f)[new] - 2 * link.n(f)[old] + link.p(f)[old])

    @s.per_face
    def j(f: Face) -> Value:
        """The inflow at the node."""
        return Y[f.axis] * running_sum(2 * link.p(f)[new] - link.n(f)[new] - link.n(f)[old])

    for f in faces[1::2]:
        s.node(Eq((link.n(f)[new] + link.n(f.opposite)[new]) / 2, p[new]))
        s.node(Eq((j(f.opposite) - j(f)) / 2, Q[new][f.axis]))
    inflow = sum(map(i, faces)) + injection * cell.volume
    s.node(Eq(compliance * (p[new] - p[old]) / tau, inflow), name="mass")
    drop = Matrix([link.p(f.opposite)[new] - link.p(f)[new] for f in faces[1::2]])
    s.node(Eq(inertia * (Q[new] - Q[old]) / tau, drop), name="momentum")
    s.port(lambda a, b: [Eq(link.p(a)[new], link.p(b)[new]), Eq(i(a) + i(b), 0)])
    s.wall_output("outflow", lambda f: -mean_product(link.p(f)[new], i(f)) / f.area)

    @s.boundary
    def rigid(f: Face, velocity: Value = 0) -> Value:
        """At rest, or a piston that moves inwards."""
        return Eq(i(f), velocity * f.area)

    @s.boundary
    def soft(f: Face, pressure: Value = 0) -> Value:
        return Eq(link.p(f)[new], pressure)

    @s.boundary
    def matched(f: Face, incident: Value = 0) -> Value:
        """Absorbs a wave at normal incidence, and feeds one in."""
        return Eq(link.p(f)[new] + rho * c * i(f) / f.area, 2 * incident)

    @s.boundary(impedance=given(at_least=0))
    def surface_impedance(f: Face, impedance: Value) -> Value:
        return Eq(link.p(f)[new] + impedance * i(f) / f.area, 0)
