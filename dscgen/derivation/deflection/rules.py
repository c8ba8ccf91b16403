"""The old R and the correction as one list of rules, in the notation of `display`."""

from dataclasses import replace

from dscgen.derivation.deflection.correction import change_of, correction
from dscgen.derivation.display.rules import CycleRules, Rules, outgoing, rules_of
from dscgen.derivation.maps.cycle import Form, memory
from dscgen.derivation.maps.derive import cycle_of
from dscgen.derivation.maps.scattering import earlier, incident, node_total
from dscgen.derivation.maps.start import all_channels
from dscgen.derivation.model.model import Model
from dscgen.ir.graph import naming, postorder, replacing, varies
from dscgen.ir.terms import Term, leaf
from dscgen.ir.variables import Role, Var, place_label


def deflected_rules(old: Model, new: Model, form: str) -> tuple[CycleRules, Var]:
    """Return the old scheme's rules with those of D after its reflection, and D's first."""
    base = rules_of(old, cycle_of(old, form))
    found = correction(old, new, cycle_of(new, form))
    first = sum(var.role == Role.MEMORY for var in base.reflection)
    numbers = {var: memory(first + i) for i, var in enumerate(found.memory)}
    notation = {var: leaf(earlier(number)) for var, number in numbers.items()}
    for channel in all_channels(old):
        if (node := node_total(old, channel)) not in base.reflection:
            notation[node] = leaf(incident(channel)) + leaf(outgoing(channel))
    read = replacing(notation.get, varies)

    def name(var: Var) -> Var:
        return change_of(var) if var in old.node_unknowns else var

    totals: Rules = {name(var): read(term) for var, term in found.totals.items()}
    fields = [name(var) for var in found.totals if var in new.start and totals[name(var)]]
    fields.sort(key=lambda var: len(postorder([totals[var]], varies)))
    rules = {var: naming(fields[:i], totals)(totals[var]) for i, var in enumerate(fields)}
    in_fields = naming(fields, totals)
    rules |= {
        var: in_fields(term) for var, term in _sent(old, form, totals).items() if var not in rules
    }
    updates = {numbers[var]: in_fields(read(term)) for var, term in found.memory.items()}
    start = base.start | {numbers[var]: term for var, term in found.start.items()}
    return replace(base, reflection=base.reflection | rules | updates, start=start), next(
        iter(rules)
    )


def _sent(old: Model, form: str, totals: Rules) -> dict[Var, Term]:
    """The incident fields are the same, so an outgoing field changes as its node total does."""
    has_one_field = len({channel.name for channel in old.channels}) == 1
    changes = {}
    for channel in all_channels(old):
        node = change_of(node_total(old, channel))
        wave = Var(
            Role.VARIABLE, ("b" if has_one_field else f"{channel.name}.b") + place_label(channel)
        )
        changes[change_of(wave) if form == Form.SCATTERING else node] = totals[node]
    return changes
