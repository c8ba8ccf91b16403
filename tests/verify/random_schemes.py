"""Small schemes drawn at random. They model nothing, but each is valid."""

import random

from sympy import Abs, Matrix, Max, Min, Piecewise, Rational, atan, cos, exp, sin, sqrt, tanh

from dscgen.spec import Eq, delayed, given, mean_product, new, old, running_sum, scheme, total

CURVES = [
    sin,
    tanh,
    atan,
    Abs,
    lambda x: x**2 / (1 + x**2),
    lambda x: sqrt(1 + x**2),
    lambda x: exp(-(x**2)),
    lambda x: Max(x, x / 3),
    lambda x: Min(x, 0.25),
    lambda x: Piecewise((x**2, x > 0), (x / 2, True)),
]
RISING = [lambda x: x**3 / 4, lambda x: tanh(x) / 2, lambda x: x * Abs(x) / 3]


def random_scheme(seed):
    def write(s):
        Writer(s, seed).write()

    write.__name__ = f"random_{seed}"
    return scheme(write, dimensions=3 if seed % 3 == 0 else 2)


class Writer:
    def __init__(self, s, seed):
        self.s, self.cell, self.faces = s, s.cell, s.cell.faces
        self.random = random.Random(seed)
        self.is_linear = self.maybe(0.35)
        self.depth = self.random.choice([1, 1, 2, 4])
        self.k = s.parameter("k", above=0)
        self.c = s.parameter("c", default=2, at_least=1, at_most=3)
        self.source = s.source("source")
        self.fields = [s.field(name) for name in "uv"[: self.random.randint(1, 2)]]
        self.w = s.variable("w") if self.maybe(0.5) else None
        self.links = []  # the port value, the current and the shape of each kind of channel

    def maybe(self, chance):
        return self.random.random() < chance

    def number(self):
        return self.random.choice([Rational(1, 4), Rational(-1, 3), 0.37, -0.21, sqrt(2) / 5])

    def past(self):
        return old - self.random.randrange(self.depth)

    def curve(self):
        return self.random.choice(CURVES) if not self.is_linear and self.maybe(0.5) else lambda x: x

    def rising(self):
        """What makes an equation nonlinear in its unknown, and keeps its solution unique."""
        is_used = not self.is_linear and self.maybe(0.3)
        return self.random.choice(RISING) if is_used else lambda x: 0

    def known(self):
        """A function of a face, in what its cell knew before this step."""
        s, field, step = self.s, self.random.choice(self.fields), self.past()
        other, curve, number = self.random.choice(self.fields), self.curve(), self.number()

        def slope(f):
            rises = [field.p(g)[step] - field.p(g.opposite)[step] for g in self.faces[1::2]]
            return (f.normal.T * self.cell.B_inverse).dot(rises) * sqrt(f.area)

        choices = [
            slope,
            lambda f: field.n[step],
            lambda f: field.p(f)[step] - other.n[old],
            lambda f: field.p(f.opposite)[step],
            lambda f: sum(field.p(g)[step] for g in self.faces) / 4,
            lambda f: delayed(self.source * self.c, -step),
            lambda f: delayed(field.p(f)[new] - other.n[new], -step),
            lambda f: field.n[step] * cos(s.t / s.tau),
            lambda f: running_sum(field.n[step] - field.p(f)[old]) / 8,
            lambda f: running_sum(field.n[step] - field.n[step - 1]),
            lambda f: delayed(running_sum(field.n[new] + self.source), -step) / 8,
            lambda f: (self.w or field.n)[step],
        ]
        if not self.is_linear:
            choices.append(lambda f: field.n[step] * tanh(other.p(f)[old]))
        choice = self.random.choice(choices)
        return lambda f: number * curve(choice(f))

    def write(self):
        for field in self.fields:
            self.scalar(field)
        if self.w:
            w, u = self.w, self.fields[0]
            change = w[new] - w[old] + self.rising()(w[new]) + self.number() * w[self.past()]
            self.s.node(Eq(change, self.curve()(u.n[self.random.choice([new, old])]) / 2))
        if self.maybe(0.4):
            self.tangential()
        if self.maybe(0.25):
            self.separate()
        self.walls()
        u = self.fields[0]
        self.s.output("square", mean_product(u.n[new], u.n[self.past()]) * self.c)
        self.s.output("dose", running_sum(u.n[new]) + self.source)
        self.s.wall_output("flow", lambda f: self.links[0][1](f) / f.area)

    def scalar(self, field):
        s, is_line = self.s, self.maybe(0.4)
        extras = [self.known() for _ in range(self.random.randint(0, 2))]
        rising, partner = self.rising(), self.random.choice(self.fields)
        mixing = Rational(1, 5) if self.maybe(0.3) else 0

        @s.per_face
        def current(f):
            p, n = field.p(f), field.n
            main = running_sum(p[new] - 2 * n[old] + p[old]) if is_line else p[new] - n[old]
            main += mixing * partner.p(f)[new] + rising(p[new])
            return self.k * f.area * (main + sum(extra(f) for extra in extras))

        n, extra = field.n, self.known()
        rate = self.random.choice(
            [n[new] - n[old], (3 * n[new] - 4 * n[old] + n[old - 1]) / 2, n[new] - 0.9 * n[old]]
        )
        rate += self.rising()(n[new])
        drive = extra(self.faces[0]) + extra(self.faces[-1]) if self.maybe(0.5) else 0
        drive += self.source if self.maybe(0.7) else 0
        gain = sum(map(current, self.faces)) + self.k * self.faces[0].area * drive
        s.node(Eq(self.c * self.cell.volume * rate / s.tau, gain))
        self.join(field, current, resistance=self.maybe(0.3))
        self.links.append((field.p, current, lambda f, value: value))

    def tangential(self):
        s, faces = self.s, self.faces
        V, U = s.channels("V", tangential=True), s.variable("U", basis=self.cell.B)
        step, number, is_line = self.past(), self.number(), self.maybe(0.6)
        u, curve, pull = self.fields[0], self.curve(), s.source("pull", "vector")
        extra = self.random.choice(
            [
                lambda f: f.tangential(U[step]),
                lambda f: V.n(f.opposite)[step],
                lambda f: V.p(f)[step] * (1 if self.is_linear else curve(u.n[old])),
                lambda f: f.tangential(
                    Matrix(
                        [
                            u.p(g)[step]
                            - u.p(g.opposite)[old]
                            + u.p(g)[old]
                            - u.p(g.opposite)[step]
                            for g in faces[1::2]
                        ]
                    )
                ),
                lambda f: f.edges * pull,
                lambda f: 0 * f.centre,
            ]
        )

        @s.per_face
        def shear(f):
            p, n = V.p(f), V.n(f)
            main = running_sum(p[new] - 2 * n[old] + p[old]) if is_line else p[new] - n[old]
            return self.c * (main + number * extra(f))

        for f in faces:
            lag = (V.p(f)[new] - V.n(f.opposite)[old]) * number
            s.node(Eq(V.n(f)[new], f.tangential(U[new]) + lag))
        s.node(Eq(16 * (U[new] - U[old]), total(map(shear, faces)) + self.cell.B * pull))
        self.join(V, shear, resistance=self.maybe(0.3))
        self.links.append((V.p, shear, lambda f, value: f.edges * f.centre * value))

    def separate(self):
        s, u, number = self.s, self.fields[0], self.number()
        X, step = s.channels("X"), self.past()

        @s.per_face
        def leak(f):
            return self.k * running_sum(X.p(f)[new] - 2 * X.n(f)[old] + X.p(f)[old])

        for f in self.faces:
            s.node(Eq(X.n(f)[new], number * X.p(f.opposite)[new] + u.n[new] - X.n(f)[step] / 4))
        self.join(X, leak, resistance=False)
        self.links.append((X.p, leak, lambda f, value: value))

    def join(self, field, current, resistance):
        def port(a, b):
            drop = (current(a) - current(b)) / (self.k + b.of(self.k)) * int(resistance)
            return Eq(field.p(a)[new] + drop, field.p(b)[new]), Eq(current(a) + current(b), 0)

        self.s.port(port)

    def walls(self):
        s, links, step, rising = self.s, self.links, self.past(), self.rising()

        @s.boundary
        def closed(f):
            return [Eq(current(f), 0) for _, current, _ in links]

        @s.boundary
        def fixed(f, value):
            return [Eq(p(f)[new], shaped(f, value) + p(f)[step] / 4) for p, _, shaped in links]

        @s.boundary(rate=given(above=0))
        def leaky(f, rate, value=0.5):
            (p, current, _), *others = links
            first = Eq(current(f), rate * (delayed(value) - p(f)[new] - rising(p(f)[new])))
            return [first, *(Eq(current(f) + rate * p(f)[new], 0) for p, current, _ in others)]
