"""Constants and equations that the electromagnetic schemes share."""

from sympy import pi, zeros

from dscgen.spec import Eq, Spec, Value

SPEED_OF_LIGHT = 299792458
Z0 = 376.730313412
MU0 = Z0 / SPEED_OF_LIGHT


def conductivity(s: Spec) -> Value:
    """Return `sigma` with the part that gives the loss tangent."""
    return s["sigma"] + 2 * pi * s["tan_delta_frequency"] * s["eps0"] * s["tan_delta"] * s["eps_r"]


def maxwells_equations(
    s: Spec, E: Value, H: Value, current: Value = None, magnetic_current: Value = None
) -> list[Value]:
    """Return the laws of Ampere and Faraday, with a medium's own currents."""
    J, M = (zeros(3, 1) if each is None else each for each in (current, magnetic_current))
    J += conductivity(s) * E + s["current_density"]
    return [
        Eq(s["eps0"] * s["eps_r"] * s.dt(E) + J, s.curl(H)),
        Eq(s["Z0"] / SPEED_OF_LIGHT * s["mu_r"] * s.dt(H) + s["sigma_m"] * H + M, -s.curl(E)),
    ]


def add_loss(s: Spec, density: Value) -> None:
    """Add a medium's dissipated power per volume to the output `loss`."""
    s.output("loss", density * s["filling"], add=True)
