"""Random schemes that draw on all of the language, on top of the plain random ones."""

import sympy
from sympy import Abs, Matrix, Max, Min, Piecewise, eye
from verify.random_schemes import CURVES, Writer

from dscgen.spec import (
    Eq,
    at_point,
    given,
    integral,
    largest_eigenvalue,
    load_scheme,
    new,
    old,
    scheme,
    total,
)

FUNCTIONS = [
    *CURVES,
    sympy.erf,
    sympy.erfc,
    sympy.asinh,
    sympy.sign,
    sympy.Heaviside,
    sympy.floor,
    sympy.ceiling,
    sympy.re,
    sympy.conjugate,
    lambda x: sympy.Mod(x, 3),
    lambda x: sympy.atan2(x, 2),
    lambda x: sympy.log(1 + x**2),
    lambda x: sympy.tan(sympy.tanh(x)) + sympy.cosh(sympy.sin(x)),
    lambda x: sympy.asin(sympy.tanh(x) / 2) + sympy.acosh(2 + x**2) + sympy.atanh(sympy.sin(x) / 2),
    lambda x: x * Abs(x) ** 0.25,
    lambda x: sympy.sqrt(Abs(x)),
    lambda x: 2 ** sympy.tanh(x),
    lambda x: Piecewise((x, x > 0), (0, True)),
    lambda x: Piecewise((1, (x > 0.5) & (x < 2)), (x, (x < -1) | ~(x < 3)), (x / 2, True)),
    lambda x: Min(Max(x, -1), 1, 2 * x),
    lambda x: largest_eigenvalue(Matrix([[x, 1], [0, 2]])),
]


def rich_scheme(seed):
    """A base, alone or under an extension or a stack of two, which both declare `loss`."""

    def write(s):
        RichWriter(s, seed).write()

    def extend(s):
        s.deflect(0, s.cell.volume * s.parameter("loss", default=0, at_least=0) * s["u"].n[old])

    def relax(s):
        lagging, u = s.variable("lagging"), s["u"].n
        rate = s.parameter("loss", above=0)
        s.node(Eq(lagging[new] - lagging[old], s.tau * rate * (u[new] - lagging[new])))
        s.deflect(0, s.cell.volume * s["c"] * (lagging[new] - lagging[old]) / s.tau)

    write.__name__ = f"rich_{seed}"
    base = scheme(write, dimensions=3 if seed % 10 == 0 else 2)
    extensions = [scheme(each, extends=base) for each in (extend, relax)]
    return load_scheme(extensions[: 1 + seed % 4 // 2]) if seed % 2 else base


class RichWriter(Writer):
    def write(self):
        """Few fields and extras keep the state small, and with it the eigenvalue problems."""
        self.depth = min(self.depth, 2)
        for field in self.fields:
            self.scalar(field)
        if self.w:
            self.s.node(Eq(self.w[new], self.w[old] / 2 + self.curve()(self.fields[0].n[new])))
        self.walls()

    def curve(self):
        is_bent = not self.is_linear and self.maybe(0.6)
        return self.random.choice(FUNCTIONS) if is_bent else lambda x: x

    def walls(self):
        extras = [self.vector, self.carried, self.tensor, self.axial, self.stored, self.rotating]
        for extra in self.random.sample(extras, 1 if len(self.fields) > 1 else 2):
            extra()
        super().walls()
        links, rising = self.links, self.rising()
        if self.maybe(0.3):
            self.s.require(self.cell.det_B > 0, "a cell is tangled")
        if self.maybe(0.6):

            @self.s.interface(rate=given(above=0))
            def gap(a, b, rate):
                jumps = [(current, p(b)[new] - p(a)[new]) for p, current, _ in links]
                jumps[0] = jumps[0][0], jumps[0][1] + rising(jumps[0][1])
                return [[Eq(i(a), rate * jump), Eq(i(b), -rate * jump)] for i, jump in jumps]

        if self.maybe(0.5):
            self.layer()

    def layer(self):
        s, u, curve = self.s, self.fields[0], self.curve()

        def wall(f):
            return [Eq(current(f), 0) for _, current, _ in self.links]

        @s.layer(wall, layers=given(default=2), strength=given(default=0.5, at_least=0))
        def sponge(layer):
            soaked = s.variable("soaked", output=False)
            weight = sum(layer.at(f, depth=2, strength=1) for f in self.faces)
            s.node(Eq(soaked[new], soaked[old] / 2 + weight * curve(u.n[old])))
            across = sum(layer.along(f.axis, depth=1) for f in self.faces[1::2])
            s.deflect(0, self.c * self.cell.volume * (soaked[new] + across * u.n[old]) / s.tau / 9)

    def vector(self):
        s, u = self.s, self.fields[0]
        q, K = (
            s.field("q", "vector"),
            s.parameter("K", "tensor", default=1, above=0, symmetric=False),
        )

        @s.per_face
        def traction(f):
            return f.area * K * (q.p(f)[new] - q.n[old]) + self.curve_of_u * f.vector

        self.curve_of_u = self.number() * self.curve()(u.n[old])
        s.node(
            Eq(self.cell.volume * (q.n[new] - q.n[old]) / s.tau, total(map(traction, self.faces)))
        )
        s.port(lambda a, b: [Eq(q.p(a)[new], q.p(b)[new]), Eq(traction(a) + traction(b), 0)])
        s.output("outer", q.n[old] * q.n[new].T)
        self.links.append((q.p, traction, lambda f, value: f.normal * value))

    def carried(self):
        s, m = self.s, self.s.field("m", flux=True)
        wind = s.parameter("wind", "vector", default=[1] * self.cell.dimension, pointwise=True)

        @s.per_face
        def out(f):
            return Max(f.vector.dot(at_point(wind, f.centre)), 0) * m.n[old]

        s.port(lambda a, b: [Eq(m.p(a)[new], out(a) - out(b)), Eq(m.p(b)[new], out(b) - out(a))])
        outflow = sum(m.p(f)[new] for f in self.faces)
        s.node(Eq(self.cell.volume * (m.n[new] - m.n[old]) / s.tau, -outflow))
        self.links.append((m.p, lambda f: m.p(f)[new] - out(f), lambda f, value: value))

    def tensor(self):
        s, u = self.s, self.fields[0]
        S = s.variable("S", "tensor", symmetric=self.maybe(0.5))
        s.node(Eq(S[new], S[old] / 2 + self.curve()(u.n[new]) * eye(self.cell.dimension)))

    def axial(self):
        s, u = self.s, self.fields[0]
        bend = s.per_axis("bend")
        for f in self.faces[1::2]:
            ends = u.p(f)[new] + u.p(f.opposite)[new]
            s.node(Eq(bend(f.axis)[new], bend(f.axis)[old] / 3 + ends / 4))
        s.deflect(0, self.k * self.cell.volume * sum(bend(f.axis)[old] for f in self.faces) / 20)

    def stored(self):
        s, u = self.s, self.fields[0]
        energy = s.variable("energy", output=self.maybe(0.5))
        extra = s.optional("extra", at_least=0) * self.curve()(u.n[new])
        s.node(Eq(energy[new] - energy[old], integral(self.k, u, u.n[old], u.n[new]) + extra))
        s.start(energy[new], self.c * u.n[new])
        s.output("level", energy[new])

    def rotating(self):
        if self.is_linear:
            self.s.deflect(0, sympy.I * self.k * self.cell.volume * self.fields[0].n[old])
