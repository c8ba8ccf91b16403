"""Whether a scheme is consistent, and of which order."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dscgen.ir.graph import variables
from dscgen.ir.terms import ONE
from dscgen.verify.consistency.coefficients import Undecided
from dscgen.verify.consistency.elimination import NoLimit
from dscgen.verify.consistency.jets import written
from dscgen.verify.consistency.limit import Limit, limit_of, step_weights
from dscgen.verify.consistency.manufactured import HIGHEST_ORDER, Error, Experiment
from dscgen.verify.consistency.shapes import CUBES, RECTANGLES
from dscgen.verify.consistency.subject import Claim, Subject
from dscgen.verify.record import field_of

# For equations that branch: tries with values of either sign, then draws over more decades, of
# which those few are tried that take a new branch.
_SIGNED_TRIES, _DRAWS, _FURTHER_TRIES = 3, 24, 4


@dataclass(frozen=True)
class Consistency:
    """What a scheme in one dimension tends to, compared with what it should.

    Attributes:
        dimension: That of the cells.
        consistent: True or false, or None if it could not be decided.
        stated: Where the spec states its equations. If nowhere, those on cubes are the measure.
        order: The power of `h` in the error, with `tau` proportional to `h ** time_weight`.
        time_weight: 1 for waves and advection, 2 for diffusion.
        cells: The most general shape that the spec allows, on which the order was measured.
        reason: Why it is not consistent, or why that is undecided.
        notes: Limits of the result.
    """

    dimension: int
    consistent: bool | None
    stated: str | None
    order: float | None = None
    time_weight: int | None = None
    cells: str | None = None
    reason: str | None = None
    notes: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        """False only if the scheme does not approximate the equations that it states."""
        return self.consistent is not False or self.stated is None

    def __str__(self) -> str:
        head, notes = f"{self.dimension}-D: ", "".join(f"\n    {note}" for note in self.notes)
        if self.consistent is None:
            return f"{head}consistency is undecided: {self.reason}"
        if not self.consistent:
            return (
                f"{head}{'INCONSISTENT' if self.stated else 'WARNING, INCONSISTENT'}: {self.reason}"
            )
        aim = " with the stated equations" if self.stated else ""
        more = " or more" if self.order == HIGHEST_ORDER + 1 else ""
        path = "h" if self.time_weight == 1 else f"h^{self.time_weight}"
        order = f"order {self.order:g}{more} on {self.cells} cells, with tau ~ {path}"
        return f"{head}consistent{aim}, {order}{notes}"


class Examination:
    """Decides on one scheme in one dimension, and keeps what that was found from.

    Attributes:
        result: The verdict.
        trial: The equations and the experiment with which the order was measured.
    """

    def __init__(self, subject: Subject, seed: int = 0) -> None:
        self._subject, self._seed = subject, seed
        self._limit: Limit | Undecided | None = None
        self.trial: tuple[Claim, Experiment] | None = None
        place = subject.statement.place if subject.statement else None
        self._blank = Consistency(subject.dimension, None, place)
        try:
            with np.errstate(all="ignore"):
                self.result = self._stated(subject.claim) if subject.claim else self._unstated()
        except Undecided as reason:
            self.result = replace(self._blank, reason=f"{reason}.")

    @property
    def limit(self) -> Limit:
        """The equations on cubes.

        Raises:
            Undecided: If they cannot be derived.
        """
        if self._limit is None:
            try:
                with np.errstate(all="ignore"):
                    self._limit = limit_of(self._subject)
            except Undecided as reason:
                self._limit = reason
        if isinstance(self._limit, Undecided):
            raise self._limit
        return self._limit

    def _stated(self, claim: Claim) -> Consistency:
        subject = self._subject
        uniform = set(map(field_of, variables([subject.lattice.time_step or ONE])))
        every = subject.lattice.parameter_names - uniform
        result = self._compared(claim, Experiment(subject, varying=every, seed=self._seed))
        # Whoever writes `D * laplacian(u)` means a uniform D.
        inner = every & claim.differentiated
        if not result.consistent and inner != every:
            second = self._compared(claim, Experiment(subject, varying=inner, seed=self._seed))
            note = f"The equations hold only where {', '.join(sorted(every - inner))} do not vary."
            return replace(second, notes=(*second.notes, note)) if second.consistent else second
        return result

    def _unstated(self) -> Consistency:
        limit = self.limit
        if limit.fault:
            return replace(self._blank, consistent=False, reason=limit.fault)
        claim = limit.jets.claim(limit.residuals)
        result = self._compared(
            claim, Experiment(self._subject, is_isotropic=True, seed=self._seed)
        )
        hidden = {name for name, _ in limit.jets.held_by(limit.residuals).values()}
        if result.consistent is False and hidden & limit.jets.auxiliary.keys():
            raise Undecided(
                "its limit holds unknowns that no case sees, whose meaning may depend on the "
                "cells. State the equations with s.pde"
            )
        return result

    def _compared(self, claim: Claim, experiment: Experiment) -> Consistency:
        experiment = experiment.allowed()
        try:
            found = self._first_path(claim, experiment)
            is_doubtful = found is not None and found[1].order <= 0
        except Undecided:
            is_doubtful = True
        if is_doubtful:  # round-off could spoil one experiment, but not two
            experiment = replace(experiment, seed=experiment.seed + 1).allowed()
            found = self._first_path(claim, experiment)
        if found and found[1].order > 0:
            found = min([found, *self._other_branches(claim, found[0])], key=_merit)
        if found is None or found[1].order <= 0:
            reason = self._diagnosis(claim, found[0] if found else experiment, found and found[1])
            return replace(
                self._blank, consistent=False, cells=self._cells(experiment), reason=reason
            )
        experiment, error = found
        self.trial = claim, experiment
        return replace(
            self._blank,
            consistent=True,
            order=_plain(min(error.order, HIGHEST_ORDER + 1)),
            time_weight=experiment.time_weight,
            cells=self._cells(experiment),
            notes=self._notes(claim, experiment),
        )

    def _first_path(
        self, claim: Claim, experiment: Experiment, least: int = 1
    ) -> tuple[Experiment, Error] | None:
        """The first with smooth solutions, or the next if only that satisfies the equations."""
        found: list[tuple[Experiment, Error]] = []
        for weight in (x for x in step_weights(self._subject) if x >= least):
            tried = replace(experiment, time_weight=weight)
            try:
                found.append((tried, tried.error(claim)))
            except NoLimit:
                continue
            except Undecided:
                if not found:
                    raise
                break
            if found[-1][1].order > 0:
                return found[-1]
            if len(found) == 2:
                break
        return found[0] if found else None

    def _other_branches(self, claim: Claim, first: Experiment) -> list[tuple[Experiment, Error]]:
        """A branch in which nothing flows may allow a longer step than the others do."""
        if not self._subject.lattice.switches:
            return []
        found, taken, left = [], first.branches(), _SIGNED_TRIES + _FURTHER_TRIES
        for k in range(_SIGNED_TRIES + _DRAWS):
            spread = 0 if k < _SIGNED_TRIES else 1 if k < _DRAWS / 2 else 2
            tried = replace(first, is_signed=True, spread=spread, seed=first.seed + 2 + k)
            with suppress(Undecided):  # as with the root of a negative field
                if not spread or (left and not tried.branches() <= taken):
                    left, tried = left - 1, tried.allowed()
                    if path := self._first_path(claim, tried, first.time_weight):
                        found.append(path)
                        taken |= tried.branches()
        return found

    def _cells(self, experiment: Experiment) -> str:
        name = experiment.shape.name
        return name.replace("cubic", "square") if self._subject.dimension == 2 else name

    def _notes(self, claim: Claim, experiment: Experiment) -> tuple[str, ...]:
        subject, notes = self._subject, []
        if held := sorted({name.partition(".")[0] for name in subject.held}):
            notes.append(f"Held at their defaults: {', '.join(held)}.")
        if experiment.time_weight > step_weights(subject)[0]:
            try:
                replace(experiment, time_weight=experiment.time_weight - 1).error(claim)
                notes.append("With longer steps than that it tends to other equations.")
            except (NoLimit, Undecided):
                pass
        return tuple(notes)

    def _diagnosis(self, claim: Claim, experiment: Experiment, error: Error | None) -> str:
        def holds(tried: Experiment) -> bool:
            found = self._first_path(claim, tried)
            return found is not None and found[1].order > 0

        uniform, shape = replace(experiment, varying=()), self._cells(experiment)
        if error and experiment.varying and holds(uniform):
            names = ", ".join(sorted(experiment.varying))
            return f"{error.equation} holds only where {names} do not vary from cell to cell."
        if experiment.shape != CUBES and holds(replace(uniform, shape=CUBES)):
            good = replace(uniform, shape=RECTANGLES)
            good = good if holds(good) else replace(uniform, shape=CUBES)
            outcome = f"{error.equation} does not hold" if error else "there is no limit"
            return (
                f"the limit depends on the cells' shape. On {shape} cells {outcome}, though it "
                f"does on equal {self._cells(good)} ones along the axes. Mend the equations, or "
                "exclude such cells with s.require."
            )
        if self._subject.statement is None:
            raise Undecided("the limit that was derived could not be confirmed")
        try:
            limit = self.limit
        except Undecided:
            return f"{error.equation} does not hold." if error else "it has no limit."
        lines = "".join(f"\n        {written(limit.jets.equation(x))}" for x in limit.residuals)
        head = limit.fault or (f"{error.equation} does not hold." if error else "it has no limit.")
        return f"{head} Even on equal cells of one material, the scheme approximates{lines}"


def _merit(path: tuple[Experiment, Error]) -> tuple[Any, ...]:
    """Failures come first, then the lowest order among the shortest steps."""
    experiment, error = path
    return error.order > 0, -experiment.time_weight, error.order


def _plain(order: Any) -> float:
    return int(order) if order == int(order) else float(order)
