"""Small schemes of the kind that users write."""

from sympy import I, Matrix, tanh

from dscgen.spec import Eq, new, old, running_sum, scheme, total


def _diffusing(s, name, diffusivity, per_area=False):
    """A field on orthogonal cells, and the inflow per volume."""
    cell, u = s.cell, s.field(name)

    @s.per_face
    def J(f):
        length = sum(x**2 for x in cell.B[f.axis, :]) ** 0.5
        return diffusivity * (1 if per_area else f.area) * (u.p(f)[new] - u.n[old]) * 2 / length

    s.port(lambda a, b: [Eq(u.p(a)[new], u.p(b)[new]), Eq(J(a) + J(b), 0)])
    return u, J, sum(J(f) * (f.area if per_area else 1) for f in cell.faces) / cell.volume


@scheme
def decay(s):
    """Diffusion with a linear loss, with the flux taken per area."""
    u, J, inflow = _diffusing(s, "u", s.parameter("D"), per_area=True)
    s.node(Eq(u.n[new], u.n[old] + s.tau * (inflow - s.parameter("loss") * u.n[old])))

    @s.boundary
    def closed(f):
        return Eq(J(f), 0)

    @s.boundary
    def lagging(f, h):
        return Eq(J(f), -h * u.p(f)[old])


@scheme
def drift(s):
    """Advection and diffusion, with central differences."""
    u, _, inflow = _diffusing(s, "u", s.parameter("D"))
    velocity = s.parameter("velocity", "vector")
    carried = sum(velocity.dot(f.vector) * u.p(f)[new] for f in s.cell.faces) / s.cell.volume
    s.node(Eq((u.n[new] - u.n[old]) / s.tau, inflow - carried))

    @s.boundary
    def held(f):
        return Eq(u.p(f)[new], 0)


@scheme
def dispersive(s):
    """Diffusion with a complex coefficient; without its real part, Schroedinger's equation."""
    u, J, inflow = _diffusing(s, "u", 1)
    s.node(Eq((u.n[new] - u.n[old]) / s.tau, (s.parameter("D") + 3 * I) * inflow))

    @s.boundary
    def closed(f):
        return Eq(J(f), 0)


@scheme
def seepage(s):
    """A porous medium, which hardly conducts until its source has filled it."""
    u, _, inflow = _diffusing(s, "u", s.parameter("D"))
    s.node(Eq((u.n[new] - u.n[old]) / s.tau, (u.n[old] + 1e-3) * inflow + s.source("rain")))

    @s.boundary
    def drained(f):
        return Eq(u.p(f)[new], 0)


@scheme
def leapfrog(s):
    """The wave equation without link lines."""
    u, J, inflow = _diffusing(s, "u", s.parameter("speed") ** 2)
    s.node(Eq(u.n[new] - 2 * u.n[old] + u.n[old - 1], s.tau**2 * inflow))

    @s.boundary
    def free(f):
        return Eq(J(f), 0)


@scheme
def exchange(s):
    """Two fields that diffuse and relax towards each other."""
    u, Ju, into_u = _diffusing(s, "u", s.parameter("Du"))
    v, Jv, into_v = _diffusing(s, "v", s.parameter("Dv"))
    passed = s.parameter("rate") * (u.n[old] - v.n[old])
    s.node(Eq((u.n[new] - u.n[old]) / s.tau, into_u - passed))
    s.node(Eq((v.n[new] - v.n[old]) / s.tau, into_v + passed))

    @s.boundary
    def closed(f):
        return [Eq(Ju(f), 0), Eq(Jv(f), 0)]


def mean(x):
    return (x[new] + x[old]) / 2


@scheme(extends="tlm_shunt")
def lorentz(s):
    """A resonant medium, in units of the step, and a wall with a capacitance."""
    U, P, J = s["U"], s.variable("P"), s.variable("J")
    strength, friction = s.parameter("strength"), s.parameter("friction")
    s.node(Eq(P[new] - P[old], mean(J)))
    s.node(Eq(J[new] - J[old], strength * mean(U.n) - friction * mean(J) - mean(P) / 4))
    s.deflect("charge", P[new] - P[old])

    @s.boundary
    def capacitive(f, C):
        i = s["i"](f)
        earlier = i - (U.p(f)[new] - 2 * U.n[old] + U.p(f)[old])
        return Eq(C * (U.p(f)[new] - U.p(f)[old]) + (i + earlier) / 2, 0)


