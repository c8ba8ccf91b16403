from dscgen.spec import Eq, Spec, mean_product, new, old, scheme


@scheme(extends="maxwell")
def debye(s: Spec) -> None:
    """`maxwell` in a Debye medium: eps_r + delta_eps / (1 + j omega relaxation_time)."""
    cell, U = s.cell, s["E"]
    delta_eps = s.parameter("delta_eps", default=0, at_least=0)
    relaxation_time = s.parameter("relaxation_time", above=0)

    # The polarisation is eps0 * delta_eps times this field, which lags behind E.
    W = s.variable("E_relaxed", basis=cell.B)
    rate = (W[new] - W[old]) / s.tau
    s.node(Eq(relaxation_time * rate + (W[new] + W[old]) / 2, (U[new] + U[old]) / 2))

    eps = s["eps0"] * delta_eps
    s.deflect("ampere", s.let("C_d", s["Z0"] * eps * s["to_flux"] * cell.B_inverse) * rate)

    lag = cell.B_inverse * (U[new] - W[new])
    friction = eps / relaxation_time * mean_product(lag, lag)
    s.output("loss", (s["ohmic"] + friction) * cell.det_B / cell.volume)
