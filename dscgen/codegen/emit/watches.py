"""The C that reduces and transforms outputs: a small library that a kernel calls as it steps."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from dscgen.codegen.emit.kernel import printed
from dscgen.codegen.emit.printer import Scalars
from dscgen.codegen.emit.render import C_TYPES, render
from dscgen.codegen.plan.plan import Loop, Plan
from dscgen.ir.variables import Role, Var

TRANSFORM = "transform"
THREAD_STRIDE = 16  # between the extremes of two threads, which must share no cache line


def sample(row: int) -> Var:
    """One of the values at a place from which its outputs follow."""
    return Var(Role.MEMORY, "sample", (row,))


class WatchFunction(NamedTuple):
    """Applies an `operation` to the results of a loop over `sample`s.

    A transform has two results, its real and imaginary part. The first coefficient of each place,
    before the loop's own, is its weight.
    """

    results: tuple[Any, ...]
    clock: tuple[Any, ...]
    coefficient_count: int
    operation: str
    gathered_rows: int
    """The number of samples that are looked up by index, or 0 if they come from a sweep."""

    @property
    def bare_row(self) -> int | None:
        """The sample that it adds up as it is, if that is all it does."""
        term = self.results[0]
        is_bare = self.operation == "sum" and term.op == "var" and term.value.role == Role.MEMORY
        return term.value.at[0] if is_bare else None

    @classmethod
    def of(cls, loop: Loop, operation: str, gathered_rows: int) -> "WatchFunction":
        """Returns the function that serves this loop, and any that differs only in coefficients."""
        results = tuple(loop.results.values())
        return cls(results, loop.clock, len(loop.coefficients), operation, gathered_rows)


def emit_watches(
    plan: Plan, functions: Sequence[WatchFunction], vector_bytes: int
) -> tuple[str, str, list[float]]:
    """Returns the library's source and declarations, and the numbers that it reads at run time."""
    scalars, texts = Scalars(), []
    for function in functions:
        form = (
            "values[at[{} * LANES + lane]]"
            if function.gathered_rows
            else "values[{} * LANES + lane]"
        )
        loop = Loop(
            {sample(i): term for i, term in enumerate(function.results)}, (), function.clock
        )
        text = printed(
            loop,
            lambda var, form=form: form.format(var.at[0]),  # type: ignore[misc]
            lambda position: f"c[{1 + position} * LANES + lane]",
            "double",
            scalars,
            [f"const double {name}" for name in ("value", "imaginary")[: len(loop.results)]],
        )
        # The function has a clock and a count of coefficients too, so the keys are named.
        code = {key: text[key] for key in ("body", "clock", "clock_count")}
        texts.append(function._asdict() | code | {"bare_row": function.bare_row})
    values = {
        "real": C_TYPES[plan.precision],
        "lanes": plan.lanes,
        "width": vector_bytes // 8,
        "thread_stride": THREAD_STRIDE,
        "watched": len(plan.watched),
        "functions": texts,
    }
    declarations = render("fitted/watches.h.j2", **values)
    source = render("fitted/watches.c.j2", declarations=declarations, **values)
    return source, declarations, scalars.values
