"""The difference between the reflection maps of a scheme and of the one that it extends.

Both maps are given the same values by the faces. With the new node totals written as the old ones
plus a correction, the new node equations less the old ones are equations for that correction.
"""

from dataclasses import dataclass, replace

from dscgen.derivation.maps.cycle import Cycle, Form, memory
from dscgen.derivation.maps.pruning import pruned
from dscgen.derivation.maps.registers import StateRegisters, without_past
from dscgen.derivation.maps.scattering import earlier, scattering
from dscgen.derivation.maps.solving import solved
from dscgen.derivation.maps.start import starting
from dscgen.derivation.model.model import Model
from dscgen.ir.graph import replacing, varies
from dscgen.ir.linear import assembled, cheapest, linear_form
from dscgen.ir.shifts import delayed
from dscgen.ir.terms import ZERO, Term, leaf
from dscgen.ir.variables import Var
from dscgen.support.errors import InputError


@dataclass(frozen=True)
class Correction:
    """A step of D reads its memory, the old map's node totals and what the faces return."""

    totals: dict[Var, Term]
    """What is added to each node total, and so to its outgoing fields. A new variable had 0."""
    memory: dict[Var, Term]
    start: dict[Var, Term]
    meanings: dict[Var, Term]
    """The memory in terms of the past, as a step reads it."""


def change_of(unknown: Var) -> Var:
    """Return the unknown that holds the correction of a node total."""
    return unknown._replace(name=f"D.{unknown.name}")  # no author can use this name


def correction(old: Model, new: Model, cycle: Cycle) -> Correction:
    """Derive D, in the form of `cycle`, which is that of the new model."""
    if old.channels != new.channels:
        raise InputError(
            f"{new.name} has other channels than {old.name}, so its R is not that scheme's plus a "
            "correction. A deflection may add node variables, but no field with ports."
        )
    changes = {
        var: change_of(var) if var in old.node_unknowns else var for var in new.node_unknowns
    }
    registers = StateRegisters(memory)

    def stored(term: Term) -> Term:
        return without_past(term, registers)

    equations = [stored(equation) for equation in _differences(old, new, cycle.form)]
    solution = solved(
        new.node, equations, list(changes.values()), lambda v: stored(leaf(earlier(v))), False
    )
    insert = replacing(solution.get, varies)
    updates = {}
    for i, meaning in enumerate(registers.meanings):  # grows as deeper history turns up
        updates[memory(i)] = insert(cheapest(stored(delayed(meaning, -1))))
    meanings = {memory(i): meaning for i, meaning in enumerate(registers.meanings)}

    # Both maps start from the same totals, so there is no correction before the first step.
    absent = set(map(change_of, old.node_unknowns))
    unchanged = replacing(lambda var: ZERO if var._replace(delay=0) in absent else None, varies)
    at_start = starting(new, cycle.start_histories)
    least = pruned(
        replace(
            cycle,
            reflection=updates,
            outputs={},
            node_totals={var: solution[change] for var, change in changes.items()},
            start={var: at_start(unchanged(delayed(term, -1))) for var, term in meanings.items()},
            meanings=meanings,
        )
    )
    return Correction(least.node_totals, least.reflection, least.start, least.meanings)


def _differences(old: Model, new: Model, form: Form) -> list[Term]:
    """An extension keeps the order of the node equations, and puts its own after them."""

    def corrected(var: Var) -> Term | None:
        is_old = var._replace(delay=0) in old.node_unknowns
        return leaf(var) + leaf(change_of(var)) if is_old else None

    in_form = scattering(new) if form == Form.SCATTERING else replacing(lambda _: None, varies)
    correct = replacing(corrected, varies)
    equations = [correct(in_form(relation.term)) for relation in new.node]
    for i, relation in enumerate(old.node):
        equations[i] = assembled(linear_form(equations[i] - in_form(relation.term)))
    return equations
