"""The equations that a small disturbance obeys."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from dscgen.derivation.model.model import Model, Relation
from dscgen.ir.calculus import is_differentiable, tangent
from dscgen.ir.graph import Rewriter, postorder, replacing, varies
from dscgen.ir.linear import assembled, linear_form
from dscgen.ir.terms import IMAGINARY_UNIT, ONE, ZERO, Term, call, leaf, total
from dscgen.ir.variables import FIELD, IMAGINARY, TIME, Role, Var
from dscgen.problem.lookups import LEVEL

SLOPE, RESOLUTION = "#slope ", "#resolution "
"""Before a field's name, as levels of a `State`: the size of its gradient, and the least change in
it that matters."""

# Unit vectors that lie in no face of a box, so that a gradient along them crosses every face.
_OBLIQUE = {2: (0.6, 0.8), 3: (0.48, 0.6, 0.64)}
_SWITCHES = ("less", "less_equal", "floor")


class Linearised(NamedTuple):
    """A linear model without sources. `loss` says why it is not the whole truth, if it is not."""

    model: Model
    loss: str | None
    is_nonlinear: bool


def linearised(model: Model, is_complex: bool = False) -> Linearised:
    """Linearise a model about a state that a `State` gives numbers to.

    That state is level within each cell, so that laws act as frozen coefficients. Where a law
    follows a gradient, the state has a slope too.

    Args:
        model: The equations.
        is_complex: Whether to keep imaginary parts. A material's hold at one frequency only.

    Returns:
        The linear model, and what it leaves out.
    """
    is_sloped = bool(model.first_nonlinear) and _follows_gradients(model)
    about = _about(model, is_complex, is_sloped)
    smooth = _smoothing(about, _about(model, is_complex, is_sloped, nudged=True), is_complex)
    unbranch = Rewriter(_branching_in_factors, varies)

    def changes(node: Term) -> bool:
        """A function with no derivative acts as a coefficient."""
        return varies(node) and is_differentiable(node) and node.op != "held"

    def linear(relations: tuple[Relation, ...]) -> tuple[Relation, ...]:
        return tuple(
            r._replace(term=unbranch(tangent(smooth(r.term), lambda var: var, changes, about)))
            for r in relations
        )

    result = replace(
        model,
        node=linear(model.node),
        port=linear(model.port),
        walls=tuple(replace(wall, equations=linear(wall.equations)) for wall in model.walls),
        outputs={},
        wall_outputs={},
        alpha={pair: about(weight) for pair, weight in model.alpha.items()},
        requirements={text: about(term) for text, term in model.requirements.items()},
        names={},
        step_limits=tuple([list(about.all(row)) for row in x] for x in model.step_limits),
    )
    if model.first_nonlinear:
        return Linearised(result, "the equations are nonlinear", True)
    if any(term.depends & TIME for term in equations_of(result)):
        return Linearised(result, "the coefficients vary in time", False)
    if has_complex_coefficients(model) and not is_complex:
        return Linearised(result, "only the real part of the coefficients is examined", False)
    return Linearised(result, None, False)


def has_complex_coefficients(model: Model) -> bool:
    """Tell whether a complex constant multiplies a field in any equation."""
    nodes = postorder(equations_of(model), varies)
    products = (node for node in nodes if node.op in ("mul", "div") and varies(node))
    return any(a.depends & IMAGINARY and not varies(a) for node in products for a in node.args)


def equations_of(model: Model) -> list[Term]:
    """Return the terms of all node, port and wall equations."""
    return [relation.term for relation in model.relations]


def _about(model: Model, is_complex: bool, is_sloped: bool, nudged: bool = False) -> Rewriter:
    """Give terms their values in the state, or one resolution above it if `nudged`."""

    def named(name: str) -> Term:
        return leaf(Var(Role.PARAMETER, LEVEL + name))

    def level(var: Var) -> Term | None:
        if var.role != Role.INITIAL:
            return None
        value = named(var.name) + named(RESOLUTION + var.name) * nudged
        if is_sloped and var.at:
            axis, is_high = divmod(var.at[0], 2)
            way = enumerate(_OBLIQUE[model.dimension])
            span = total(leaf(Var(Role.GEOMETRY, "B", (axis, k))) * x for k, x in way)
            value += named(SLOPE + var.name) * span * (is_high - 0.5)
        return value

    levelled, across = replacing(level), replacing(_on_side_1)

    def change(node: Term, rebuilt: Term) -> Term:
        if node.op == "sum" or (node is IMAGINARY_UNIT and not is_complex):
            return ZERO
        if node.op == "held":
            return rebuilt if not varies(rebuilt) else rewriter(node.args[0])
        if node.op != "var" or not varies(node):
            return rebuilt
        var = node.value._replace(delay=0, side=0)
        value = levelled(node if var.role == Role.INITIAL else model.start.get(var, ZERO))
        return across(value) if node.value.side else value

    rewriter = Rewriter(
        change, lambda node: node.depends & (FIELD | IMAGINARY) and node.op != "sum"
    )
    return rewriter


def _on_side_1(var: Var) -> Term | None:
    return leaf(var._replace(side=1)) if var.role in (Role.PARAMETER, Role.GEOMETRY) else None


def _follows_gradients(model: Model) -> bool:
    """Tell whether differences of the fields multiply each other, which a level state hides.

    Quotients of the fields, and conditions, are not entered. There such products belong to
    limiters, whose level value is the safe one.
    """

    def is_entered(node: Term) -> bool:
        is_quotient = node.op == "div" and varies(node.args[1])
        return varies(node) and not is_quotient and node.value not in _SWITCHES

    level, sloped = _about(model, False, False), _about(model, False, True)
    smooth: set[int] = set()

    def is_difference(node: Term) -> bool:
        return id(node) in smooth and not level(node) and bool(sloped(node))

    for node in postorder(equations_of(model), is_entered):
        if is_entered(node) and (node.op == "var" or any(id(a) in smooth for a in node.args)):
            smooth.add(id(node))
            factors = node.args[:1] if node.value in ("sqrt", "pow") else node.args
            if (node.op == "mul" or node.value in ("sqrt", "pow")) and all(
                map(is_difference, factors)
            ):
                return True
    return False


def _smoothing(about: Callable[[Term], Term], nudged: Rewriter, is_complex: bool) -> Rewriter:
    """Rewrite terms so that they keep their value in the state, but have a useful slope there.

    The slope of a root has no bound near zero, though the root changes little. It is taken no
    nearer to zero than one resolution of the fields.
    """

    def change(node: Term, rebuilt: Term) -> Term:
        if node.op != "call" or rebuilt.op != "call" or not varies(node):
            return rebuilt
        x, *rest = rebuilt.args
        if not is_complex and node.value in ("real", "imag", "mean_product"):
            return x * rest[0] if rest else x * (node.value == "real")
        if node.value not in ("sqrt", "pow") or any(map(varies, rest)):
            return rebuilt
        value = about(node.args[0])
        is_root = call("less", ZERO, rest[0]) * call("less", rest[0], ONE) if rest else ONE
        width = call("abs", nudged(node.args[0]) - value)
        lift = is_root * call("max", ZERO, width - value)
        lifted = call(node.value, x + lift, *rest)
        return about(node) + (lifted - about(lifted)) if lift else rebuilt

    return Rewriter(change, varies)


def _branching_in_factors(node: Term, rebuilt: Term) -> Term:
    """Turn a choice between linear terms into one linear term whose factors are chosen."""
    if rebuilt.op != "call" or rebuilt.value != "select" or not varies(rebuilt):
        return rebuilt
    condition, *branches = rebuilt.args
    yes, no = map(linear_form, branches)
    return assembled(
        {x: call("select", condition, yes.get(x, ZERO), no.get(x, ZERO)) for x in yes | no}
    )
