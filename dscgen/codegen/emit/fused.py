"""The C of the reductions that are fused with a kernel's sweep."""

from typing import Any

from dscgen.codegen.emit.loops import printed
from dscgen.codegen.emit.printer import Scalars
from dscgen.codegen.emit.render import C_TYPES
from dscgen.codegen.plan.plan import RUNNING_TOTAL, FusedResult, Plan, coefficient, weight
from dscgen.ir.graph import replacing, variables, varies
from dscgen.ir.linear import linear_form
from dscgen.ir.linearity import is_linear
from dscgen.ir.terms import ONE, leaf
from dscgen.ir.variables import TIME, Var


def seen_values(plan: Plan) -> list[Var]:
    """The observed values, and those of a stencil's state, that the fused reductions read."""
    read = variables(result.loop.results[RUNNING_TOTAL] for result in plan.fused_results.values())
    return [var for var in read if varies(leaf(var)) and var != RUNNING_TOTAL]


def printed_fused(plan: Plan, scalars: Scalars) -> dict[str, Any] | None:
    """Prints the fused reductions for the templates, if there are any."""
    if not plan.fused:
        return None
    seen = seen_values(plan)
    # Products of fields may leave the range of single precision.
    are_linear = all(map(_is_linear, plan.fused_results.values()))
    c_type = C_TYPES[plan.precision] if are_linear else "double"

    def place(var: Var) -> str:
        return "*out" if var == RUNNING_TOTAL else f"seen[{seen.index(var)} * LANES]"

    def result(name: str, fused: FusedResult) -> dict[str, Any]:
        count, term = len(fused.factors), fused.loop.results[RUNNING_TOTAL]
        columns = {weight(i): leaf(coefficient(i)) for i in range(count)}
        columns |= {
            coefficient(i): leaf(coefficient(count + i))
            for i in range(len(fused.loop.coefficients))
        }
        forms = {
            "": columns,
            "_full": columns | ({weight(0): ONE} if plan.has_even_weights else {}),
        }
        texts = {
            suffix: printed(
                fused.loop._replace(results={RUNNING_TOTAL: replacing(names.get)(term)}),
                place,
                "c[{} * LANES]".format,
                c_type,
                scalars,
                ["*out"],
            )
            for suffix, names in forms.items()
        }
        return texts[""] | {
            "bodies": {suffix: text["body"] for suffix, text in texts.items()},
            "name": name,
            "columns": len(fused.columns),
        }

    return {
        "type": c_type,
        "width": plan.vector_bytes // (8 if c_type == "double" else 4),
        "reductions": [
            {
                "operation": fused.operation,
                "may_fail": any(_may_fail(plan, each) for each in fused.results),
                "results": [result(f"{r}_{i}", each) for i, each in enumerate(fused.results)],
            }
            for r, fused in enumerate(plan.fused)
        ],
    }


def _may_fail(plan: Plan, fused: FusedResult) -> bool:
    """Whether a result can be NaN while the state before the step is finite."""
    read = variables(fused.loop.results.values())
    return not _is_linear(fused) or any(
        term.depends & TIME or not is_linear(term)
        for region in plan.regions
        for var, term in region.observed.items()
        if var in read
    )


def _is_linear(fused: FusedResult) -> bool:
    form = linear_form(fused.loop.results[RUNNING_TOTAL])
    return not (fused.loop.clock or fused.loop.coefficients or any(atom.args for atom in form))
