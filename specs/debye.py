from _electromagnetics import add_loss, maxwells_equations, warn_of_wavelength
from sympy import re

from dscgen.spec import Eq, Spec, Value, mean_product, new, old, scheme


@scheme(extends="maxwell")
def debye(s: Spec) -> None:
    """`maxwell` in a Debye medium: eps_r + delta_eps / (1 + j omega relaxation_time)."""
    cell, U = s.cell, s["E"]
    delta_eps = s.parameter("delta_eps", default=0, at_least=0)
    relaxation_time = s.parameter("relaxation_time", above=0)

    # The polarisation is eps0 delta_eps W, with relaxation_time W' + W = E by the trapezoidal rule.
    W = s.variable("E_relaxed", basis=cell.B)
    share = s.let("share", s.tau / (2 * relaxation_time + s.tau))
    s.node(Eq(W[new] - W[old], share * (U[new] + U[old] - 2 * W[old])))

    eps = s["eps0"] * delta_eps
    C = s.let("C_d", s["Z0"] * eps * s["to_flux"] * cell.B_inverse / s.tau)
    s.deflect("ampere", C * (W[new] - W[old]))

    lag = cell.B_inverse * (U[new] - W[new])
    friction = eps / relaxation_time * mean_product(lag, lag)
    add_loss(s, friction)

    def susceptibility(omega: Value) -> tuple[Value, Value]:
        phase = omega * re(relaxation_time)
        return re(delta_eps) / (1 + phase**2), re(delta_eps) * phase / (1 + phase**2)

    warn_of_wavelength(s, susceptibility)
    s.pde(
        lambda E, H, E_relaxed: [
            *maxwells_equations(s, E, H, eps * s.dt(E_relaxed)),
            Eq(relaxation_time * s.dt(E_relaxed) + E_relaxed, E),
        ]
    )
