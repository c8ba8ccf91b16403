"""The bound on the step as a formula, on cubes or squares of an isotropic material."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import sympy

from dscgen.derivation.model.lower import lower
from dscgen.derivation.model.model import Model, Relation
from dscgen.ir.graph import postorder, replacing
from dscgen.ir.rational import Fractions, TooLong
from dscgen.ir.terms import ZERO, Term, leaf
from dscgen.ir.variables import Role, Var
from dscgen.spec.schemes import Scheme
from dscgen.stability.certificates.certificate import (
    NoCertificate,
    pivots,
    symmetric_part,
)
from dscgen.stability.certificates.energy import energy_certificate
from dscgen.stability.certificates.passivity import passivity_certificate
from dscgen.stability.linear import has_complex_coefficients, linearised

_TAU = sympy.Symbol("tau", positive=True)
_FUNCTIONS = {"abs": sympy.Abs, "max": sympy.Max, "min": sympy.Min, "pow": sympy.Pow}
_LONGEST_SIMPLIFIED = 60  # operations


def step_formula(scheme: Scheme, dimension: int) -> sympy.Expr | None:
    """Derive the longest step at which R is passive or the energy falls, as a formula.

    Args:
        scheme: It is taken on cubes or squares of side `h`, of an isotropic material.
        dimension: 2 or 3.

    Returns:
        The bound, or the step itself if the scheme fixes it. None if there is no closed form, or
        none that is quickly found.

    Examples:
        >>> import dscgen
        >>> step_formula(dscgen.load_scheme("heat_hein"), 2)
        h**2*heat_capacity/(4*conductivity)
    """
    try:
        return _formula(scheme, dimension)
    except TooLong:
        return None


def _formula(scheme: Scheme, dimension: int) -> sympy.Expr | None:
    model = lower(scheme, dimension, walls=[])
    if has_complex_coefficients(model):
        return None
    linear = linearised(model)
    model = _on_cubes(linear.model, scheme)
    if model.time_step is not None:
        step = _Algebra([model.time_step]).expression(model.time_step)
        is_short = sympy.count_ops(step) < _LONGEST_SIMPLIFIED
        return _readable(sympy.simplify(step) if is_short else step)
    for argument in () if linear.loss else (passivity_certificate, energy_certificate):
        try:
            certificate = argument(model)
        except NoCertificate:
            continue
        limits = certificate.limits
        if certificate.limits_are_unproven and not model.step_limits:
            continue  # they are a guess
        if not certificate.guides and len(limits) > 1:
            continue  # without link lines, memory makes passivity needlessly strict
        found = [x for limit in limits for x in pivots(symmetric_part(limit.matrix)) if x]
        algebra = _Algebra(found)
        roots = [_roots(algebra, pivot) for pivot in dict.fromkeys(found)]
        if None not in roots and any(roots):
            return _readable(_least([root for each in roots for root in each or ()]))
    return None


def _readable(formula: Any) -> Any:
    """Shorten square roots and measured values, which reach a term as ratios of huge integers."""

    def short(number: Any) -> Any:
        root = sympy.sign(number) * sympy.sqrt((number**2).limit_denominator(48))
        return root if abs(root / number - 1) < 1e-13 else sympy.Float(number, 10)

    long = (x for x in formula.atoms(sympy.Rational) if min(abs(x.p), x.q) > 10**6)
    return formula.xreplace({number: short(number) for number in long})


def _on_cubes(model: Model, scheme: Scheme) -> Model:
    parameters = scheme.declarations(model.dimension).parameters

    def plain(var: Var) -> Term | None:
        if var.role == Role.GEOMETRY and var.name != "centre":
            is_side = var.name == "B" and var.at[0] == var.at[1]
            return leaf(Var(Role.PARAMETER, "h", side=var.side)) if is_side else ZERO
        name, _, axes = var.name.partition(".")
        if var.role == Role.PARAMETER and name in parameters and len(axes) == 2:
            return leaf(var._replace(name=name)) if axes[0] == axes[1] else ZERO
        return None

    fold = replacing(plain)

    def folded(relations: tuple[Relation, ...]) -> tuple[Relation, ...]:
        return tuple(relation._replace(term=fold(relation.term)) for relation in relations)

    return replace(
        model,
        node=folded(model.node),
        port=folded(model.port),
        alpha={pair: fold(weight) for pair, weight in model.alpha.items()},
        step_limits=tuple([list(fold.all(row)) for row in x] for x in model.step_limits),
        time_step=model.time_step and fold(model.time_step),
    )


def _roots(algebra: "_Algebra", pivot: Term) -> list[Any] | None:
    """Find the steps at which a pivot vanishes. None if that takes more than square roots."""
    roots: list[Any] = []
    for factor in algebra.factors(pivot):
        polynomial = factor.as_poly(_TAU)
        if polynomial is None or (polynomial.degree() > 2 and len(polynomial.terms()) > 2):
            return None
        roots += sympy.roots(polynomial)
    roots = [sympy.factor(root) for root in roots if not root.has(sympy.I)]
    if sum(map(sympy.count_ops, roots)) > _LONGEST_SIMPLIFIED:
        return None
    return [root for root in roots if not root.is_nonpositive]


def _least(bounds: list[Any]) -> Any:
    """Return the minimum, without bounds that are plainly never it."""
    finite: list[Any] = []
    for bound in dict.fromkeys(bounds):
        if not any(sympy.factor(bound / other - 1).is_nonnegative for other in finite):
            finite = [x for x in finite if not sympy.factor(x / bound - 1).is_nonnegative] + [bound]
    if len(finite) == 1:
        return finite[0]
    common = sympy.gcd_list([sympy.numer(bound) for bound in finite])
    common /= sympy.gcd_list([sympy.denom(bound) for bound in finite])
    return common * sympy.Min(*(sympy.factor(bound / common) for bound in finite))


class _Algebra:
    """Terms as fractions of polynomials in their variables and calls, within an allowance."""

    def __init__(self, terms: Sequence[Term]) -> None:
        nodes = postorder(terms)
        atoms = list(dict.fromkeys(node for node in nodes if node.op in ("var", "call")))
        self._fractions = Fractions(sympy.Dummy() for _ in atoms)
        self._meanings: dict[Any, Any] = {}
        self._values: dict[Term, Any] = {}
        unused, known = iter(self._fractions.generators), {}
        for node in nodes:
            if node in self._values:
                continue
            if node.op not in ("var", "call"):
                self._values[node] = self._computed(node)
                continue
            meaning = self._meaning(node)
            scale, atom = meaning.as_coeff_Mul(rational=True)
            if atom != 1 and atom not in known:
                known[atom] = next(unused)
                self._meanings[known[atom].as_expr()] = atom
            self._values[node] = self._fractions.field(scale) * known.get(atom, 1)

    def expression(self, term: Term) -> Any:
        return self._values[term].as_expr().xreplace(self._meanings)

    def factors(self, term: Term) -> list[Any]:
        """Return the irreducible factors of the numerator that hold the step."""
        numerator = self._values[term].numer.as_expr().xreplace(self._meanings)
        if not numerator.has(_TAU):
            return []
        self._fractions.spend(len(self._values[term].numer) ** 2)
        factors = sympy.Mul.make_args(sympy.numer(sympy.factor(numerator)))
        return [x.base if x.is_Pow else x for x in factors if x.has(_TAU)]

    def _meaning(self, node: Term) -> Any:
        if node.op == "var":
            return _symbol(node.value)
        function = _FUNCTIONS.get(node.value) or getattr(sympy, node.value, None)
        return (function or sympy.Function(node.value))(*map(self.expression, node.args))

    def _computed(self, node: Term) -> Any:
        if node.is_number:
            return self._fractions.number(node.value)
        return self._fractions.apply(node.op, *(self._values[arg] for arg in node.args))


def _symbol(var: Var) -> sympy.Symbol:
    if var.role == Role.STEP:
        return _TAU
    name = "xyz"[var.at[0]] if var.role == Role.GEOMETRY else var.name
    return sympy.Symbol(name, positive=True)
