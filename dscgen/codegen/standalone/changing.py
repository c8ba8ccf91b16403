"""Deriving maps that stay right when the caller changes sources and boundary data between steps."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from dscgen.codegen.plan.complex_parts import PARTS, in_parts
from dscgen.derivation.maps.cycle import Cycle
from dscgen.derivation.maps.derive import derive
from dscgen.derivation.maps.start import starting
from dscgen.derivation.model.lower import lower
from dscgen.derivation.model.model import Model
from dscgen.ir.graph import Rewriter, postorder, variables
from dscgen.ir.inputs import as_input, holding_inputs
from dscgen.ir.store import cached, spelling
from dscgen.ir.terms import NOW, Term
from dscgen.ir.variables import Role
from dscgen.spec.declarations import Declarations, Quantity
from dscgen.spec.schemes import Scheme

Key = TypeVar("Key")
Input = tuple[str | None, str]
"""A kind of wall and a component of its argument, or None and a component of a parameter."""


class Derived(NamedTuple):
    """A scheme's maps in real terms, with what else a kernel for any problem needs."""

    cycle: Cycle
    changing: list[Input]
    """What the caller may set between steps."""
    requirements: dict[str, Term]
    """At the start."""
    time_step: Term | None
    is_complex: bool
    """Whether fields, outputs and the inputs that `has_parts` names come as two `PARTS`."""


def derive_with_changes(scheme: Scheme, dimension: int, form: str | None) -> Derived:
    """Derive the maps, and find the inputs of which a step reads only the value at its middle."""
    derived = _derive(scheme, dimension, form, is_complex=False)
    if not derived.cycle.is_complex:
        return derived
    derived = _derive(scheme, dimension, form, is_complex=True)
    others = derived.requirements | ({"": derived.time_step} if derived.time_step else {})
    real = in_parts(replace(derived.cycle, start_outputs=others)).start_outputs
    return derived._replace(
        cycle=in_parts(derived.cycle),
        requirements={message: real[message + PARTS[0]] for message in derived.requirements},
        time_step=real.get(PARTS[0]),
    )


def offered(declared: Declarations) -> dict[str, Quantity]:
    """Return the parameters that the caller sets. Optional ones stay at their defaults."""
    return {name: q for name, q in declared.parameters.items() if not q.is_optional}


def has_parts(declared: Declarations, kind: str | None, quantity: Quantity) -> bool:
    """Tell whether an input of a complex scheme is complex: a source or argument without bounds."""
    is_free = quantity.above is None and quantity.at_least is None and quantity.at_most is None
    return is_free and (quantity.is_source if kind is None else kind not in declared.layers)


def rewritten(cycle: Cycle, rewrite: Rewriter) -> Cycle:
    """Return the cycle with its reflection and its outputs after a step rewritten."""
    return replace(
        cycle,
        reflection=_each(cycle.reflection, rewrite),
        outputs=_each(cycle.outputs, rewrite),
        node_totals=_each(cycle.node_totals, rewrite),
    )


def _derive(scheme: Scheme, dimension: int, form: str | None, is_complex: bool) -> Derived:
    from sympy import I, Symbol

    from dscgen.derivation.model.scopes import ChangingInput

    declared = scheme.declarations(dimension)
    kinds = {**declared.boundaries, **declared.interfaces}
    free = _candidates(declared, lower(scheme, dimension))
    laws: dict[str | None, dict[str, Any]] = defaultdict(dict)
    candidates: list[Input] = []
    for kind, quantities in [(None, offered(declared)), *kinds.items()]:
        for quantity in quantities.values():
            for name in quantity.components(dimension):
                parts = (
                    [name + x for x in PARTS]
                    if is_complex and has_parts(declared, kind, quantity)
                    else []
                )
                symbol = ChangingInput if (kind, name) in free else Symbol
                if parts:
                    laws[kind][name] = symbol(parts[0]) + I * symbol(parts[1])
                elif (kind, name) in free:
                    laws[kind][name] = symbol(name)
                candidates += [(kind, part) for part in parts or [name] if (kind, name) in free]
    model = lower(scheme, dimension, laws[None], [(kind, laws[kind]) for kind in kinds])
    # Not `cycle_of`, which may hold the maps of equal equations that are written otherwise.
    cycle = cached(f"standalone {spelling(model)} {form}", lambda: derive(model, form))

    times: dict[Input, set[Term]] = defaultdict(set)
    in_cells = [*cycle.reflection.values(), *cycle.connection[0]]
    for kind, terms in [(None, in_cells), *((wall.kind, wall.returns) for wall in cycle.walls)]:
        for var, time in filter(None, map(as_input, postorder(terms))):
            times[kind if var.role == Role.ARGUMENT else None, var.name].add(time)

    plain, at_start = holding_inputs(), starting(model, cycle.start_histories)
    held = replace(
        rewritten(cycle, plain),
        connection=(plain.all(cycle.connection[0]), plain.all(cycle.connection[1])),
        walls=tuple(
            replace(wall, returns=plain.all(wall.returns), outputs=_each(wall.outputs, plain))
            for wall in cycle.walls
        ),
        start=_each(cycle.start, plain),
        start_outputs=_each(cycle.start_outputs, plain),
        start_histories=_each(cycle.start_histories, plain),
    )
    return Derived(
        held,
        [key for key in candidates if times[key] <= {NOW}],
        {message: plain(at_start(term)) for message, term in model.requirements.items()},
        model.time_step and plain(model.time_step),
        is_complex,
    )


def _candidates(declared: Declarations, model: Model) -> set[Input]:
    """List the sources that the start does not need, and the arguments that no wall has to sum."""

    def names(terms: Iterable[Term]) -> set[str]:
        return {var.name for var in variables(terms)}

    at_start = names([*model.start.values(), *filter(None, [model.time_step])])
    inputs: set[Input] = {
        (None, component)
        for quantity in offered(declared).values()
        for component in quantity.components(declared.dimension)
        if quantity.is_source and component not in at_start
    }
    for wall in model.walls:
        nodes = postorder(relation.term for relation in wall.equations)
        summed = names(node for node in nodes if node.op in ("sum", "held"))
        inputs |= {
            (wall.kind, component)
            for quantity in {**declared.boundaries, **declared.interfaces}[wall.kind].values()
            for component in quantity.components(declared.dimension)
            if component not in summed and wall.kind not in declared.layers
        }
    return inputs


def _each(terms: Mapping[Key, Term], rewrite: Rewriter) -> dict[Key, Term]:
    return dict(zip(terms, rewrite.all(terms.values()), strict=True))
