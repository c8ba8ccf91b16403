from sympy import Piecewise, pi, re, sqrt

from dscgen.spec import (
    Eq,
    Face,
    Spec,
    Value,
    given,
    mean_product,
    new,
    old,
    running_sum,
    scheme,
    total,
)

SPEED_OF_LIGHT = 299792458
Z0 = 376.730313412


@scheme(dimensions=3)
def maxwell(s: Spec) -> None:
    """Maxwell's equations with losses, by the condensed node on any hexahedra."""
    cell, faces = s.cell, s.cell.faces
    eps_r = s.parameter("eps_r", "tensor", default=1, above=0)
    mu_r = s.parameter("mu_r", "tensor", default=1, above=0)
    sigma = s.parameter("sigma", "tensor", default=0, at_least=0)
    sigma_m = s.parameter("sigma_m", "tensor", default=0, at_least=0)
    tan_delta = s.parameter("tan_delta", default=0, at_least=0)
    hertz = s.parameter("tan_delta_frequency", default=0, at_least=0)
    current_density = s.source("current_density", "vector")

    eps0 = s.let("eps0", 1 / (SPEED_OF_LIGHT * s.let("Z0", Z0)))
    sigma += 2 * pi * hertz * eps0 * tan_delta * eps_r
    s.require((tan_delta <= 0) | (hertz > 0), "tan_delta needs tan_delta_frequency, in hertz")

    # Currents are multiplied by Z0, so that every link has unit admittance.
    V = s.channels("V", tangential=True)
    U = s.variable("E", basis=cell.B)
    I = s.variable("H", basis=Z0 * cell.B)

    @s.per_face
    def i(f: Face) -> Value:
        """The links' currents at the port."""
        return running_sum(V.p(f)[new] - 2 * V.n(f)[old] + V.p(f)[old])

    @s.per_face
    def j(f: Face) -> Value:
        """The links' currents at the node."""
        return running_sum(2 * V.p(f)[new] - V.n(f)[new] - V.n(f)[old])

    to_flux = s.let("to_flux", cell.det_B * cell.B_inverse.T)  # through the mid-sections

    def flux(name: str, x: Value, storing: Value, losing: Value) -> Value:
        C = s.let(f"C_{name}", to_flux * storing * cell.B_inverse / (SPEED_OF_LIGHT * s.tau))
        G = s.let(f"G_{name}", to_flux * losing * cell.B_inverse)
        return C * (x[new] - x[old]) + G * (x[new] + x[old]) / 2

    for f in faces[1::2]:
        s.node(Eq((V.n(f)[new] + V.n(f.opposite)[new]) / 2, f.tangential(U[new])))
        s.node(Eq((j(f) - j(f.opposite)) / 2, f.outward.cross(I[new])))
    electric = flux("e", U, eps_r, Z0 * sigma) + Z0 * to_flux * current_density
    s.node(Eq(electric, total(map(i, faces))), name="ampere")
    circulation = total(V.p(f)[new].cross(f.outward) for f in faces)
    s.node(Eq(flux("m", I, mu_r, sigma_m / Z0), circulation), name="faraday")
    s.port(lambda a, b: [Eq(V.p(a)[new], V.p(b)[new]), Eq(i(a) + i(b), 0)])

    def dissipated(x: Value, storing: Value, losing: Value) -> Value:
        """Only a complex material has the second part, which costs it the memory of x[old]."""
        field, rate = cell.B_inverse * x[new], cell.B_inverse * (x[new] - x[old]) / s.tau
        return mean_product(field, losing * field + eps0 * (storing - storing.applyfunc(re)) * rate)

    ohmic = s.let("ohmic", dissipated(U, eps_r, sigma) + dissipated(I, mu_r, sigma_m / Z0**2))
    s.output("loss", ohmic * cell.det_B / cell.volume)
    s.wall_output("outflow", lambda f: -mean_product(V.p(f)[new], i(f)) / (Z0 * f.area))

    def surface(f: Face, impedance: Value, incident: Value) -> Value:
        """E + impedance * (H x inward normal) is twice the incident E, along the mean edges."""
        metric = f.edges * f.edges.T / f.area
        return Eq(V.p(f)[new] + impedance / Z0 * metric * i(f), 2 * f.edges * incident)

    @s.boundary
    def electric_wall(f: Face) -> Value:
        return Eq(V.p(f)[new], 0)

    @s.boundary
    def magnetic_wall(f: Face) -> Value:
        return Eq(i(f), 0)

    @s.boundary(impedance=given(at_least=0), incident=given("vector"))
    def matched(f: Face, impedance: Value = 0, incident: Value = 0) -> Value:
        """Absorbs a wave of this impedance, by default the medium's, and feeds one in."""
        mu, eps = (x.trace() - f.normal.dot(x * f.normal) for x in (mu_r, eps_r))
        wave = Piecewise((Z0 * sqrt(mu / eps), abs(impedance) <= 0), (impedance, True))
        return surface(f, wave, incident)

    @s.boundary(impedance=given(at_least=0))
    def surface_impedance(f: Face, impedance: Value) -> Value:
        return surface(f, impedance, 0 * f.centre)