@scheme(extends="tlm_shunt")
def plasma(s):
    """An inductance at the node, written as a running sum."""
    U = s["U"].n
    charge = running_sum(mean(U))
    s.deflect("charge", s.parameter("strength") * (charge - mean(U) / 2))


@scheme(extends="tlm_shunt")
def saturating(s):
    """A loss that turns into gain above the amplitude `onset`."""
    U = s["U"].n
    s.deflect("charge", mean(U) * (1 - 2 * tanh(U[old] / s.parameter("onset")) ** 2))


@scheme(extends="heat_hein")
def fussy(s):
    s.require(s["heat_capacity"] < 1.5, "it is too heavy")


def ladder(s, drive):
    """The current into a third-order ladder: R and L in series, C across, then L and a load."""
    first, held, second = (s.variable(name) for name in ("first", "held", "second"))
    L, C, R, load = (s.parameter(name) for name in ("coil", "plates", "R", "load"))
    s.node(Eq(L * (first[new] - first[old]) / s.tau, drive - mean(held) - R * mean(first)))
    s.node(Eq(C * (held[new] - held[old]) / s.tau, mean(first) - mean(second)))
    s.node(Eq(L * (second[new] - second[old]) / s.tau, mean(held) - load * mean(second)))
    return mean(first)


@scheme(extends="tlm_shunt")
def laddered(s):
    """Memory of third order at the node, and of third order on a wall."""
    U = s["U"]
    s.deflect("charge", ladder(s, mean(U.n)))

    @s.boundary
    def echoing(f, first, third):
        """Gives back a wave after one step and after three."""
        i = s["i"](f)
        change = [U.p(f)[new - k] - 2 * U.n[old - k] + U.p(f)[old - k] for k in range(3)]
        earlier = i - sum(change)
        outgoing = first * (U.p(f)[new] - i) + third * (U.p(f)[new - 3] - earlier)
        return Eq(U.p(f)[new] + i, outgoing)


@scheme(extends="heat_hein")
def lagging_wave(s):
    """Inertia in place of heat capacity. On skewed cells the fluxes read old ports."""
    T = s["T"].n
    rate = (T[new] - T[old]) / s.tau
    s.deflect("energy", s.cell.volume * ((T[new] - 2 * T[old] + T[old - 1]) / s.tau**2 - rate))


@scheme(extends="heat_hein")
def layered(s):
    """Heat with a resistance, or a store of heat between the two sides, on inner faces."""
    T, J = s["T"], s["J"]

    @s.interface
    def joint(a, b, resistance):
        jump = T.p(b)[new] - T.p(a)[new]
        return [Eq(J(a) + J(b), 0), Eq(resistance * J(a), a.area * jump)]

    @s.interface
    def lagging(a, b, conductance):
        jump = T.p(b)[old] - T.p(a)[old]
        return [Eq(J(a) + J(b), 0), Eq(J(a), conductance * a.area * jump)]


@scheme(extends="tlm_shunt")
def sheeted(s):
    """A conductance across the link at inner faces."""
    U, i = s["U"], s["i"]

    @s.interface
    def film(a, b, resistance):
        return [Eq(U.p(a)[new], U.p(b)[new]), Eq(resistance * (i(a) + i(b)), -U.p(a)[new])]


@scheme(dimensions=2)
def twin_lines(s):
    """Two shunt nodes whose links are coupled, so that their admittance is a matrix."""
    fields, coupling = [s.field("U"), s.field("W")], s.parameter("coupling")
    Y = Matrix([[1, coupling], [coupling, 2]])

    def both(total):
        return Matrix([total(x) for x in fields])

    @s.per_face
    def i(f):
        line = running_sum(both(lambda x: x.p(f)[new] - 2 * x.n[old] + x.p(f)[old]))
        return Y * line

    stored = s.parameter("stored") * both(lambda x: x.n[new] - x.n[old]) / s.tau
    s.node(Eq(stored, total(map(i, s.cell.faces))))
    s.port(
        lambda a, b: [
            Eq(both(lambda x: x.p(a)[new]), both(lambda x: x.p(b)[new])),
            Eq(i(a) + i(b), 0),
        ]
    )

    @s.boundary
    def shorted(f):
        return Eq(both(lambda x: x.p(f)[new]), 0)


@scheme(extends="heat_hein")
def cautious(s):
    """A limit and a requirement of the step, each stricter than stability."""
    s.limit_step(s.parameter("limit") - s.tau)
    s.require(s.tau * (1 + s["T"].n[old]) <= s.parameter("most"), "the step is too long")
