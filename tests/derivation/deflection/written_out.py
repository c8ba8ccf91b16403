"""The shipped deflections with their perturbed equations written out, and no `extends`."""

from dscgen.spec import Eq, new, old, running_sum, scheme, total

LIGHT, Z0 = 299792458, 376.730313412


def join(s, V, i):
    s.port(lambda a, b: [Eq(V.p(a)[new], V.p(b)[new]), Eq(i(a) + i(b), 0)])

    @s.boundary
    def electric_wall(f):
        return Eq(V.p(f)[new], 0)


@scheme(dimensions=2)
def tlm_stub(s):
    U, eps_r, damping = s.field("U"), s.parameter("eps_r"), s.parameter("damping")
    i = s.per_face(lambda f: running_sum(U.p(f)[new] - 2 * U.n[old] + U.p(f)[old]))
    taken = 2 * eps_r * (U.n[new] - U.n[old]) + damping * s.tau * (U.n[new] + U.n[old])
    s.node(Eq(taken, sum(map(i, s.cell.faces))))
    join(s, U, i)


@scheme(dimensions=3)
def debye(s):
    cell, faces = s.cell, s.cell.faces
    eps_r, delta_eps = s.parameter("eps_r", "tensor"), s.parameter("delta_eps")
    relaxation_time = s.parameter("relaxation_time")
    V = s.channels("V", tangential=True)
    U, H = s.variable("E", basis=cell.B), s.variable("H", basis=Z0 * cell.B)
    W = s.variable("E_relaxed", basis=cell.B)
    i = s.per_face(lambda f: running_sum(V.p(f)[new] - 2 * V.n(f)[old] + V.p(f)[old]))
    j = s.per_face(lambda f: running_sum(2 * V.p(f)[new] - V.n(f)[new] - V.n(f)[old]))
    dU, dH, dW = (cell.B_inverse * (x[new] - x[old]) for x in (U, H, W))
    to_flux = cell.det_B * cell.B_inverse.T / (LIGHT * s.tau)

    for f in faces[1::2]:
        s.node(Eq(V.n(f)[new] + V.n(f.opposite)[new], 2 * f.tangential(U[new])))
        s.node(Eq(j(f) - j(f.opposite), 2 * f.outward.cross(H[new])))
    s.node(Eq(to_flux * (eps_r * dU + delta_eps * dW), total(map(i, faces))))
    s.node(Eq(to_flux * dH, total(V.p(f)[new].cross(f.outward) for f in faces)))
    lag = U[new] + U[old] - W[new] - W[old]
    s.node(Eq(2 * relaxation_time * (W[new] - W[old]), s.tau * lag))
    join(s, V, i)
