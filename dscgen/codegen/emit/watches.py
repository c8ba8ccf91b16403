"""The C that reduces and transforms outputs: a small library that a kernel calls as it steps."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from dscgen.codegen.emit.loops import printed
from dscgen.codegen.emit.printer import Scalars
from dscgen.codegen.emit.render import C_TYPES, render
from dscgen.codegen.plan.plan import LINE_BYTES, Loop, Plan
from dscgen.ir.variables import Role, Var

TRANSFORM = "transform"


def sample(row: int) -> Var:
    """One of the values at a place from which its outputs follow."""
    return Var(Role.MEMORY, "sample", (row,))


class WatchFunction(NamedTuple):
    """Applies an `operation` to the results of a loop over `sample`s.

    A transform has two results, its real and imaginary part. The first coefficients of each place,
    before the loop's own, are its weights: one for each result, or one for a transform.
    """

    results: tuple[Any, ...]
    clock: tuple[Any, ...]
    coefficient_count: int
    operation: str
    group_rows: int
    """The rows of samples in a group of places, or of their indices."""
    is_looked_up: bool

    @property
    def weight_count(self) -> int:
        """The weights of each place."""
        return 1 if self.operation == TRANSFORM else len(self.results)

    @classmethod
    def of(cls, loop: Loop, operation: str, rows: int, is_looked_up: bool) -> "WatchFunction":
        """Returns the function that serves this loop, and any that differs only in coefficients."""
        results = tuple(loop.results.values())
        return cls(results, loop.clock, len(loop.coefficients), operation, rows, is_looked_up)


def emit_watches(
    plan: Plan, functions: Sequence[WatchFunction], vector_bytes: int
) -> tuple[str, str, list[float]]:
    """Returns the library's source and declarations, and the numbers that it reads at run time."""
    scalars, texts = Scalars(), []
    for function in functions:
        form = (
            "values[at[{} * LANES + lane]]"
            if function.is_looked_up
            else "values[{} * LANES + lane]"
        )
        loop = Loop(
            {sample(i): term for i, term in enumerate(function.results)}, (), function.clock
        )
        text = printed(
            loop,
            lambda var, form=form: form.format(var.at[0]),  # type: ignore[misc]
            f"c[({function.weight_count} + {{}}) * LANES + lane]".format,
            "double",
            scalars,
            [f"out[{i} * LANES]" for i in range(len(loop.results))],
        )
        # The function has a clock and a count of coefficients too, so the keys are named.
        code = {key: text[key] for key in ("body", "lockstep", "clock", "clock_count")}
        texts.append(function._asdict() | code | {"weight_count": function.weight_count})
    values = {
        "real": C_TYPES[plan.precision],
        "lanes": plan.lanes,
        "line_bytes": LINE_BYTES,
        "width": vector_bytes // 8,
        "functions": texts,
    }
    declarations = render("fitted/watches.h.j2", **values)
    source = render("fitted/watches.c.j2", declarations=declarations, **values)
    return source, declarations, scalars.values
