"""The C of a plan: the kernel that Python runs, fitted to one problem."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dscgen.codegen.emit.pointwise import Pointwise, pointwise
from dscgen.codegen.emit.printer import STORE, Scalars, statements
from dscgen.codegen.emit.render import C_TYPES, render
from dscgen.codegen.plan.plan import LINE_BYTES, PREFETCH_PIECES, Loop, Plan
from dscgen.ir.graph import postorder
from dscgen.ir.terms import Term
from dscgen.ir.variables import Role, Var

_AXES = "xyz"
_STORE_IF_LINKED = "{target} = blend(linked, {value}, {target});"


@dataclass(frozen=True)
class Kernel:
    """`set_up` holds the functions cells, strided_AXIS and listed_POSITION that have outputs."""

    source: str
    declarations: str
    scalars: list[float]
    set_up: dict[str, Pointwise]
    has_newton: bool


def emit_kernel(plan: Plan) -> Kernel:
    scalars, real = Scalars(), C_TYPES[plan.precision]

    def function(
        loop: Loop, place: Callable[[Var], str], stored: str, **named: Any
    ) -> dict[str, Any]:
        def load(var: Var) -> str:
            if var.role == Role.CELL_CONSTANT:
                return stored.format(var.at[0] + named.get("offset", 0))
            return f"now[{var.at[0]}]" if var.role == Role.TIME else place(var)

        targets = named.get("targets") or [place(var) for var in loop.results]
        results = dict(zip(targets, loop.results.values(), strict=True))
        clock = {f"now[{i}]": term for i, term in enumerate(loop.clock)}
        store = _STORE_IF_LINKED if named.get("axis") == "x" else STORE
        return named | {
            "body": statements(results, load, real, scalars, store),
            "clock": statements(clock, lambda _: "t", "double", scalars),
            "clock_count": max(1, len(clock)),
            "coefficient_count": len(loop.coefficients),
        }

    in_cell, on_face = (_stencil_places if plan.is_stencil else _slot_places)(plan.rows)
    per_lane, offsets = "c[{} * LANES]", plan.coefficient_offsets
    updated = [f"next[{plan.rows[var]} * stride]" for var in plan.reflection.results]
    observed = [f"out[{row} * LANES]" for row in range(len(plan.observed))]
    set_up = [pointwise(name, terms, scalars) for name, terms in _set_up(plan).items() if terms]
    loops = (plan.reflection, *plan.strided, *plan.listed)
    has_newton = any(n.op == "newton" for loop in loops for n in postorder(loop.results.values()))
    values = {
        "real": real,
        "plan": plan,
        "line_bytes": LINE_BYTES,
        "pieces": PREFETCH_PIECES,
        "reflection": function(
            plan.reflection, in_cell, per_lane, targets=updated if plan.is_stencil else None
        ),
        "observation": function(
            plan.reflection._replace(results=plan.observed), in_cell, per_lane, targets=observed
        ),
        "strided": [
            function(loop, in_cell, per_lane, offset=offset, axis=axis)
            for loop, offset, axis in zip(plan.strided, offsets[1:], _AXES, strict=False)
        ],
        "listed": [function(loop, on_face, "c[{}]") for loop in plan.listed],
        "set_up": set_up,
        "has_newton": has_newton,
    }
    declarations = render("fitted/kernel.h.j2", **values)
    source = render("fitted/kernel.c.j2", declarations=declarations, **values)
    functions = {signature.name: signature for signature, _ in set_up}
    return Kernel(source, declarations, scalars.values, functions, has_newton)


def _set_up(plan: Plan) -> dict[str, Sequence[Term]]:
    return {
        "cells": (*plan.reflection.coefficients, *plan.cell_constants.values, *plan.start.values()),
        **{f"strided_{axis}": loop.coefficients for axis, loop in enumerate(plan.strided)},
        **{f"listed_{position}": loop.coefficients for position, loop in enumerate(plan.listed)},
    }


Places = tuple[Callable[[Var], str], Callable[[Var], str]]
"""Where a field value is, for a loop over cells and for one over listed faces."""


def _slot_places(rows: Mapping[Var, int]) -> Places:
    def in_cell(var: Var) -> str:
        return f"{'ab'[var.side]}[{rows[var._replace(side=0)]} * LANES]"

    return in_cell, lambda var: f"{'ab'[var.side]}[{var.at[1]} * LANES]"


def _stencil_places(rows: Mapping[Var, int]) -> Places:
    def row(var: Var) -> str:
        return f"{rows[var._replace(at=(), side=0)]} * stride"

    def in_cell(var: Var) -> str:
        if not var.side:
            return f"a[{row(var)}]"
        return f"a[{row(var)} {'-+'[var.at[0] % 2]} {('1', 'dy', 'dz')[var.at[0] // 2]}]"

    return in_cell, lambda var: f"{'ab'[var.side]}[{row(var)}]"
