from sympy import sqrt

from dscgen.spec import Eq, Spec, new, old, scheme


@scheme(extends="tlm_shunt")
def tlm_stub(s: Spec) -> None:
    """The shunt node loaded with stubs: eps_r U'' + damping U' = speed^2 div grad U."""
    U = s["U"].n
    eps_r = s.parameter("eps_r", default=1, at_least=1)
    damping = s.parameter("damping", default=0, at_least=0)

    open_stub = 2 * (eps_r - 1) * (U[new] - U[old])
    loss_stub = damping * s.tau * (U[new] + U[old])
    s.deflect("charge", open_stub + loss_stub)
    s.override("admittance", sqrt(2 * eps_r))
    s.pde(lambda U: Eq(eps_r * s.dt(U, 2) + damping * s.dt(U), s["speed"] ** 2 * s.laplacian(U)))
