from _electromagnetics import add_loss, maxwells_equations, resonance, warn_of_wavelength
from sympy import pi

from dscgen.spec import Eq, Spec, mean_product, new, old, scheme


@scheme(extends="maxwell")
def drude(s: Spec) -> None:
    """`maxwell` with free charges: eps_r - wp^2 / (omega^2 - j omega collision_rate)."""
    cell, U, tau = s.cell, s["E"], s.tau
    wp = 2 * pi * s.parameter("plasma_frequency", default=0, at_least=0)
    rate = s.parameter("collision_rate", default=0, at_least=0)

    # The current is eps0 wp W, with W' + rate W = wp E by the trapezoidal rule.
    W = s.variable("E_drift", basis=cell.B)
    s.node(
        Eq(W[new] - W[old] + tau * rate * (W[new] + W[old]) / 2, tau * wp * (U[new] + U[old]) / 2)
    )
    G = s.let("G_drude", s["Z0"] * s["eps0"] * wp * s["to_flux"] * cell.B_inverse)
    s.deflect("ampere", G * (W[new] + W[old]) / 2)

    drift = cell.B_inverse * W[new]
    add_loss(s, s["eps0"] * rate * mean_product(drift, drift))
    warn_of_wavelength(s, lambda omega: resonance(omega, 0, wp, rate))
    s.pde(
        lambda E, H, E_drift: [
            *maxwells_equations(s, E, H, s["eps0"] * wp * E_drift),
            Eq(s.dt(E_drift) + rate * E_drift, wp * E),
        ]
    )
