"""The C of one loop of a plan."""

from collections.abc import Callable, Sequence
from typing import Any

from dscgen.codegen.emit.lockstep import lockstep_statements
from dscgen.codegen.emit.printer import Scalars, statements
from dscgen.codegen.plan.plan import Loop
from dscgen.ir.variables import Role, Var


def printed(
    loop: Loop,
    place: Callable[[Var], str],
    stored: Callable[[int], str],
    c_type: str,
    scalars: Scalars,
    targets: Sequence[str] | None = None,
) -> dict[str, Any]:
    """Prints a loop's `body`, its `lockstep` form and its `clock` for the templates.

    Args:
        loop: What to print.
        place: Gives the C for a field value.
        stored: Gives the C for the coefficient at a position.
        c_type: That of the body's arithmetic.
        scalars: Collects the numbers to read at run time. The `input_value`s stand before them.
        targets: Where the results go, if not to their own places.
    """

    def load(var: Var) -> str:
        if var.role == Role.CELL_CONSTANT:
            return stored(var.at[0])
        return f"now[{var.at[0]}]" if var.role == Role.TIME else place(var)

    targets = [place(var) for var in loop.results] if targets is None else targets
    results = dict(zip(targets, loop.results.values(), strict=True))
    clock = {f"now[{i}]": term for i, term in enumerate(loop.clock)}
    return {
        "body": statements(results, load, c_type, scalars),
        "lockstep": lockstep_statements(results, load, c_type, scalars),
        "clock": statements(
            clock, lambda v: f"k[{-1 - v.at[0]}]" if v.at else "t", "double", scalars
        ),
        "clock_count": max(1, len(clock)),
        "coefficient_count": len(loop.coefficients),
    }
