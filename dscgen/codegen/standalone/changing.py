"""Deriving maps that stay right when the caller changes sources and boundary data between steps.

A derivation may use that a constant is the same in every step. So these values go through it as
an arbitrary function of time, and become plain inputs again afterwards.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from dscgen.derivation.maps.cycle import Cycle, WallMap
from dscgen.derivation.maps.derive import derive
from dscgen.derivation.maps.start import starting
from dscgen.derivation.model.lower import lower
from dscgen.derivation.model.model import Model
from dscgen.ir.graph import Rewriter, postorder, variables
from dscgen.ir.terms import NOW, Term, leaf
from dscgen.ir.variables import TIME, Var
from dscgen.spec.declarations import Declarations
from dscgen.spec.schemes import Scheme

Key = TypeVar("Key")
Input = tuple[str | None, str]
"""A boundary kind and a component of its argument, or None and a component of a parameter."""

_MARK = "#changing"


class Derived(NamedTuple):
    cycle: Cycle
    changing: list[Input]
    requirements: dict[str, Term]
    """At the start."""
    time_step: Term | None


def derive_with_changes(scheme: Scheme, dimension: int, form: str | None) -> Derived:
    declared = scheme.declarations(dimension)
    candidates = _candidates(declared, lower(scheme, dimension))
    laws = {
        owner: {name: _law(name) for kind, name in candidates if kind == owner}
        for owner in (None, *declared.boundaries)
    }
    model = lower(scheme, dimension, laws[None], [(k, laws[k]) for k in declared.boundaries])
    cycle = derive(model, form)

    # The caller gives the value for the middle of a step, so the step must need no other.
    uses: dict[Input, set[Term]] = defaultdict(set)
    in_cells = [*cycle.reflection.values(), *cycle.connection[0]]
    for kind, terms in [(None, in_cells), *((wall.kind, wall.returns) for wall in cycle.walls)]:
        for node in postorder(terms):
            if var := _marked(node):
                uses[kind if (kind, var.name) in candidates else None, var.name].add(node.args[0])

    plain = Rewriter(lambda node, rebuilt: leaf(var) if (var := _marked(node)) else rebuilt)
    at_start = starting(model, cycle.start_histories)
    return Derived(
        _rewritten(cycle, plain),
        [key for key in candidates if uses[key] <= {NOW}],
        {message: plain(at_start(term)) for message, term in model.requirements.items()},
        model.time_step,
    )


def _candidates(declared: Declarations, model: Model) -> list[Input]:
    """Not the sources that the start needs, nor the arguments that a wall would have to sum."""

    def names(terms: Iterable[Term]) -> set[str]:
        return {var.name for var in variables(terms)}

    at_start = names([*model.start.values(), *filter(None, [model.time_step])])
    inputs: list[Input] = [
        (None, component)
        for quantity in declared.parameters.values()
        for component in quantity.components(declared.dimension)
        if quantity.is_source and component not in at_start
    ]
    for wall in model.walls:
        nodes = postorder(relation.term for relation in wall.equations)
        summed = names(node for node in nodes if node.op in ("sum", "held"))
        inputs += [
            (wall.kind, component)
            for quantity in declared.boundaries[wall.kind].values()
            for component in quantity.components(declared.dimension)
            if component not in summed
        ]
    return inputs


def _law(component: str) -> Any:
    from sympy import Symbol, atan2

    return atan2(Symbol("t"), Symbol(component + _MARK), evaluate=False)


def _marked(node: Term) -> Var | None:
    if node.op != "call" or node.value != "atan2" or node.args[0].depends & ~TIME:
        return None
    var = node.args[1].value
    if isinstance(var, Var) and var.name.endswith(_MARK):
        return var._replace(name=var.name.removesuffix(_MARK))
    return None


def _rewritten(cycle: Cycle, rewrite: Rewriter) -> Cycle:
    def each(terms: Mapping[Key, Term]) -> dict[Key, Term]:
        return dict(zip(terms, rewrite.all(terms.values()), strict=True))

    return replace(
        cycle,
        reflection=each(cycle.reflection),
        outputs=each(cycle.outputs),
        node_totals=each(cycle.node_totals),
        connection=(rewrite.all(cycle.connection[0]), rewrite.all(cycle.connection[1])),
        walls=tuple(WallMap(w.kind, rewrite.all(w.returns), each(w.outputs)) for w in cycle.walls),
        start=each(cycle.start),
        start_outputs=each(cycle.start_outputs),
    )
