from collections.abc import Callable
from itertools import product

from _gradients import Gradients
from sympy import Max, Min, Piecewise, Rational, prod, sqrt

from dscgen.spec import Eq, Face, Spec, Value, at_point, new, old, scheme, total

GAUSS = [(x * sqrt(Rational(3, 20)), Rational(5 if x else 8, 18)) for x in (-1, 0, 1)]


@scheme
def advection_diffusion(s: Spec) -> None:
    """Transport by a given flow, conservative and without overshoot, by convex limiting."""
    cell, faces, grad = s.cell, s.cell.faces, Gradients(s)
    c, source = s.field("c"), s.source("source")
    u = s.parameter("velocity", "vector", default=0, pointwise=True)
    D = s.parameter("diffusivity", default=0, at_least=0)
    out = s.field("out", output=False)  # what leaves per time, by a face and in all
    beyond = s.field("beyond", output=False)  # its ports show the cells beyond the faces
    low, high = (s.variable(name, output=False) for name in ("low", "high"))  # around the cell

    @s.per_face
    def Q(f: Face) -> Value:
        """The flow out of a face, so exactly that the sum over a cell vanishes where div u does."""
        rules = product(*([(x * f.edges[m, :].T, w) for x, w in GAUSS] for m in f.tangents))
        points = (zip(*rule, strict=True) for rule in rules)
        return sum(prod(w) * at_point(u, f.centre + total(x)).dot(f.vector) for x, w in points)

    def y(f: Face) -> Value:
        return f.of(grad.y[f, 0])

    def K(f: Face) -> Value:
        """The conductance from node to face."""
        return f.of(D) * y(f)

    @s.per_face
    def behind(f: Face) -> Value:
        """The value that drives diffusion through K: on a rectangular cell, the node's."""
        return c.p(f)[old] - grad.lagged(c, f) / grad.y[f, 0]

    @s.per_face
    def ahead(f: Face) -> Value:
        """The value that the flow carries out: that at the face."""
        return c.n[old] + grad.in_cell(c, old).dot(f.centre - cell.centre)

    def later(value: Callable[[Face], Value], f: Face) -> Value:
        """Half a step on."""
        return value(f) + f.of(c.n[old] - c.n[old - 1]) / 2

    def allowed(f: Face, q: Value, there: Value) -> tuple[Value, Value]:
        """The range of outward fluxes that keep the cell in its own. The upwind one lies in it."""
        here, weight = f.of(c.n[old]), abs(q) + K(f)
        ends = Max(f.of(high[old]), here, there), Min(f.of(low[old]), here, there)
        return q * here + weight * (here - ends[0]), q * here + weight * (here - ends[1])

    def limited(flux: Value, least: Value, most: Value) -> Value:
        return Piecewise((least, flux < least), (most, flux > most), (flux, True))

    @s.port
    def exchange(a: Face, b: Face) -> Value:
        wa, wb = (Piecewise((K(f), D + b.of(D) > 0), (y(f), True)) for f in (a, b))
        q, k = (Q(a) - Q(b)) / 2, K(a) * K(b) / (wa + wb)
        carried = Max(q, 0) * later(ahead, a) + Min(q, 0) * later(ahead, b)
        wanted = carried + k * (later(behind, a) - later(behind, b))
        ours, theirs = allowed(a, q, b.of(c.n[old])), allowed(b, -q, c.n[old])
        leaving = limited(wanted, Max(ours[0], -theirs[1]), Min(ours[1], -theirs[0]))
        shared = (wa * behind(a) + wb * behind(b)) / (wa + wb)
        return [
            [Eq(out.p(a)[new], leaving), Eq(out.p(b)[new], -leaving)],
            [Eq(c.p(f)[new], shared) for f in (a, b)],
            [Eq(beyond.p(f)[new], g.of(c.n[old])) for f, g in ((a, b), (b, a))],
        ]

    s.node(Eq(out.n[new], sum(out.p(f)[new] for f in faces)), Eq(beyond.n[new], 0))
    s.node(Eq((c.n[new] - c.n[old]) / s.tau, source - out.n[new] / cell.volume), name="balance")
    near = [c.n[old], *(beyond.p(f)[new] for f in faces)]
    s.node(Eq(low[new], Min(*near)), Eq(high[new], Max(*near)))
    s.start([low[new], high[new]], [c.n[new]] * 2)
    s.limit_step(1 - s.tau * sum(abs(Q(f)) + K(f) for f in faces) / cell.volume)
    s.wall_output("outflow", lambda f: out.p(f)[new] / f.area)
    s.pde(lambda c: Eq(s.dt(c) + s.div(u * c), s.div(D * s.grad(c)) + source))

    def wall(f: Face, port: Value, there: Value, leaving: Value) -> Value:
        return [Eq(c.p(f)[new], port), Eq(beyond.p(f)[new], there), Eq(out.p(f)[new], leaving)]

    @s.boundary
    def closed(f: Face, flux: Value = 0) -> Value:
        """Nothing passes but this flux inwards."""
        rise = Piecewise((flux * f.area / K(f), D > 0), (0, True))
        return wall(f, behind(f) + rise, c.n[old] + rise, -flux * f.area)

    @s.boundary
    def fixed(f: Face, value: Value) -> Value:
        """The value diffuses in, and is carried in where the flow enters."""
        carried = Max(Q(f), 0) * later(ahead, f) + Min(Q(f), 0) * value
        wanted = carried + K(f) * (later(behind, f) - value)
        return wall(f, value, value, limited(wanted, *allowed(f, Q(f), value)))

    @s.boundary
    def open(f: Face) -> Value:
        """The flow passes, and nothing diffuses."""
        return wall(f, behind(f), c.n[old], Q(f) * c.n[old])
