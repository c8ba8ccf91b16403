"""What a verification found."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from dscgen.mesh.base import Mesh
from dscgen.mesh.geometry import place
from dscgen.support.arrays import Array
from dscgen.verify.consistency.verdict import Consistency

_LEGS = ("residual", "forms", "kernel", "threads", "generated", "solvers", "implicit")
_FAILURES_SHOWN = 4  # later ones mostly repeat the first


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
    """One comparison in one trial.

    Attributes:
        trial: The mesh, values, form and precision.
        leg: `residual`, `forms`, `kernel`, `threads`, `generated`, `solvers` or `implicit`.
        precision: `float64` or `float32`.
        tolerance: The largest relative error that passes.
        error: The largest relative error.
        subject: The equation or array that failed first, or else the worst.
        source: The equation's `file:line`.
        step: When it was so.
        cell: Where it was so.
        face: That cell's own number of the face.
        centre: The cell's coordinates.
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
        """Whether the error is within the tolerance."""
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
    """Return the largest of `[step, place]`, and the worst place of the first step that fails."""
    errors = np.where(np.isnan(errors), np.inf, errors)
    by_step = errors.max(axis=1)
    row = int(np.argmax(by_step > tolerance if by_step.max() > tolerance else by_step))
    return float(by_step.max()), row, int(errors[row].argmax())


def relative(difference: Any, size: Any) -> Array:
    """Return the magnitude of a difference over a size, with no error where both are zero."""
    with np.errstate(all="ignore"):
        return np.where(difference == 0, 0.0, np.abs(difference) / size)


def checked(
    findings: Iterable[Finding], mesh: Mesh, trial: str, leg: str, precision: str, tolerance: float
) -> Check:
    """Report the earliest failure, the likely cause of the others, or else the largest error."""
    found = list(findings)
    largest = max(found, key=lambda finding: finding.error)
    failed = [finding for finding in found if finding.error > tolerance]
    shown = min(failed, key=lambda f: np.inf if f.step is None else f.step, default=largest)
    centre = None if shown.cell is None else place(mesh.centres(np.array([shown.cell]))[0])
    return Check(trial, leg, precision, tolerance, largest.error, *shown[1:], centre)


@dataclass(frozen=True, repr=False)
class Verification:
    """What `verify` found. It is true if all passed, and prints as a table with the failures below.

    Attributes:
        scheme: The scheme's name.
        checks: Each comparison of each trial.
        limits: The scheme's consistency, in each dimension.
        warnings: What is doubtful, but no failure.
    """

    scheme: str
    checks: tuple[Check, ...]
    limits: tuple[Consistency, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def failures(self) -> list[Check]:
        """The checks whose error is above their tolerance."""
        return [check for check in self.checks if not check.passed]

    @property
    def passed(self) -> bool:
        """Whether no check failed, and the scheme does not contradict the equations it states."""
        return not self.failures and all(limit.passed for limit in self.limits)

    @property
    def consistent(self) -> bool | None:
        """Whether the scheme has one limit on all cells that it allows, or None if undecided.

        If the spec states its differential equations, the limit must be those.
        """
        verdicts = [limit.consistent for limit in self.limits]
        return False if False in verdicts else None if None in verdicts or not verdicts else True

    @property
    def order(self) -> float | None:
        """The lowest power of `h` in the error of a consistent scheme."""
        return min(limit.order or 0 for limit in self.limits) if self.consistent else None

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
        """The same in float32."""
        return self._largest("kernel", "float32")

    @property
    def generated_error(self) -> float | None:
        """The same of the C that `generate` writes, in float64."""
        return self._largest("generated", "float64")

    @property
    def solver_error(self) -> float | None:
        """The same of the steady state and the state at one frequency, if either was found."""
        return self._largest("solvers", "float64")

    def _largest(self, leg: str, precision: str) -> float | None:
        errors = (c.error for c in self.checks if (c.leg, c.precision) == (leg, precision))
        return max(errors, default=None)

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        legs = [leg for leg in _LEGS if any(check.leg == leg for check in self.checks)]
        width = max(len(check.trial) for check in self.checks)
        lines = [" " * width + "".join(f"{leg:>10}" for leg in legs)]
        for trial, group in groupby(self.checks, lambda check: check.trial):
            entries = {check.leg: _entry(check) for check in group}
            lines.append(trial.ljust(width) + "".join(f"{entries.get(x, '-'):>10}" for x in legs))
        lines += [f"\n{failure}" for failure in self.failures[:_FAILURES_SHOWN]]
        lines += (
            ["", *map(str, self.limits), *self.warnings] if self.limits or self.warnings else []
        )
        return "\n".join([*lines, f"\n{self.scheme}: {self._verdict()}"])

    def _verdict(self) -> str:
        if self.failures:
            verdict = f"FAILED {len(self.failures)} of {len(self.checks)} checks"
        elif not self.passed:
            place = next(limit.stated for limit in self.limits if not limit.passed)
            verdict = f"FAILED: it does not approximate the equations stated at {place}"
        else:
            verdict = "passed" + ", but WARNING: it is inconsistent" * (self.consistent is False)
        is_compiled = any(check.leg in ("kernel", "generated") for check in self.checks)
        return verdict if is_compiled else f"{verdict} (no kernel was compiled)"


def _entry(check: Check) -> str:
    if check.leg == "threads":
        return "same" if check.passed else "! differ"
    return f"{'' if check.passed else '! '}{check.error:.1e}"
