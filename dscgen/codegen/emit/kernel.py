"""The C of a plan: the kernel that Python runs, fitted to one problem."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dscgen.codegen.emit.fused import printed_fused, seen_values
from dscgen.codegen.emit.loops import printed
from dscgen.codegen.emit.pointwise import Pointwise, pointwise
from dscgen.codegen.emit.printer import Scalars, statements
from dscgen.codegen.emit.render import C_TYPES, render
from dscgen.codegen.plan.plan import LINE_BYTES, PREFETCH_PIECES, Loop, Plan, Region
from dscgen.ir.graph import iterates, postorder, varies
from dscgen.ir.terms import Term, leaf
from dscgen.ir.variables import Role, Var

_AXES = "xyz"


@dataclass(frozen=True)
class Kernel:
    """A kernel's C text, and the numbers that it reads at run time.

    `set_up` holds those of the functions premises, cells_REGION, stencil, strided_AXIS,
    listed_POSITION and fused_NAME that have outputs.
    """

    source: str
    declarations: str
    scalars: list[float]
    set_up: dict[str, Pointwise]
    has_newton: bool


def emit_kernel(plan: Plan) -> Kernel:
    """Writes the C of a plan."""
    scalars, real = Scalars(), C_TYPES[plan.precision]
    seen = seen_values(plan)

    def stored(first: int, first_column: int) -> Callable[[int], str]:
        def load(i: int) -> str:
            value, column = f"c[{first + i} * LANES]", first_column + i
            if plan.is_factored and plan.has_offsets[column]:
                return f"FMA({value}, f[{2 * column}], f[{2 * column + 1}])"
            return f"{value} * f[{2 * column}]" if plan.is_factored else value

        return "c[{}][x]".format if plan.is_stencil else load

    def reflecting(position: int, region: Region) -> dict[str, Any]:
        loop = region.reflection
        place = (
            _stencil_place(plan.rows) if plan.is_stencil else _slot_place(plan.rows, region.rows)
        )
        load = stored(0, plan.factor_columns(position).start)
        updated = [f"next[{plan.rows[var]} * stride]" for var in loop.results if plan.is_stencil]

        def storing(wanted: dict[str, Term]) -> dict[str, Any]:
            results = {Var(Role.MEMORY, target): term for target, term in wanted.items()}
            return printed(loop._replace(results=results), place, load, real, scalars, [*wanted])

        def in_rows(terms: Iterable[Term], array: str = "out") -> dict[str, Term]:
            return {f"{array}[{row} * LANES]": term for row, term in enumerate(terms)}

        shown = in_rows((region.observed.get(var, leaf(var)) for var in seen), "seen")
        # A compiler merges repeated arithmetic but not loops, so the reflection hands these on.
        solved = {target: shown.pop(target) for target in [*shown] if iterates([shown[target]])}
        state = dict(zip(updated or map(place, loop.results), loop.results.values(), strict=True))
        return storing(state | solved) | {
            "observe": storing(in_rows(region.observed[var] for var in plan.observed))["body"],
            "watch": storing(in_rows(plan.watched_in(region).values()))["body"],
            "see": storing(shown)["body"],
            "own_rows": len(region.rows),
        }

    def connecting(axis: int, loop: Loop) -> dict[str, Any]:
        first = sum(len(before.coefficients) for before in plan.strided[:axis])
        place = _slot_place(plan.rows, {})
        found = printed(loop, place, stored(first, first), real, scalars)
        return found | {"axis": _AXES[axis], "in_vectors": _in_vectors(loop, plan.rows)}

    on_face = _ghost_place(plan.rows) if plan.is_stencil else _listed_place
    set_up = [pointwise(name, terms, scalars) for name, terms in _set_up(plan).items() if terms]
    loops = (*(region.reflection for region in plan.regions), *plan.strided, *plan.listed)
    has_newton = any(iterates(loop.results.values()) for loop in loops)
    # A failure of Newton's method is sought after every step, which trading would hide.
    swap_signs = {} if has_newton else plan.swap_signs
    values = {
        "real": real,
        "plan": plan,
        "line_bytes": LINE_BYTES,
        "pieces": PREFETCH_PIECES,
        "regions": [reflecting(position, region) for position, region in enumerate(plan.regions)],
        "strided": [connecting(axis, loop) for axis, loop in enumerate(plan.strided)],
        "listed": [
            printed(loop, on_face, "c[{} * width]".format, real, scalars) for loop in plan.listed
        ],
        "seen_count": len(seen),
        "fused": printed_fused(plan, scalars),
        "set_up": set_up,
        "has_newton": has_newton,
        "swap_signs": swap_signs,
        "sweep_places": [_sweep_place(plan, row, swap_signs) for row in range(plan.row_count)],
    }
    declarations = render("fitted/kernel.h.j2", **values)
    source = render("fitted/kernel.c.j2", declarations=declarations, **values)
    functions = {signature.name: signature for signature, _ in set_up}
    return Kernel(source, declarations, scalars.values, functions, has_newton)


def _in_vectors(loop: Loop, rows: Mapping[Var, int]) -> list[str]:
    """A connection that only moves values, between the vectors of a `cell` and those `low`.

    Compilers may take its loop over lanes for a copy of memory, and then do it piecemeal.
    """
    nodes = postorder(loop.results.values())
    if not all(varies(node) and node.op in ("var", "neg") for node in nodes):
        return []

    def place(var: Var) -> str:
        return f"{('cell', 'low')[var.side]}[{rows[var._replace(side=0)]}]"

    return statements({place(var): term for var, term in loop.results.items()}, place, "vector")


def _set_up(plan: Plan) -> dict[str, Sequence[Term]]:
    functions: dict[str, Sequence[Term]] = {}
    for position, region in enumerate(plan.regions):
        own = () if plan.is_stencil else region.reflection.coefficients
        functions[f"cells_{position}"] = (*own, *plan.cell_constants.values, *region.start.values())
    return functions | {
        "premises": plan.premises,
        **{f"fused_{name}": result.columns for name, result in plan.fused_results.items()},
        "stencil": plan.reflection.coefficients if plan.is_stencil else (),
        **{f"strided_{axis}": loop.coefficients for axis, loop in enumerate(plan.strided)},
        **{f"listed_{position}": loop.coefficients for position, loop in enumerate(plan.listed)},
    }


def _slot_place(rows: Mapping[Var, int], own: Mapping[Var, int]) -> Callable[[Var], str]:
    def place(var: Var) -> str:
        if var in own:
            return f"own[{own[var]} * LANES]"
        return f"{'ab'[var.side]}[{rows[var._replace(side=0)]} * LANES]"

    return place


def _sweep_place(plan: Plan, row: int, swap_signs: Mapping[int, int]) -> tuple[str, str]:
    """Where a sweep finds a value of a row's first group, and its factor."""
    if row not in swap_signs:
        return f"row + {row} * LANES", ""
    face, slot = divmod(row, plan.slot_count)
    return f"face_{face} + {slot} * LANES", f"minus_{face} * " * (swap_signs[row] < 0)


def _listed_place(var: Var) -> str:
    return f"{'ab'[var.side]}[{var.at[1]} * LANES]"


def _stencil_place(rows: Mapping[Var, int]) -> Callable[[Var], str]:
    def place(var: Var) -> str:
        row = rows[var._replace(at=(), side=0)]
        if not var.side:
            return f"a[{row} * stride]"
        axis, is_high = divmod(var.at[0], 2)
        if not axis:
            return f"{('low', 'high')[is_high]}[{row} * apart]"
        return f"a[{row} * stride {'-+'[is_high]} d{_AXES[axis]}]"

    return place


def _ghost_place(rows: Mapping[Var, int]) -> Callable[[Var], str]:
    """The cell is `a`, its ghost `b`, and the cell that the ghost stands for is `across`."""

    def place(var: Var) -> str:
        cell = "across" if var.at else "ab"[var.side]
        return f"{cell}[{rows[var._replace(at=(), side=0)]} * stride]"

    return place
