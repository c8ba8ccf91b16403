"""The bound on the step as a formula, on cubes or squares of an isotropic material."""

from dataclasses import replace
from typing import Any

import sympy

from dscgen.derivation.model.lower import lower
from dscgen.derivation.model.model import Model, Relation
from dscgen.ir.graph import postorder, replacing
from dscgen.ir.terms import ZERO, Term, leaf
from dscgen.ir.variables import Role, Var
from dscgen.spec.schemes import Scheme
from dscgen.stability.certificates.certificate import (
    Condition,
    NoCertificate,
    pivots,
    symmetric_part,
)
from dscgen.stability.certificates.energy import energy_certificate
from dscgen.stability.certificates.passivity import passivity_certificate
from dscgen.stability.linear import has_complex_coefficients, linearised

_TAU = sympy.Symbol("tau", positive=True)
_FUNCTIONS = {"abs": sympy.Abs, "max": sympy.Max, "min": sympy.Min, "pow": sympy.Pow}
_LARGEST_SOLVED = 400  # operations


def step_formula(scheme: Scheme, dimension: int) -> sympy.Expr | None:
    """The longest step at which R is passive or the energy falls, in the side `h` of a cell.

    It is the step itself if the scheme fixes it, and None if there is no closed form.
    """
    model = lower(scheme, dimension, walls=[])
    if has_complex_coefficients(model):
        return None
    linear = linearised(model)
    model = _on_cubes(linear.model, scheme)
    if model.time_step is not None:
        return _readable(sympy.simplify(_expression(model.time_step)))
    for argument in () if linear.loss else (passivity_certificate, energy_certificate):
        try:
            certificate = argument(model)
        except NoCertificate:
            continue
        limits = certificate.limits
        if not certificate.guides and len(limits) > 1:
            continue  # without link lines, memory makes passivity needlessly strict
        bounds = [_bound(limit) for limit in limits]
        if None not in bounds and _least(bounds) != sympy.oo:
            return _readable(_least(bounds))
    return None


def _readable(formula: Any) -> Any:
    """Square roots and measured values reach a term as ratios of huge integers."""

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
        weights={name: fold(weight) for name, weight in model.weights.items()},
        time_step=model.time_step and fold(model.time_step),
    )


def _bound(limit: Condition) -> Any:
    """The first step at which the matrix loses rank."""
    found = [_expression(pivot) for pivot in pivots(symmetric_part(limit.matrix)) if pivot]
    factors = [sympy.factor(pivot) for pivot in found if pivot.has(_TAU)]
    if not factors:
        return sympy.oo
    if sum(map(sympy.count_ops, factors)) > _LARGEST_SOLVED:
        return None
    try:
        roots = sympy.solve(sympy.numer(sympy.factor(sympy.Mul(*factors))), _TAU)
    except NotImplementedError:
        return None
    roots = [sympy.factor(root) for root in roots if not root.has(sympy.I)]
    return _least(roots) if roots else sympy.oo


def _least(bounds: list[Any]) -> Any:
    finite = list(dict.fromkeys(bound for bound in bounds if bound != sympy.oo))
    if len(finite) < 2:
        return finite[0] if finite else sympy.oo
    common = sympy.gcd_list([sympy.numer(bound) for bound in finite])
    common /= sympy.gcd_list([sympy.denom(bound) for bound in finite])
    return common * sympy.Min(*(sympy.factor(bound / common) for bound in finite))


def _expression(term: Term) -> Any:
    done: dict[int, Any] = {}
    for node in postorder([term]):
        args = [done[id(arg)] for arg in node.args]
        match node.op:
            case "number":
                value = sympy.Rational(node.value)
            case "var":
                value = _symbol(node.value)
            case "add":
                value = sympy.cancel(args[0] + args[1])
            case "neg":
                value = -args[0]
            case "mul":
                value = args[0] * args[1]
            case "div":
                value = args[0] / args[1]
            case _:
                function = _FUNCTIONS.get(node.value) or getattr(sympy, node.value, None)
                value = (function or sympy.Function(node.value))(*args)
        done[id(node)] = value
    return done[id(term)]


def _symbol(var: Var) -> sympy.Symbol:
    if var.role == Role.STEP:
        return _TAU
    name = "xyz"[var.at[0]] if var.role == Role.GEOMETRY else var.name
    return sympy.Symbol(name, positive=True)
