from _electromagnetics import add_loss, maxwells_equations, resonance, warn_of_wavelength
from sympy import pi, sqrt

from dscgen.spec import Eq, Spec, Value, mean_product, new, old, scheme, total

POLES = ("", "_2", "_3")


@scheme(extends="maxwell")
def lorentz(s: Spec) -> None:
    """`maxwell` with up to three resonances, each strength w0^2 / (w0^2 - w^2 + j w damping)."""
    poles = [_pole(s, suffix) for suffix in POLES]

    def susceptibility(omega: Value) -> tuple[Value, Value]:
        storing, losing = zip(*(resonance(omega, *pole) for pole in poles), strict=True)
        return sum(storing), sum(losing)

    warn_of_wavelength(s, susceptibility)

    @s.pde
    def equations(
        E: Value,
        H: Value,
        E_bound: Value,
        E_moving: Value,
        E_bound_2: Value,
        E_moving_2: Value,
        E_bound_3: Value,
        E_moving_3: Value,
    ) -> list[Value]:
        fields = [(E_bound, E_moving), (E_bound_2, E_moving_2), (E_bound_3, E_moving_3)]
        currents, laws = [], []
        for (w0, wp, rate), (X, W) in zip(poles, fields, strict=True):
            currents.append(s["eps0"] * wp * W)
            laws += [Eq(s.dt(X), w0 * W), Eq(s.dt(W) + rate * W + w0 * X, wp * E)]
        return [*maxwells_equations(s, E, H, total(currents)), *laws]


def _pole(s: Spec, suffix: str) -> tuple[Value, Value, Value]:
    """Add a resonance, whose current is eps0 wp W. Return w0, wp and the rate of damping."""
    cell, U, tau = s.cell, s["E"], s.tau
    strength, hertz, rate = (
        s.parameter(f"resonance_{name}{suffix}", default=0, at_least=0)
        for name in ("strength", "frequency", "damping")
    )
    s.require(
        (strength <= 0) | (hertz > 0),
        f"resonance_strength{suffix} needs resonance_frequency{suffix}, in hertz",
    )
    w0 = 2 * pi * hertz
    wp = w0 * sqrt(strength)

    def mean(x: Value) -> Value:
        return (x[new] + x[old]) / 2

    X, W = (s.variable(f"E_{name}{suffix}", basis=cell.B) for name in ("bound", "moving"))
    s.node(Eq(X[new] - X[old], tau * w0 * mean(W)))
    s.node(Eq(W[new] - W[old] + tau * (rate * mean(W) + w0 * mean(X)), tau * wp * mean(U)))
    G = s.let(f"G_lorentz{suffix}", s["Z0"] * s["eps0"] * wp * s["to_flux"] * cell.B_inverse)
    s.deflect("ampere", G * mean(W))

    moving = cell.B_inverse * W[new]
    add_loss(s, s["eps0"] * rate * mean_product(moving, moving))
    return w0, wp, rate
