"""A linear scheme's equations for plane waves on equal cubes."""

from collections import defaultdict
from fractions import Fraction
from typing import Any

import numpy as np
import sympy
from scipy.linalg import eigvals
from scipy.optimize import linear_sum_assignment
from sympy import Eq, Expr, Symbol

from dscgen.ir.evaluate import evaluate
from dscgen.ir.graph import replacing
from dscgen.ir.rational import TooLong
from dscgen.ir.terms import ZERO, Term, leaf
from dscgen.ir.variables import Role, Var
from dscgen.support.arrays import Array, Floats
from dscgen.support.errors import InputError
from dscgen.verify.consistency.coefficients import CANCELLED
from dscgen.verify.consistency.formulas import Simplifier, determinant, with_short_numbers
from dscgen.verify.consistency.lattice import unknown_of
from dscgen.verify.consistency.subject import Subject

FREQUENCY, WAVE_VECTOR = Symbol("omega"), sympy.symbols("k_x k_y k_z")
SAMPLES = 60  # along each direction

_SYMBOLIC_UNKNOWNS = 12  # up to which sympy finds a determinant in about a second
_TERMS = 100  # of a determinant with symbols, beyond which numbers read better
_FACTORED = 1000  # terms, up to which factors are found in about a second
_INFINITE = 1e6  # a larger factor per step is an eigenvalue at infinity, moved by round-off
_ALIKE = 1e-6  # a coefficient from the Fourier transform may have no more digits
_WIDTH, _STEP = Symbol("h"), Symbol("tau")


