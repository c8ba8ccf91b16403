"""Several parts in motion together."""

import math
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from dscgen.mesh.base import Mesh
from dscgen.mesh.ownership import OwnershipMap
from dscgen.problem.problem import Problem
from dscgen.solvers.coupling.member import Member, Settings, Stepping
from dscgen.solvers.coupling.part import Part, require_positive
from dscgen.solvers.coupling.solved import Solved, settle
from dscgen.solvers.coupling.stepped import Stepped, common_step, dividing
from dscgen.solvers.coupling.swings import SwingWatch
from dscgen.solvers.coupling.wiring import CLOCK, LONE, Offers, Wiring, qualified
from dscgen.solvers.solution import Solution
from dscgen.support.arrays import Array
from dscgen.support.communicator import collective
from dscgen.support.errors import Diverged, InputError, inside, unknown_name

# Inputs that are held over a step are no better than a percent anyway.
_TOLERANCE = {"stepping": 1e-2, "steady": 1e-6}

_together = collective(lambda coupled: coupled.wiring.mesh.communicator)


class Coupled:
    """Runs named parts whose values may read probes and outputs, such as `"field.loss"`.

    If no part steps, they are solved until they agree, and the result can be read at once.

    Args:
        parts: On one mesh, or on subsets of it. A problem stands for a part that steps. One part
            alone, whose values read its own probes, needs no name.
        step: The coupled step. By default it is the longest that a part takes, shortened to
            divide `end`. It is at most a hundredth of `end` if all steps are implicit, or if a
            part that is solved reads the others.
        end: The time that is to be reached, if it is known.
        every: The coupled steps between exchanges or, as a float, the seconds.
        tolerance: The relative change in a value for which a part is solved again, or restarted
            with new materials. By default 0.01, or 1e-6 if no part steps.
        precision: Of explicit steps: "float64" or "float32".
        backend: "c" or "interpreter".
        threads: For compiled kernels.
        force: Take a part's step even if it is known to be unstable.
        mesh: The one from which all parts' were taken. By default the smallest such.

    Raises:
        InputError: If a name stands for nothing, or for nothing where it is used.
        RunError: If parts that are solved do not come to agree.

    >>> from dscgen import box_mesh
    >>> oven = Problem("heat", box_mesh([2, 2], [1, 1])).with_probe("sensor", "T", at=[0.5, 0.5])
    >>> oven = oven.with_material(conductivity=1, heat_capacity=1, power="10 * (sensor < 0.15)")
    >>> Coupled(oven, step=0.01, backend="interpreter").advance(3)[:, 1].round(6).tolist()
    [0.1, 0.2, 0.2]
    """

    def __init__(
        self,
        parts: Mapping[str, Part | Problem] | Part | Problem,
        *,
        step: float | None = None,
        end: float | None = None,
        every: int | float = 1,
        tolerance: float | None = None,
        precision: str = "float64",
        backend: str = "c",
        threads: int | None = None,
        force: bool = False,
        mesh: Mesh | None = None,
    ) -> None:
        require_positive(step=step, end=end, tolerance=tolerance)
        if not isinstance(every, Integral | float) or not 0 < every < math.inf:
            raise InputError(
                f"every must be a whole number of steps from 1, or a time, not {every!r}."
            )
        named = parts if isinstance(parts, Mapping) else {LONE: parts}
        self.wiring: Wiring = Wiring(
            {n: p if isinstance(p, Part) else Part(p) for n, p in named.items()}, mesh
        )
        moves = step or not all(part.is_solved for part in self.wiring.parts.values())
        self._tolerance: float = tolerance or _TOLERANCE["stepping" if moves else "steady"]
        self._interval = every
        self.steps: int = 0
        self._start(Settings(self._tolerance, precision, backend, threads, force, end), step, end)

    @_together
    def _start(self, settings: Settings, step: float | None, end: float | None) -> None:
        for name, part in self.wiring.parts.items():  # before any is solved
            with inside(f"part {name!r}") if name else nullcontext():
                part.problem.check_own_values(end)
        self.wiring.warn_of_unread_walls()
        self._offers = offers = self.wiring.first_offers()
        self._members = _members(self.wiring, settings, offers)
        self._solved = [m for m in self._members.values() if isinstance(m, Solved)]
        self._stepped = [m for m in self._members.values() if isinstance(m, Stepping)]
        is_followed = any(member.inputs for member in self._solved)
        self.time_step = common_step(self._stepped, step, end, is_followed)
        if self._stepped:
            self.require_step()
        for member in self._stepped:
            own = member.time_step
            member.start(dividing(self.time_step, own) if member.is_step_free else own, offers)
            offers.update(member.offers())
        settle(self._solved, self.wiring, offers, self._tolerance, 0)
        self._swings = SwingWatch(self.wiring, offers)

    def __repr__(self) -> str:
        return f"<Coupled {', '.join(self._members)} at step {self.steps:,}>"

    @property
    def mesh(self) -> Mesh:
        """The mesh on which `field` and `wall_field` give values: it has all parts' walls."""
        return self.wiring.mesh

    @property
    def _every(self) -> int:
        if isinstance(self._interval, float):
            return max(1, round(self._interval / self.time_step))
        return int(self._interval)

    @property
    def time(self) -> float:
        """The time reached, in seconds."""
        return self.steps * self.time_step

    @property
    def groups(self) -> dict[str, tuple[str, tuple[str, ...]]]:
        """Each probe's output and columns. An amplitude has columns `.re` and `.im`."""
        return {
            probe: (qualified(name, output), columns)
            for name, member in self._members.items()
            for probe, (output, columns) in member.groups.items()
        }

    @property
    def columns(self) -> list[str]:
        """The headings of the probes' columns, part by part."""
        return [column for _, columns in self.groups.values() for column in columns]

    @property
    def summary(self) -> dict[str, dict[str, Any]]:
        """Each part's step and work so far. The inner tables stay up to date."""
        return {name: member.summary for name, member in self._members.items()}

    @_together
    def advance(self, steps: int, *, outputs: Iterable[str] | None = None) -> Array:
        """Take coupled steps, and return a row for each: the time, then the `columns`.

        Args:
            steps: How many.
            outputs: Those that `field` is to give afterwards. By default, all.

        Raises:
            InputError: If there is no step, or an input takes a value out of its bounds.
            Diverged: If a part's fields leave all bounds.
        """
        if not isinstance(steps, Integral) or steps < 0:
            raise InputError(f"the number of steps must be a whole number from 0, not {steps!r}.")
        self.require_step()
        vars(self).pop("_state", None)
        names = self.wiring.outputs if outputs is None else list(outputs)
        wanted = [
            self._found(name, self.wiring.wall_outputs | self.wiring.outputs) for name in names
        ]
        rows, goal = [np.zeros((0, 1 + len(self.columns)))], self.steps + steps
        while self.steps < goal:
            count = min(goal - self.steps, self._every - self.steps % self._every)
            try:
                rows.append(self._stretch(count if self._is_in_step else 1, wanted))
            except Diverged as error:
                error.rows = np.concatenate(rows)
                raise
        return np.concatenate(rows)

    def require_step(self) -> None:
        """Refuse a run in time if nothing says how long its steps are."""
        if not self.time_step and self._stepped:
            raise InputError("implicit parts set no coupled step. Give a step or an end.")
        if not self.time_step:
            raise InputError("no part steps through time. Give a step, or ask for a steady state.")

    def probe_row(self) -> Array:
        """Return the time and the `columns` now."""
        return np.concatenate([[self.time], *(m.probe_values() for m in self._members.values())])

    def field(self, name: str) -> Array:
        """Return an output now, as `[cell]` or `[cell, component]`, with NaN outside its part.

        Args:
            name: Such as `"thermal.T"`.

        Raises:
            InputError: If there is no such output, or the last step did not keep it.
        """
        return self._on_mesh(*self._found(name, self.wiring.outputs), on_walls=False)

    def wall_field(self, name: str) -> Array:
        """Return a wall output now, on `mesh.boundary_faces`, with NaN off its part's walls.

        Args:
            name: Such as `"field.outflow"`.

        Raises:
            InputError: If there is no such wall output.
        """
        return self._on_mesh(*self._found(name, self.wiring.wall_outputs), on_walls=True)

    def solution(self, part: str) -> Solution:
        """Return the latest solution of a part that is steady or has a frequency.

        Args:
            part: Its name. The solution's `problem` has the inputs put in.

        Raises:
            InputError: If there is no such part.
        """
        solved = {member.name: member for member in self._solved}
        if part not in solved:
            raise InputError(unknown_name("steady or frequency part", part, solved))
        return solved[part].solution

    @property
    def state_names(self) -> tuple[str, ...]:
        """The arrays that with `steps` determine all later steps."""
        return tuple(self._state)

    def get_state(self, name: str) -> Array:
        """Return the array that has one of the `state_names`, or raise `InputError`."""
        if name not in (state := self._state):
            raise InputError(unknown_name("state", name, state))
        return state[name]

    def ownership_of(self, name: str) -> OwnershipMap | None:
        """Tell what the rows of an array of the state belong to, if anything."""
        member, _, key = name.partition(": ")
        if key:
            return self._members[member].ownership_of(key)
        offers = {f"offer {k}": outlet for k, outlet in enumerate(self._offers)}
        return self.wiring.ownership_of(offers[name]) if name in offers else None

    share_of = ownership_of  # its released name

    @_together
    def set_state(self, steps: int, state: Mapping[str, Array]) -> None:
        """Go on from a state. Fields of explicit parts are known again after the next step.

        Args:
            steps: The coupled steps after which it holds.
            state: All that `get_state` gave, by name.

        Raises:
            InputError: If the names are not the `state_names`.
        """
        if set(state) != set(self.state_names):
            raise InputError(f"a state of this run holds {', '.join(self.state_names)}.")
        del self._state
        self.steps, self.time_step = int(steps), float(state["step"][0])
        self._offers = {outlet: state[f"offer {k}"] for k, outlet in enumerate(self._offers)}
        self._swings = SwingWatch(self.wiring, self._offers)
        for name, member in self._members.items():
            member.restore({key: state[f"{name}: {key}"] for key in member.state()})

    @property
    def _is_in_step(self) -> bool:
        """Whether many steps can be made at once, with no mean to be taken over any."""
        return all(member.time_step == self.time_step for member in self._stepped)

    def _stretch(self, count: int, wanted: list[tuple[Member, str]]) -> Array:
        """Take steps that end no later than the next exchange."""
        times = (self.steps + 1 + np.arange(count)) * self.time_step
        is_exchange = self.steps % self._every == 0
        if is_exchange and len(self._stepped) > 1:
            times = times[:1]  # later parts take what earlier ones offer after this one step
        values: dict[Member, Array] = {m: m.probe_values()[None] for m in self._solved}
        for member in self._stepped:
            with member.named_in_errors(self.time):
                if is_exchange:
                    member.take(self.wiring.inputs(member.name, self._offers))
                outputs = [output for owner, output in wanted if owner is member]
                values[member], offers = member.advance(times, outputs)
            self._offers.update(offers)
        columns = (values[member] for member in self._members.values())
        rows = np.column_stack([times, *(np.resize(v, (len(times), v.shape[1])) for v in columns)])
        self.steps += len(times)
        if self.steps % self._every == 0:
            self._offers[CLOCK] = times[-1:]
            settle(self._solved, self.wiring, self._offers, self._tolerance, self.time)
            self._swings.look(self._offers, self.time, self._every * self.time_step)
            rows[-1] = self.probe_row()
        return rows

    def _found(self, name: str, among: Mapping[str, object]) -> tuple[Member, str]:
        if name not in among:
            raise InputError(unknown_name("output", name, among))
        part, _, output = name.rpartition(".")
        return self._members[part], output

    def _on_mesh(self, member: Member, output: str, on_walls: bool) -> Array:
        values = member.read(output, on_walls)
        return self.wiring.footprints[member.name].spread(values, self.mesh, on_walls)

    @cached_property
    def _state(self) -> dict[str, Array]:
        state = {f"offer {k}": values for k, values in enumerate(self._offers.values())}
        for name, member in self._members.items():
            state |= {f"{name}: {key}": values for key, values in member.state().items()}
        return state | {"step": np.array([self.time_step])}


def _members(wiring: Wiring, settings: Settings, offers: Offers) -> dict[str, Member]:
    members: dict[str, Member] = {}
    for name in wiring.starting_order():
        if wiring.parts[name].is_solved:
            members[name] = Solved(name, wiring, settings, offers)
            offers.update(members[name].offers())
        elif _is_implicit(name, wiring, settings, offers):
            from dscgen.solvers.coupling.implicit import Implicit

            members[name] = Implicit(name, wiring, settings, offers)
        else:
            members[name] = Stepped(name, wiring, settings, offers)
    return {name: members[name] for name in wiring.parts}


def _is_implicit(name: str, wiring: Wiring, settings: Settings, offers: Offers) -> bool:
    """Two parts that step may need every short step to follow each other, so "auto" keeps those."""
    method, stepping = (
        wiring.parts[name].method,
        sum(not p.is_solved for p in wiring.parts.values()),
    )
    if method != "auto" or stepping > 1 or not settings.end:
        return method == "implicit"
    from dscgen.solvers.implicit.choice import is_quicker

    with inside(f"part {name!r}"):
        return is_quicker(wiring.fed(name, wiring.inputs(name, offers)), settings.end)
