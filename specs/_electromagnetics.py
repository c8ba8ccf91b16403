"""Constants and equations that the electromagnetic schemes share."""

from collections.abc import Callable

from _resolution import warn_of_short_waves
from sympy import Max, Min, im, pi, re, sqrt, zeros

from dscgen.spec import Eq, Spec, Value, largest_eigenvalue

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


def shortest_side(s: Spec) -> Value:
    """Return the length of the cell's shortest node vector."""
    return Min(*(sqrt(s.cell.B[m, :].dot(s.cell.B[m, :])) for m in range(3)))


def has_thin_skin(s: Spec, frequency: Value) -> Value:
    """Return whether the skin depth is less than half the cell."""
    sigma, mu_r = largest_eigenvalue(s["sigma"].applyfunc(re)), re(s["mu_r"].trace()) / 3
    return pi * frequency * MU0 * mu_r * sigma * shortest_side(s) ** 2 > 4


def resonance(omega: Value, w0: Value, wp: Value, rate: Value) -> tuple[Value, Value]:
    """Return the real part and the loss of wp^2 / (w0^2 - omega^2 + j omega rate)."""
    detuning, damping = re(w0) ** 2 - omega**2, omega * re(rate)
    size = re(wp**2, evaluate=False) / (detuning**2 + damping**2)
    return size * detuning, size * damping


def warn_of_wavelength(
    s: Spec,
    electric: Callable[[Value], tuple[Value, Value]] = lambda _: (0, 0),
    magnetic: Callable[[Value], Value] = lambda _: 0,
) -> None:
    """Warn of too few cells per wavelength, with a medium's own susceptibilities.

    Both take the angular frequency. `electric` gives the real part and the loss.
    """
    eps_r, mu_r, sigma = (
        largest_eigenvalue(s[name].applyfunc(re)) for name in ("eps_r", "mu_r", "sigma")
    )

    def slowness(frequency: Value) -> Value:
        omega = 2 * pi * frequency
        storing, losing = electric(omega)
        eps = eps_r + storing
        loss = losing + sigma * Z0 * SPEED_OF_LIGHT / omega - im(s["eps_r"].trace()) / 3
        square = (sqrt(eps**2 + loss**2) + eps) / 2 * (mu_r + magnetic(omega))
        return sqrt(Max(square, 0)) / SPEED_OF_LIGHT

    warn_of_short_waves(s, slowness, unless=lambda frequency: has_thin_skin(s, frequency))


def add_loss(s: Spec, density: Value) -> None:
    """Add a medium's dissipated power per volume to the output `loss`."""
    s.output("loss", density * s["filling"], add=True)