class PlaneWaves:
    """`values` are those of `h`, `tau` and the parameters, a vector's by component."""

    def __init__(self, subject: Subject, values: dict[str, Any]) -> None:
        self._subject, self.values = subject, values
        lattice = subject.lattice
        self._size = len(lattice.unknowns)
        self._places = [
            (var.delay, var.side, row, lattice.unknowns.index(unknown_of(var)))
            for row, var in lattice.jacobian
        ]
        terms = tuple(lattice.jacobian.values())
        if lattice.time_step is not None:
            terms = replacing({Var(Role.STEP): lattice.time_step}.get).all(terms)
        self._terms = replacing(self._on_cubes).all(terms)
        depth = 1 + max(delay for delay, *_ in self._places)
        matrices = np.zeros((depth, 1 + subject.dimension, self._size, self._size), complex)
        for place, x in zip(self._places, evaluate(self._terms, self._value), strict=True):
            matrices[place] += x
        if not np.isfinite(matrices).all():
            listed = ", ".join(f"{name} = {value:g}" for name, value in values.items())
            raise InputError(f"its equations are not finite with {listed}. Set other values.")
        for axis in (2, 3) * 4:  # units differ by many decades, so rows and columns are scaled
            scales = abs(matrices).max(axis=(0, 1, 5 - axis), keepdims=True)
            matrices /= np.sqrt(scales) if scales.all() else 1
        self._matrices = matrices

    def along(
        self, direction: tuple[int, ...], exact: Expr | None
    ) -> tuple[tuple[int, ...], Floats, Array, Array]:
        """Return the direction, phases, and the factors per step of the scheme and of `exact`."""
        phases = np.pi * np.append(0.01, np.arange(1, SAMPLES + 1)) / SAMPLES
        vectors = phases[:, None] * direction
        found = [self._factors(np.exp(-1j * vector)) for vector in vectors]
        count = min(map(len, found))
        factors = _followed(np.array([x[abs(x).argsort()[:count]] for x in found]))
        factors = factors[:, abs(factors).max(axis=0) > 1 / _INFINITE**0.5]
        roots = np.zeros((len(phases), 0))
        if exact is not None:
            h, tau = self.values["h"], self.values["tau"]
            numbers = {x: self.values.get(x.name, 0) for x in exact.free_symbols - {*WAVE_VECTOR}}
            polynomial = sympy.Poly(exact.subs(numbers | {FREQUENCY: FREQUENCY / tau}), FREQUENCY)
            coefficients = sympy.lambdify(WAVE_VECTOR[: len(direction)], polynomial.all_coeffs())
            roots = np.array([np.roots(np.array(coefficients(*k / h), complex)) for k in vectors])
            roots = np.where(abs(roots.real) <= np.pi, roots, np.nan)
            roots[0] = np.nan_to_num(roots[0], nan=np.pi)
        return direction, phases, factors, _followed(np.exp(1j * roots))

    def relation(self) -> Eq:
        """Return the determinant of the equations, without factors that cannot vanish."""
        size = self._subject.dimension
        delay, *shifts = symbols = [sympy.Dummy() for _ in range(1 + size)]
        try:
            polynomial = self._symbolic(delay, shifts)
        except TooLong:
            polynomial = None
        if polynomial is None or len(sympy.Add.make_args(polynomial.expand())) > _TERMS:
            polynomial = self._numeric(symbols)
        angles = [-FREQUENCY * _STEP, *(-k * _WIDTH for k in WAVE_VECTOR[:size])]
        kept = (
            _trigonometric(factor, symbols, angles) ** power
            for factor, power in factors_of(polynomial)
            if factor.has(delay) and factor != delay
        )
        return Eq(sympy.Mul(*kept), 0, evaluate=False)

    def _on_cubes(self, var: Var) -> Term | None:
        if var.role == Role.GEOMETRY:
            is_edge = var.name == "B" and var.at[0] == var.at[1]
            return leaf(Var(Role.GEOMETRY, "h")) if is_edge else ZERO
        if var.role == Role.PARAMETER:
            quantity, axes = self._subject.components[var.name]
            name = quantity.name if quantity.shape == "tensor" else var.name.replace(".", "_")
            return leaf(Var(Role.PARAMETER, name)) if len(set(axes)) < 2 else ZERO
        return {Role.STEP: leaf(Var(Role.GEOMETRY, "tau")), Role.TIME: ZERO}.get(var.role)

    def _value(self, var: Var) -> Any:
        return self.values.get(var.name, 0.0)

    def _at(self, shifts: Array) -> Array:
        """`[..., delay, row, column]` for the factors `[..., axis]` from a cell to the next."""
        own, beyond = self._matrices[:, 0], self._matrices[:, 1:]
        return own + np.einsum("...a,darc->...drc", shifts, beyond)

    def _factors(self, shifts: Array) -> Array:
        """The eigenvalues of the companion pencil."""
        first, *later = self._at(shifts)
        size = self._size * len(later)
        a, b = np.eye(size, k=-self._size, dtype=complex), np.eye(size, dtype=complex)
        a[: self._size], b[: self._size, : self._size] = -np.hstack(later), first
        factors = eigvals(a, b)
        return factors[abs(factors) < _INFINITE]

    def _symbolic(self, delay: Symbol, shifts: list[Symbol]) -> Expr | None:
        def points(var: Var) -> Array:
            """Of sizes at which all terms matter, or one would be taken for round-off."""
            random = np.random.default_rng(leaf(var).key)
            sizes = usual.get(var.name, 1) * 10 ** random.uniform(-1, 1, 24)
            return sizes * (1 if symbol(var).is_positive else random.choice([-1, 1], 24))

        def symbol(var: Var) -> Symbol:
            quantity = self._subject.definition.parameters.get(var.name)
            bounds = (quantity.above, quantity.at_least) if quantity else ()
            is_positive = var.role == Role.GEOMETRY or any(x is not None and x >= 0 for x in bounds)
            return Symbol(var.name, **{"positive" if is_positive else "real": True})

        if self._size > _SYMBOLIC_UNKNOWNS:
            return None
        subject = self._subject
        usual = {"tau": subject.size(Var(Role.STEP))} | {
            name: subject.size(Var(Role.PARAMETER, part))
            for part, (quantity, _) in subject.components.items()
            for name in (quantity.name, part.replace(".", "_"))
        }
        simplified, matrix = Simplifier(points, symbol), sympy.zeros(self._size)
        for (steps, side, *at), term in zip(self._places, self._terms, strict=True):
            matrix[tuple(at)] += simplified(term) * delay**steps * [1, *shifts][side]
        plain = {x: Symbol(x.name) for x in matrix.free_symbols - {delay, *shifts}}
        return determinant(matrix.applyfunc(with_short_numbers)).xreplace(plain)

    def _numeric(self, symbols: list[Symbol]) -> Expr:
        """The determinant is a polynomial, whose coefficients a Fourier transform gives."""
        degree = np.arange(len(self._matrices))[:, None] * self._matrices.any(axis=(1, 3))
        reach = self._matrices[:, 1:].any(axis=(0, 3)).sum(axis=1)
        counts = 1 + np.array([degree.max(axis=0).sum(), *reach])
        delays, *shifts = (np.exp(2j * np.pi * np.arange(n) / n) for n in counts)
        matrices = self._at(np.stack(np.meshgrid(*shifts, indexing="ij"), axis=-1))
        powers = delays[:, None] ** np.arange(len(self._matrices))
        values = [np.linalg.det(np.einsum("d,...drc->...rc", x, matrices)) for x in powers]
        coefficients = np.fft.fftn(values)
        live = np.argwhere(abs(coefficients) > CANCELLED * abs(coefficients).max())
        coefficients /= coefficients[tuple(live[0])]
        return sympy.Add(
            *(
                (_number(x.real) + sympy.I * _number(x.imag))
                * sympy.prod(map(sympy.Pow, symbols, (at - live.min(axis=0)).tolist()))
                for at in live
                for x in [coefficients[tuple(at)]]
            )
        )


