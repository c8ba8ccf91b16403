from sympy import Matrix, eye, sqrt

from dscgen.spec import Eq, new, old, running_sum, scheme, total


@scheme
def links(s):
    """Elastic waves without loss: one link line for each Cartesian component and face."""
    cell, faces, n = s.cell, s.cell.faces, s.cell.dimension
    rho, lam, mu = (s.parameter(name, above=0) for name in ("density", "lame", "shear"))
    lines = [s.channels("link_" + axis) for axis in "xyz"[:n]]

    def P(f, when):
        return Matrix([c.p(f)[when] for c in lines])

    def N(f, when):
        return Matrix([c.n(f)[when] for c in lines])

    v, S = s.variable("v", "vector"), s.variable("stress", "tensor")
    Y = s.let(
        "Y",
        [cell.det_B * cell.B_inverse[:, f.axis].norm() * sqrt(rho * mu) / 2 for f in faces[1::2]],
    )

    @s.per_face
    def i(f):
        return Y[f.axis] * running_sum(P(f, new) - 2 * N(f, old) + P(f, old))

    @s.per_face
    def j(f):
        return Y[f.axis] * running_sum(2 * P(f, new) - N(f, new) - N(f, old))

    for f in faces[1::2]:
        s.node(Eq((N(f, new) + N(f.opposite, new)) / 2, v[new]))
        s.node(Eq((j(f) - j(f.opposite)) / 2, S[new] * cell.det_B * cell.B_inverse[:, f.axis]))
    s.node(Eq(rho * cell.volume * (v[new] - v[old]) / s.tau, total(map(i, faces))))
    G = total((P(f, new) - P(f.opposite, new)) * cell.B_inverse[:, f.axis].T for f in faces[1::2])
    s.node(Eq((S[new] - S[old]) / s.tau, lam * G.trace() * eye(n) + mu * (G + G.T)))
    s.port(lambda a, b: [Eq(P(a, new), P(b, new)), Eq(i(a) + i(b), 0)])

    @s.boundary
    def free(f):
        return Eq(i(f), 0)

    @s.boundary
    def clamped(f):
        return Eq(P(f, new), 0)
