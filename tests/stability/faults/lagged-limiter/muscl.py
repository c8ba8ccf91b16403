from sympy import Abs, Max, Min, sign

from dscgen.spec import Eq, new, old, scheme


@scheme(dimensions=2)
def muscl(s):
    """Advection with minmod slopes that lag by a step, which is stable only at short steps."""
    c, beyond = s.field("c", flux=True), s.field("beyond", output=False)
    v = s.parameter("v", "vector", default=[1, 0])

    @s.per_face
    def edge(f):
        p, q = beyond.p(f)[old] - c.n[old - 1], c.n[old - 1] - beyond.p(f.opposite)[old]
        return c.n[old] + (sign(p) + sign(q)) * Min(Abs(p), Abs(q)) / 4

    @s.port
    def upwind(a, b):
        flow = (v + b.of(v)).dot(a.vector) / 2
        carried = Max(flow, 0) * edge(a) + Min(flow, 0) * edge(b)
        shown = [Eq(beyond.p(f)[new], g.of(c.n[old])) for f, g in ((a, b), (b, a))]
        return [Eq(c.p(a)[new], carried), Eq(c.p(b)[new], -carried), *shown]

    leaving = sum(c.p(f)[new] for f in s.cell.faces)
    s.node(Eq(s.cell.volume * (c.n[new] - c.n[old]) / s.tau, -leaving), Eq(beyond.n[new], 0))

    @s.boundary
    def out(f):
        return [Eq(c.p(f)[new], v.dot(f.vector) * c.n[old]), Eq(beyond.p(f)[new], c.n[old])]