def factors_of(polynomial: Expr) -> list[tuple[Expr, int]]:
    """Return the factors with their powers, or the whole if it is not exact or too long."""
    if polynomial.has(sympy.Float) or len(sympy.Add.make_args(polynomial.expand())) > _FACTORED:
        return [(polynomial, 1)]
    # Factoring over complex numbers may not end. In the rates of a wave, real equations are real.
    rates = [FREQUENCY, *WAVE_VECTOR] if polynomial.has(sympy.I) else []
    turned, unit = polynomial.xreplace({x: sympy.I * x for x in rates}).expand(), sympy.Dummy()
    back = {x: -sympy.I * x for x in rates} | {unit: sympy.I}
    factors = sympy.factor_list(turned.xreplace({sympy.I: unit}))[1]
    return [(factor.xreplace(back), power) for factor, power in factors]


def _number(value: float) -> Expr:
    ratio = Fraction(value).limit_denominator(1 << 12)
    return sympy.Rational(ratio) if abs(ratio - value) < CANCELLED else sympy.Float(value)


def _trigonometric(polynomial: Expr, symbols: list[Symbol], angles: list[Expr]) -> Expr:
    """With `exp(j angle)` for each symbol, in cosines wherever opposite waves are alike."""
    for symbol, angle in zip(symbols[::-1], angles[::-1], strict=True):
        coefficients = _coefficients(polynomial, symbol)
        middle, pairs = len(coefficients) // 2, zip(coefficients, coefficients[::-1], strict=True)
        if len(coefficients) % 2 and all(_are_alike(a, b) for a, b in pairs):
            cosines = (
                2 * x * sympy.cos(n * angle) for n, x in enumerate(coefficients[middle:]) if n
            )
            polynomial = coefficients[middle] + sympy.Add(*cosines)
        else:
            top = middle if symbol != symbols[0] else len(coefficients) - 1
            waves = (sympy.exp(sympy.I * (n - top) * angle) for n in range(len(coefficients)))
            polynomial = sympy.Add(*map(sympy.Mul, coefficients[::-1], waves))
    return sympy.factor_terms(polynomial).as_coeff_Mul()[1]


def _coefficients(polynomial: Expr, symbol: Symbol) -> list[Expr]:
    """From the highest power down. `Poly` takes a minute for those of a long relation."""
    terms = defaultdict(list)
    for term in sympy.Add.make_args(polynomial.expand(power_exp=False, log=False)):
        factor, power = term.as_independent(symbol, as_Add=False)
        terms[power.as_coeff_exponent(symbol)[1]].append(factor)
    return [sympy.Add(*terms[n]) for n in range(max(terms), -1, -1)]


def _are_alike(a: Expr, b: Expr) -> bool:
    """Term by term, since a constant of nature may be of any size."""
    first, second = (sympy.expand(x).as_coefficients_dict() for x in (a, b))
    return all(
        abs(first[x] - second[x]) <= _ALIKE * abs(first[x] + second[x]) for x in {*first, *second}
    )


def _followed(factors: Array) -> Array:
    """With each column a branch, which goes straight on where it crosses another."""
    for wave in range(1, len(factors)):
        expected = 2 * factors[wave - 1] - factors[max(wave - 2, 0)]
        distances = np.nan_to_num(abs(expected[:, None] - factors[wave]), nan=_INFINITE)
        factors[wave] = factors[wave, linear_sum_assignment(distances**2)[1]]
    return factors
