from _electromagnetics import MU0, SPEED_OF_LIGHT, add_loss, maxwells_equations, warn_of_wavelength
from sympy import Max, Piecewise, re, sqrt

from dscgen.spec import Eq, Spec, Value, mean_product, new, old, scheme

GYROMAGNETIC_RATIO = 1.76085963e11  # of the electron, in rad/(s T)


@scheme(extends="maxwell")
def ferrite(s: Spec) -> None:
    """`maxwell` in a saturated ferrite: Polder's tensor, from small precessions about the bias."""
    cell = s.cell
    bias = s.parameter("bias_field", "vector", default=0)
    saturation = s.parameter("saturation_magnetization", default=0, at_least=0)
    damping = s.parameter("gilbert_damping", default=0, at_least=0)
    strength = s.let("bias_strength", sqrt(bias.dot(bias)))
    s.require((saturation <= 0) | (strength > 0), "a ferrite needs a bias_field, in A/m")
    axis = s.let("bias_axis", bias * Piecewise((1 / strength, strength > 0), (0, True)))

    def precession(rate: Value, m: Value, h: Value) -> Value:
        """The equation of Landau, Lifshitz and Gilbert, linearised."""
        field = GYROMAGNETIC_RATIO * MU0 * (strength * m - saturation * h)
        return Eq(rate, axis.cross(field + damping * rate))

    M, I = s.variable("magnetization", "vector"), s["H"]
    rate = (M[new] - M[old]) / s.tau
    h = cell.B_inverse * (I[new] + I[old]) / (2 * s["Z0"])
    s.node(precession(rate, (M[new] + M[old]) / 2, h))
    s.deflect("faraday", s["to_flux"] * s["Z0"] / SPEED_OF_LIGHT * rate)

    # The rate at the node's own time, so that the loss needs no memory.
    field = (
        GYROMAGNETIC_RATIO
        * MU0
        * (strength * M[new] - saturation * cell.B_inverse * I[new] / s["Z0"])
    )
    torque = axis.cross(field)
    friction = Piecewise((damping / (GYROMAGNETIC_RATIO * saturation), saturation > 0), (0, True))
    add_loss(s, friction / (1 + damping**2) * mean_product(torque, torque))

    def susceptibility(omega: Value) -> Value:
        """The larger of those of the two circular polarisations."""
        w0, wm = (GYROMAGNETIC_RATIO * MU0 * re(x) for x in (strength, saturation))
        width = omega * re(damping)
        return Max(*(wm * x / (x**2 + width**2) for x in (w0 - omega, w0 + omega)))

    warn_of_wavelength(s, magnetic=susceptibility)
    s.pde(
        lambda E, H, magnetization: [
            *maxwells_equations(s, E, H, magnetic_current=MU0 * s.dt(magnetization)),
            precession(s.dt(magnetization), magnetization, H),
        ]
    )
