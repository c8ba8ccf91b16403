from _links import inverse, link_lines
from _resolution import warn_of_short_waves
from sympy import Matrix, Piecewise, diag, re, sqrt

from dscgen.spec import Eq, Face, Spec, Value, given, mean_product, new, old, scheme, total


@scheme
def acoustics(s: Spec) -> None:
    """Sound in a fluid at rest, on any quadrilaterals or hexahedra."""
    cell, faces, high, tau = s.cell, s.cell.faces, s.cell.faces[1::2], s.tau
    rho = s.parameter("density", above=0)
    c = s.parameter("sound_speed", above=0)
    injection = s.source("injection")

    to_flow = s.let("to_flow", cell.det_B * cell.B_inverse.T)  # through the mid-sections
    link = s.channels("link")
    p = s.variable("p")
    Q = s.variable("v", basis=to_flow)
    compliance = s.let("C", cell.volume / (rho * c**2))
    mean = Matrix([(f.vector - f.opposite.vector).T for f in high]) / 2
    mass = s.let("M", rho * (mean.T * cell.B + cell.B.T * mean) / 2)
    inertia = s.let("L", cell.B * mass * cell.B.T / cell.det_B**2)

    # Links hold a compliance Y tau / 2 and an inertia tau / (2 Y) each. With these admittances
    # they hold no more than a parallelepiped has, in any direction, while tau <= transit.
    mobility = to_flow * cell.B_inverse / rho
    w = s.let("w", [sum(map(abs, mobility[f.axis, :])) for f in high])
    transit = s.let("transit", sqrt(compliance / sum(w)))
    Y = s.let("Y", transit * w)
    s.alpha("link", lambda f: Y[f.axis])

    i, j = link_lines(s, link, lambda f: Y[f.axis])

    # Unless opposite faces are equal, a uniform flow enters through both faces of an axis. The node
    # counts that as part of the flow, so that it stores the right energy on any cell. The excess
    # of such inflow leans on the stubs.
    skew = -Matrix([(f.vector + f.opposite.vector).T for f in high]) / 2
    per_link = diag(*(tau / Y[f.axis] for f in high))
    stubs = mass - mean.T * per_link * mean - skew.T * per_link * skew
    lean = s.let("lean", inverse(s, "stubs", stubs) * skew.T * per_link)
    s.limit_step(stubs)
    s.limit_step(compliance - tau * sum(Y))
    excess = s.per_axis("excess")

    def flow(step: int) -> Value:
        own = cell.B.T * Q[step] / cell.det_B
        return own + lean * Matrix([Y[f.axis] * excess(f.axis)[step] for f in high])

    def force(pressure: Value) -> Value:
        return -total(f.vector * pressure(f)[new] for f in faces)

    for f in high:
        m, g = f.axis, f.opposite
        imbalance = (lean.T * force(link.n))[m]
        s.node(Eq((link.n(f)[new] + link.n(g)[new] + imbalance) / 2, p[new]))
        s.node(Eq((j(g) - j(f)) / (2 * Y[m]), (mean * flow(new))[m] / Y[m]))
        inflow = (j(f) + j(g)) / 2 - Y[m] / sum(Y) * sum(map(j, faces)) / 2
        s.node(Eq(inflow / Y[m], (skew * flow(new))[m] / Y[m] + excess(m)[new]))
    inflow = sum(map(i, faces)) + injection * cell.volume
    s.node(Eq(compliance * (p[new] - p[old]) / tau, inflow), name="mass")
    change = inertia * to_flow * (flow(new) - flow(old)) / tau
    s.node(Eq(change, cell.B * force(link.p) / cell.det_B), name="momentum")
    s.pde(
        lambda p, v: [
            Eq(s.dt(p) / (rho * c**2) + s.div(v), injection),
            Eq(rho * s.dt(v), -s.grad(p)),
        ]
    )
    warn_of_short_waves(s, lambda _: 1 / re(c))
    s.wall_output("outflow", lambda f: -mean_product(link.p(f)[new], i(f)) / f.area)

    @s.boundary
    def rigid(f: Face, velocity: Value = 0) -> Value:
        """At rest, or a piston that moves inwards."""
        return Eq(i(f), velocity * f.area)

    @s.boundary
    def soft(f: Face, pressure: Value = 0) -> Value:
        return Eq(link.p(f)[new], pressure)

    @s.boundary(impedance=given(at_least=0))
    def matched(f: Face, incident: Value = 0, impedance: Value = 0) -> Value:
        """Absorbs a wave of this impedance, by default the medium's, and feeds one in."""
        wave = Piecewise((rho * c, abs(impedance) <= 0), (impedance, True))
        return Eq(link.p(f)[new] + wave * i(f) / f.area, 2 * incident)

    @s.boundary(impedance=given(at_least=0))
    def surface_impedance(f: Face, impedance: Value) -> Value:
        return Eq(link.p(f)[new] + impedance * i(f) / f.area, 0)

    @s.interface(impedance=given(at_least=0))
    def gap(a: Face, b: Face, impedance: Value, incident: Value = 0) -> Value:
        """A leak with an impressed pressure, which lumped ports are made of."""
        leak = link.p(a)[new] + impedance * (i(a) + i(b)) / a.area
        return [Eq(link.p(a)[new], link.p(b)[new]), Eq(leak, 2 * incident)]

    s.wall_output("wall_pressure", lambda f: link.p(f)[new])
    s.wall_output("inward_velocity", lambda f: i(f) / f.area)
    s.wave_port("wall_pressure", "inward_velocity", boundary="matched", interface="gap")
    s.far_field(
        lambda n, u, Z, p, v: Z * v.dot(n) + u.dot(n) * p,
        speed=c,
        impedance=rho * c,
        absorbing=["matched"],
        mirrors={"rigid": 1, "soft": -1},
    )
