"""Newton's method without branches, so that all lanes of a vector can take its rounds together.

Only the first rounds are taken so. They have no safeguards, and give the bits of the full method.
"""

from collections.abc import Callable, Mapping, Sequence

from dscgen.codegen.emit.printer import Printer, Scalars
from dscgen.codegen.emit.render import MOST_HELD
from dscgen.ir.evaluate import loop_body
from dscgen.ir.graph import iterates, merging, postorder, variables, varies
from dscgen.ir.terms import Term
from dscgen.ir.variables import ITERATE, Var

_VECTOR_CALLS = {"select", "less", "less_equal", "min", "max", "abs", "sqrt", "mean_product"}


def lockstep_statements(
    results: Mapping[str, Term], load: Callable[[Var], str], c_type: str, scalars: Scalars
) -> list[str]:
    """Prints one `phase` of what `statements` does, or nothing if that would not vectorise.

    The phases FIRST and NEXT take a round, and leave their values in `held`. LAST assigns the
    results, which only count if the lane is no longer `unsolved`.
    """
    terms = merging().all(results.values())
    nodes = postorder(terms, varies)
    if not _suits(nodes):
        return []
    printer = _LockstepPrinter(terms, load, c_type, scalars)
    printer.compute(node for node in postorder(terms) if not node.depends & ITERATE)
    values = [f"const {c_type} result_{i} = {printer.text(x)};" for i, x in enumerate(terms)]
    # An unsolved lane starts again, so the arrays that it reads must stay as they are.
    read = {load(var).partition("[")[0] for var in variables(terms) if not var.depends & ITERATE}
    stores = [
        f"{target} = unsolved != 0 ? {target} : result_{i};"
        if target.partition("[")[0] in read
        else f"{target} = result_{i};"
        for i, target in enumerate(results)
    ]
    return [
        f"{c_type} unsolved = 0;",
        *printer.lines,
        "if (phase != LAST) return unsolved;",
        *values,
        *stores,
    ]


def _suits(nodes: Sequence[Term]) -> bool:
    iterations = [node for node in nodes if node.op == "newton"]
    calls = {node.value for node in nodes if node.op == "call" and varies(node)}
    return (
        0 < sum(len(iteration.value) + 1 for iteration in iterations) <= MOST_HELD
        and calls <= _VECTOR_CALLS
        and not any(iterates(iteration.args) for iteration in iterations)
    )


class _LockstepPrinter(Printer):
    _held = 0

    def _newton(self, iteration: Term) -> list[str]:
        count = len(iteration.value)
        guesses = [self._define(self.text(guess), "const ") for guess in iteration.args[:count]]
        held = [f"held[{self._held + i} * LANES]" for i in range(count + 1)]
        self._held += len(held)
        starts = zip([*guesses, "1"], held, strict=True)
        *names, is_open = (self._define(f"phase == FIRST ? {a} : {b}") for a, b in starts)
        self._iterates = dict(zip(iteration.value, names, strict=True))
        self._line("if (phase != LAST) {")
        self._indent = "    "
        self.compute(node for node in loop_body(iteration) if node.depends & ITERATE)
        wanted = [self._define(self.text(term), "const ") for term in iteration.args[count:]]
        error = self._define(" + ".join(f"fabs{self._suffix}({x})" for x in wanted), "const ")
        for place, name, correction in zip(held, names, wanted, strict=False):
            self._line(f"{place} = {name} = {is_open} != 0 ? {name} - {correction} : {name};")
        has_converged = self._has_converged(error, [*names, *guesses])
        self._line(f"{held[-1]} = {is_open} = {has_converged} ? 0 : {is_open};")
        self._indent = ""
        self._line("}")
        self._line(f"unsolved += {is_open};")
        return names
