"""Set-up kernels: terms evaluated once for each of many cells or faces, in double precision."""

from collections.abc import Sequence
from typing import NamedTuple

from dscgen.codegen.emit.printer import Scalars, statements
from dscgen.ir.graph import merging, variables
from dscgen.ir.terms import Term
from dscgen.ir.variables import Var


class Pointwise(NamedTuple):
    """A C function from `[input][place]` to `[output][place]`."""

    name: str
    inputs: list[Var]
    output_count: int


def pointwise(name: str, terms: Sequence[Term], scalars: Scalars) -> tuple[Pointwise, list[str]]:
    """The function's signature and its loop body."""
    terms = merging().all(terms)
    rows = {var: row for row, var in enumerate(variables(terms))}
    results = {f"out[{row} * stride + i]": term for row, term in enumerate(terms)}
    body = statements(results, lambda var: f"in[{rows[var]} * stride + i]", "double", scalars)
    return Pointwise(name, list(rows), len(terms)), body
