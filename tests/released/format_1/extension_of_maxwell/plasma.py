from dscgen.spec import Eq, new, old, scheme


@scheme(extends="maxwell")
def plasma(s):
    """A cold plasma without collisions."""
    omega, E = s.parameter("plasma_frequency"), s["E"]
    J = s.variable("J", basis=s.cell.B)
    s.node(Eq((J[new] - J[old]) / s.tau, s["eps0"] * omega**2 * (E[new] + E[old]) / 2))
    s.deflect("ampere", s["Z0"] * s["to_flux"] * s.cell.B_inverse * (J[new] + J[old]) / 2)
