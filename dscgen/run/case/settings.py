"""What a case says beyond its problem: how long to run, how, and what to write."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dscgen.mesh import Mesh
from dscgen.problem import Problem
from dscgen.run.case.document import Table, as_count, as_flag, as_positive, converted
from dscgen.support.errors import InputError, brief, require_known

_GOALS = ("end", "steps", "steady", "frequency")


@dataclass(frozen=True)
class Time:
    """Exactly one of `end`, `steps`, `steady` and `frequency` is set."""

    end: float | None = None
    steps: int | None = None
    steady: bool = False
    frequency: float | None = None
    step: float | None = None
    force: bool = False
    """Take `step` even if it is known to be unstable."""

    def __post_init__(self) -> None:
        goals = [goal for goal in _GOALS if getattr(self, goal)]
        if len(goals) != 1:
            raise InputError(
                "give one of end, steps, steady = true and frequency"
                + (f", not {' and '.join(goals)} together." if goals else ".")
            )


@dataclass(frozen=True)
class Output:
    """An interval that is an `int` counts steps, and one that is a `float` seconds."""

    fields: tuple[str, ...] | None = None
    """None stands for all."""
    every: int | float | None = None
    checkpoint_every: int | float | None = None


@dataclass(frozen=True)
class Case:
    path: Path
    problem: Problem
    precision: str
    form: str | None
    time: Time
    output: Output

    @property
    def mesh(self) -> Mesh:
        return self.problem.mesh

    @property
    def scheme_name(self) -> str:
        return self.problem.scheme.name


def read_time(table: Table) -> Time:
    numbers = dict.fromkeys(("end", "frequency", "step"), as_positive)
    return Time(**converted(table, **numbers, steps=as_count, steady=as_flag, force=as_flag))


def read_output(table: Table, outputs: Collection[str]) -> Output:
    def as_fields(value: Any) -> tuple[str, ...]:
        if not isinstance(value, list):
            raise InputError(f"expected a list of names in square brackets, not {brief(value)}.")
        require_known("field", value, outputs)
        return tuple(dict.fromkeys(value))

    def as_interval(value: Any) -> int | float:
        return as_count(value) if isinstance(value, int) else as_positive(value)

    return Output(
        **converted(table, fields=as_fields, every=as_interval, checkpoint_every=as_interval)
    )
