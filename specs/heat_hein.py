from sympy import Abs, Matrix, Max, Min, Piecewise

from dscgen.spec import Eq, Face, Spec, Value, given, integral, new, old, scheme

STEFAN_BOLTZMANN = 5.670374419e-8
NEVER = 1e9  # the melting point of what is given none


@scheme
def heat_hein(s: Spec) -> None:
    """Heat conduction as in Hein's paper. It diverges on strongly sheared cells: prefer `heat`."""
    cell, faces, tau = s.cell, s.cell.faces, s.tau
    T = s.field("T")
    K = s.parameter("conductivity", "tensor", above=0)
    c = s.parameter("heat_capacity", above=0)
    power = s.source("power")
    latent_heat = s.optional("latent_heat", at_least=0)
    solidus, liquidus = (s.optional(name, default=NEVER) for name in ("solidus", "liquidus"))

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

    def melted(value: Value) -> Value:
        """A pure substance gets a narrow range, in which the temperature tells its enthalpy."""
        span = Max(liquidus - solidus, 1e-6 * Abs(solidus), 1e-4)
        return Piecewise((Min(1, Max(0, (value - solidus) / span)), solidus < NEVER), (0, True))

    # A difference of enthalpies, so that no step can pass over a peak of the capacity.
    melting = melted(T.n[new]) - melted(T.n[old])
    gain = cell.volume * (integral(c, T, T.n[old], T.n[new]) + latent_heat * melting)
    s.node(Eq(gain / tau, power * cell.volume + sum(map(J, faces))), name="energy")
    s.port(lambda a, b: [Eq(T.p(a)[new], T.p(b)[new]), Eq(J(a) + J(b), 0)])
    s.pde(lambda T: Eq(c * s.dt(T), s.div(K * s.grad(T)) + power))
    s.require(
        (solidus <= liquidus) & ((liquidus < NEVER) | ((latent_heat <= 0) & (solidus >= NEVER))),
        "melting needs both a solidus and a liquidus, and the solidus must not be the higher",
    )

    rise = Matrix([T.p(high)[new] - T.p(high.opposite)[new] for high in faces[1::2]])
    s.output("q", -K * (cell.B_inverse * rise))
    s.output("liquid_fraction", melted(T.n[new]))
    s.wall_output("heat_flux", lambda face: J(face) / face.area)
    s.balance("heat", gain=gain, source=power * cell.volume, inflow="heat_flux")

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

    @s.boundary(coefficient=given(at_least=0), emissivity=given(at_least=0, at_most=1))
    def exchange(
        face: Face, ambient: Value, coefficient: Value = 0, emissivity: Value = 0, flux: Value = 0
    ) -> Value:
        surface = T.p(face)[new]
        radiated = STEFAN_BOLTZMANN * emissivity * (ambient**4 - surface**4)
        return Eq(J(face), face.area * (flux + coefficient * (ambient - surface) + radiated))

    @s.interface(resistance=given(at_least=0))
    def contact(a: Face, b: Face, resistance: Value, flux: Value = 0) -> list[Value]:
        area, drop = (a.area + b.area) / 2, T.p(b)[new] - T.p(a)[new]
        return [Eq(J(a) + J(b), flux * area), Eq(resistance * (J(a) - J(b)) / 2, area * drop)]

    def looks_like_celsius(face: Face, emissivity: Value, ambient: Value) -> Value:
        """Outer space is below 5 K, and a start at 0 is only the default."""
        start = T.p(face)[new]
        is_cold = ((ambient > 5) & (ambient < 150)) | ((Abs(start) > 0) & (start < 150))
        return (emissivity > 0) & (is_cold | (ambient < 0))

    s.warn(
        looks_like_celsius,
        "radiation needs kelvin, but the ambient or the initial temperature looks like degrees "
        "Celsius. If it is, add 273.15 to every temperature of the case",
        on=["radiation", "exchange"],
    )
