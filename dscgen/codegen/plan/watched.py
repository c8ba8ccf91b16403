"""Choosing the fewest values that a sweep must hand to reductions."""

from collections.abc import Mapping

from dscgen.ir.graph import replacing, variables, varies
from dscgen.ir.linear import assembled, cheapest, linear_form, unsigned
from dscgen.ir.terms import ONE, Term, leaf, total
from dscgen.ir.variables import Role, Var


def watched_values(
    outputs: Mapping[str, Term], observed: Mapping[Var, Term]
) -> tuple[dict[Var, Term], dict[str, Term]]:
    """Returns those values in terms of the `observed` ones, and the outputs in terms of them.

    Observed values that outputs read only as a sum, as a gradient reads two ports, are added first.
    """
    sums, shorter = dict[Term, Var](), dict[str, Term]()
    for name, term in outputs.items():
        form, alike = linear_form(term), dict[Term, list[Term]]()
        for atom, factor in form.items():
            if atom.op == "var":
                key = unsigned(factor)
                alike.setdefault(key, []).append(atom if key == factor else -atom)
        found = {}
        for factor, atoms in alike.items():
            if len(atoms) > 1:  # a number before the whole sum is left to the output too
                made = cheapest(replacing(observed.get)(total(atoms)))
                scale = _number_before(made)
                scale = -scale if -total(atoms) / scale in sums else scale
                var = sums.setdefault(total(atoms) / scale, Var(Role.MEMORY, "sum", (len(sums),)))
                found[leaf(var)] = factor * scale
        alone = {a: c for a, c in form.items() if a.op != "var" or len(alike[unsigned(c)]) == 1}
        shorter[name] = assembled(alone | found) if found else term

    def read(terms: Mapping[str, Term]) -> list[Var]:
        return [var for var in variables(terms.values()) if varies(leaf(var))]

    named = {var: term for term, var in sums.items()}
    chosen = min(dict(outputs), shorter, key=lambda terms: len(read(terms)))
    return {var: named.get(var, leaf(var)) for var in read(chosen)}, chosen


def _number_before(term: Term) -> Term:
    term = term.args[0] if term.op == "neg" else term
    return term.args[0] if term.op == "mul" and term.args[0].is_number else ONE
