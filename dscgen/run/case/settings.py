"""What a case says beyond its problem: how long to run, how, and what to write."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dscgen.mesh import Mesh
from dscgen.problem import Problem
from dscgen.run.case.document import (
    Table,
    as_count,
    as_flag,
    as_interval,
    as_positive,
    as_real,
    as_text,
    converted,
    required,
)
from dscgen.support.errors import InputError, brief, require_known

_GOALS = ("end", "steps", "steady", "frequency", "frequencies", "modes")
METHODS = ("auto", "explicit", "implicit")
_MOST_FREQUENCIES = 1_000_000  # a Touchstone file of more is a slip of the keyboard


@dataclass(frozen=True)
class Time:
    """The table `[time]`: what a run is to find.

    Exactly one of `end`, `steps`, `steady`, `frequency`, `frequencies` and `modes` is set.
    """

    end: float | None = None
    steps: int | None = None
    steady: bool = False
    frequency: float | None = None
    step: float | None = None
    force: bool = False
    """Take `step` even if it is known to be unstable."""
    method: str = "auto"
    """One of `METHODS`. With `step` or `steps`, "auto" is explicit."""
    tolerance: float | None = None
    """Of an implicit run, relative to each field's range, or of a solver."""
    modes: int | None = None
    above: float | None = None
    """The frequency from which `modes` are counted."""
    frequencies: tuple[float, ...] | None = None
    """In rising order."""

    def __post_init__(self) -> None:
        goals = [goal for goal in _GOALS if getattr(self, goal)]
        if len(goals) != 1:
            raise InputError(
                "give one of end, steps, steady = true, frequency, frequencies and modes"
                + (f", not {' and '.join(goals)} together." if goals else ".")
            )
        require_known("method", [self.method], METHODS)
        if self.above is not None and not self.modes:
            raise InputError("above says where modes are sought. Give modes too, or leave it out.")
        if self.method == "implicit" and self.steps and not self.step:
            raise InputError("implicit steps have no length of their own. Give end, or a step.")
        if self.tolerance is not None and not 0 < self.tolerance < 1:
            raise InputError(f"tolerance is relative, so below 1, not {self.tolerance:g}.")

    @property
    def is_transient(self) -> bool:
        """Whether the run steps through time, and does not solve for a state."""
        return bool(self.end or self.steps)


@dataclass(frozen=True)
class Output:
    """The table `[output]`. An interval that is an `int` counts steps, and a `float` seconds."""

    fields: tuple[str, ...] | None = None
    """None stands for all."""
    every: int | float | None = None
    checkpoint_every: int | float | None = None
    probes_every: int | float | None = None
    """None stands for every step."""
    balance: bool = False
    """Whether even a long explicit run adds up what passes its walls."""
    pictures: bool = True


@dataclass(frozen=True)
class Case:
    """A problem, with how it is to be run and what is to be written."""

    path: Path
    problem: Problem
    precision: str
    form: str | None
    time: Time
    output: Output
    far_fields: tuple[float, ...] = ()
    """The frequencies at which the far field is wanted."""

    @property
    def mesh(self) -> Mesh:
        return self.problem.mesh

    @property
    def scheme_name(self) -> str:
        return self.problem.scheme.name


def read_time(table: Table) -> Time:
    """Reads the table `[time]`."""
    return Time(
        **converted(
            table,
            **dict.fromkeys(("end", "frequency", "step", "tolerance"), as_positive),
            **dict.fromkeys(("steps", "modes"), as_count),
            **dict.fromkeys(("steady", "force"), as_flag),
            method=as_text,
            above=_as_lowest_frequency,
            frequencies=_as_frequencies,
        )
    )


def _as_lowest_frequency(value: Any) -> float:
    if (frequency := as_real(value)) < 0:
        raise InputError(f"expected a frequency of 0 or more, not {frequency:g}.")
    return frequency


def _as_frequencies(value: Any) -> tuple[float, ...]:
    hint = "Give a list, or { from = 8e9, to = 12e9, count = 41 }."
    if isinstance(value, list) and value:
        return tuple(sorted(set(map(as_positive, value))))
    if not isinstance(value, dict):
        raise InputError(f"{brief(value)} names no frequencies. {hint}")
    converters = {"from": as_positive, "to": as_positive, "count": as_count}
    span = converted(value, **converters)
    first, last, count = (required(span, key, hint) for key in converters)
    if last < first or (count == 1) != (first == last):
        raise InputError(
            f"{count} frequencies cannot run from {first:g} to {last:g} Hz. "
            "Give a from that is below to, and a count of 2 or more."
        )
    if count > _MOST_FREQUENCIES:
        raise InputError(f"count is {count:,}. Give at most {_MOST_FREQUENCIES:,}.")
    return tuple(np.linspace(first, last, count).tolist())


def read_output(table: Table, outputs: Collection[str]) -> Output:
    """Reads the table `[output]`, whose fields must be among `outputs`."""

    def as_fields(value: Any) -> tuple[str, ...]:
        if not isinstance(value, list):
            raise InputError(f"expected a list of names in square brackets, not {brief(value)}.")
        require_known("field", value, outputs)
        return tuple(dict.fromkeys(value))

    intervals = dict.fromkeys(("every", "checkpoint_every", "probes_every"), as_interval)
    flags = dict.fromkeys(("balance", "pictures"), as_flag)
    return Output(**converted(table, fields=as_fields, **flags, **intervals))
