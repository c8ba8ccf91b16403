"""The equations that a small disturbance obeys."""

from dataclasses import replace
from typing import NamedTuple

from dscgen.derivation.model.model import Model, Relation
from dscgen.ir.calculus import is_differentiable, tangent
from dscgen.ir.graph import Rewriter, postorder, replacing, varies
from dscgen.ir.terms import IMAGINARY_UNIT, ZERO, Term, leaf
from dscgen.ir.variables import FIELD, IMAGINARY, TIME, Role, Var
from dscgen.problem.lookups import LEVEL


class Linearised(NamedTuple):
    """`model` is linear and has no sources. `loss` says why it is not the whole truth, if so."""

    model: Model
    loss: str | None
    is_nonlinear: bool


def linearised(model: Model, is_complex: bool = False) -> Linearised:
    """About a state that is level within each cell, so that laws act as frozen coefficients.

    Unless `is_complex`, imaginary parts are left out: a material's hold at one frequency only.
    """
    at_level = _levelling(model, is_complex)

    def linear(relations: tuple[Relation, ...]) -> tuple[Relation, ...]:
        return tuple(r._replace(term=_tangent(r.term, at_level)) for r in relations)

    result = replace(
        model,
        node=linear(model.node),
        port=linear(model.port),
        walls=tuple(replace(wall, equations=linear(wall.equations)) for wall in model.walls),
        outputs={},
        wall_outputs={},
        weights={name: at_level(weight) for name, weight in model.weights.items()},
        requirements={text: at_level(term) for text, term in model.requirements.items()},
        names={},
    )
    if model.first_nonlinear:
        return Linearised(result, "the equations are nonlinear", True)
    if any(term.depends & TIME for term in equations_of(result)):
        return Linearised(result, "the coefficients vary in time", False)
    if has_complex_coefficients(model) and not is_complex:
        return Linearised(result, "only the real part of the coefficients is examined", False)
    return Linearised(result, None, False)


def has_complex_coefficients(model: Model) -> bool:
    nodes = postorder(equations_of(model), varies)
    products = (node for node in nodes if node.op in ("mul", "div") and varies(node))
    return any(a.depends & IMAGINARY and not varies(a) for node in products for a in node.args)


def equations_of(model: Model) -> list[Term]:
    return [relation.term for relation in model.relations]


def _levelling(model: Model, is_complex: bool) -> Rewriter:
    def level(var: Var) -> Term | None:
        return leaf(Var(Role.PARAMETER, LEVEL + var.name)) if var.role == Role.INITIAL else None

    def moved(var: Var) -> Term:
        return leaf(var._replace(side=1))

    levelled, across = replacing(level), replacing(moved)

    def change(node: Term, rebuilt: Term) -> Term:
        if node.op == "sum" or (node is IMAGINARY_UNIT and not is_complex):
            return ZERO
        if node.op != "var" or not varies(node):
            return rebuilt
        value = levelled(model.start.get(node.value._replace(delay=0, side=0), ZERO))
        return across(value) if node.value.side else value

    return Rewriter(change, lambda node: node.depends & (FIELD | IMAGINARY) and node.op != "sum")


def _tangent(term: Term, at_level: Rewriter) -> Term:
    """A function with no derivative acts as a coefficient."""
    return tangent(term, lambda var: var, lambda n: varies(n) and is_differentiable(n), at_level)
