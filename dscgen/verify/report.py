"""What a verification found."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from dscgen.mesh.base import Mesh
from dscgen.mesh.geometry import place
from dscgen.support.arrays import Array

_FAILURES_SHOWN = 4


class Finding(NamedTuple):
    """The largest relative error of something. If it is too large, where it first was so."""

    error: float
    subject: str
    source: str | None = None
    step: int | None = None
    cell: int | None = None
    face: int | None = None


@dataclass(frozen=True)
class Check:
    """One leg of one trial: `residual`, `forms`, `kernel` or `threads`.

    `subject` is the worst equation or array, `source` its `file:line`, and `face` a local number.
    """

    trial: str
    leg: str
    precision: str
    tolerance: float
    error: float
    subject: str
    source: str | None = None
    step: int | None = None
    cell: int | None = None
    face: int | None = None
    centre: str | None = None

    @property
    def passed(self) -> bool:
        return self.error <= self.tolerance

    def __str__(self) -> str:
        cell = None if self.cell is None else f"{self.cell} at {self.centre}"
        parts = {"step": self.step, "cell": cell, "face": self.face}
        where = [f"{name} {value}" for name, value in parts.items() if value is not None]
        lines = [
            f"{self.leg}: {self.error:.1e} against {self.tolerance:.1e} allowed ({self.trial})",
            ": ".join(filter(None, (self.source, self.subject))),
            ", ".join(where),
        ]
        return "\n    ".join(filter(None, lines))


def located(errors: Array, tolerance: float) -> tuple[float, int, int]:
    """The largest of `[step, place]`, and the worst place of the first step that fails."""
    errors = np.where(np.isnan(errors), np.inf, errors)
    by_step = errors.max(axis=1)
    row = int(np.argmax(by_step > tolerance if by_step.max() > tolerance else by_step))
    return float(by_step.max()), row, int(errors[row].argmax())


def relative(difference: Any, size: Any) -> Array:
    with np.errstate(all="ignore"):
        return np.where(difference == 0, 0.0, np.abs(difference) / size)


def checked(
    findings: Iterable[Finding], mesh: Mesh, trial: str, leg: str, precision: str, tolerance: float
) -> Check:
    """The earliest failure, which is likely the cause of the others, or else the largest error."""
    found = list(findings)
    largest = max(found, key=lambda finding: finding.error)
    failed = [finding for finding in found if finding.error > tolerance]
    shown = min(failed, key=lambda f: np.inf if f.step is None else f.step, default=largest)
    centre = None if shown.cell is None else place(mesh.centres(np.array([shown.cell]))[0])
    return Check(trial, leg, precision, tolerance, largest.error, *shown[1:], centre)


@dataclass(frozen=True, repr=False)
class Verification:
    """It is true if all its `checks` passed, and prints as a table with the failures below."""

    scheme: str
    checks: tuple[Check, ...]

    @property
    def failures(self) -> list[Check]:
        return [check for check in self.checks if not check.passed]

    @property
    def passed(self) -> bool:
        return not self.failures

    @property
    def residual(self) -> float | None:
        """The largest relative residual of the spec's equations."""
        return self._largest("residual", "float64")

    @property
    def kernel_error(self) -> float | None:
        """The largest relative difference from the interpreter in float64; None with no kernel."""
        return self._largest("kernel", "float64")

    @property
    def kernel_error_float32(self) -> float | None:
        return self._largest("kernel", "float32")

    def _largest(self, leg: str, precision: str) -> float | None:
        errors = (c.error for c in self.checks if (c.leg, c.precision) == (leg, precision))
        return max(errors, default=None)

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        legs = list(dict.fromkeys(check.leg for check in self.checks))
        width = max(len(check.trial) for check in self.checks)
        lines = [" " * width + "".join(f"{leg:>10}" for leg in legs)]
        for trial, group in groupby(self.checks, lambda check: check.trial):
            entries = {check.leg: _entry(check) for check in group}
            lines.append(trial.ljust(width) + "".join(f"{entries.get(x, '-'):>10}" for x in legs))
        lines += [f"\n{failure}" for failure in self.failures[:_FAILURES_SHOWN]]
        verdict = "passed" if self else f"FAILED {len(self.failures)} of {len(self.checks)} checks"
        if "kernel" not in legs:
            verdict += " (no kernel was compiled)"
        return "\n".join([*lines, f"\n{self.scheme}: {verdict}"])


def _entry(check: Check) -> str:
    if check.leg == "threads":
        return "same" if check.passed else "! differ"
    return f"{'' if check.passed else '! '}{check.error:.1e}"
