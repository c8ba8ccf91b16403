"""Parts that step explicitly, and the step that all parts share."""

import math
from collections.abc import Collection, Mapping

import numpy as np

from dscgen.pipeline import model_of
from dscgen.problem.problem import Problem
from dscgen.runtime.simulation import Simulation
from dscgen.solvers.coupling.member import Settings, Stepping
from dscgen.solvers.coupling.wiring import Inputs, Offers, Wiring
from dscgen.solvers.stepping import stable_step
from dscgen.support.arrays import Array
from dscgen.support.errors import InputError

_MARGIN = 0.8  # room for materials that will change
_EXCHANGES = 100  # in a run: inputs then lag by about the default tolerance

State = dict[str, Array]


class Stepped(Stepping):
    """A part whose one simulation is given new sources and walls. New materials restart it."""

    def __init__(self, name: str, wiring: Wiring, settings: Settings, offers: Offers) -> None:
        super().__init__(name, wiring, settings, offers)
        self._materials = [n for n in self.inputs if not n.kind and self.is_material(n.quantity)]
        with self.named_in_errors(0):
            self.time_step = stable_step(self.problem, self.part.step, settings.force)
        self.is_step_free = self.part.step is None and model_of(self.problem).time_step is None
        if self.is_step_free and self._materials:
            self.time_step *= _MARGIN
        self.summary.update(method="explicit", restarts=0)
        self._simulation: Simulation
        self._fields: dict[str, Array] = {}

    def start(self, time_step: float, offers: Offers) -> None:
        super().start(time_step, offers)
        with self.named_in_errors(0):
            self._simulation = self._made(self.problem)
            self._row = self._simulation.probe_row()[1:]
        self._keep_fields()

    def take(self, inputs: Inputs) -> None:
        """Change sources and walls at once. The state holds the materials, so those wait."""
        held = self.inputs | {need: inputs[need] for need in self._materials}
        restarts = self.change(held) > self._settings.tolerance
        if not restarts:
            inputs = inputs | {need: self.inputs[need] for need in self._materials}
        if self._wiring.are_alike(self.name, inputs, self.inputs):
            return
        old, before = self._simulation, self.problem
        self.hold(inputs)
        if restarts:
            self._simulation, state = self._restarted(before, _state_of(old))
            self._simulation.set_state(old.steps, state)
        else:
            old.set_inputs(self.problem)

    def _restarted(self, before: Problem, state: State) -> tuple[Simulation, State]:
        """Return a start from the fields, plus what the state held beyond such a start.

        Without that rest, which is the detail at the ports, each restart would smooth the fields.
        """
        stable_step(self.problem, self.time_step, self._settings.force)
        self.summary["restarts"] += 1
        plain = _state_of(self._made(before.with_initial(**self._fields)))
        new = self._made(self.problem.with_initial(**self._fields))
        start = _state_of(new)
        if start.keys() == plain.keys() == state.keys():
            return new, {name: state[name] + (start[name] - plain[name]) for name in start}
        return new, start

    def advance(self, times: Array, outputs: Collection[str]) -> tuple[Array, Offers]:
        """Go to the steps nearest these times, and return the probes then and what it offers.

        If one coupled step takes several, it offers their mean, so that no energy is lost.
        """
        simulation, used = self._simulation, self._wiring.used(self.name)
        targets = np.floor(times / self.time_step + 0.5).astype(int) - simulation.steps
        wanted = {
            *outputs,
            *(outlet.output for outlet in used if not (outlet.on_walls or outlet.is_number)),
        }
        if self.inputs:
            wanted.update(self.problem.declarations.fields)
        count = targets[-1]
        averaged = [outlet for outlet in used if not outlet.is_number]
        means: Offers = {}
        if len(times) == 1 and count > 1 and averaged:
            for _ in range(count):
                rows = simulation.advance(1, outputs=sorted(wanted))[:, 1:]
                means = {o: means.get(o, 0) + self._component(o) / count for o in averaged}
        else:
            rows = simulation.advance(count, outputs=sorted(wanted))[targets - 1, 1:]
        self._row, self.summary["steps"] = rows[-1], simulation.steps
        offers = {o: means[o] if o in means else self._component(o) for o in used}
        self._keep_fields()
        return rows, offers

    def read(self, output: str, on_walls: bool) -> Array:
        return (self._simulation.wall_field if on_walls else self._simulation.field)(output)

    def own_state(self) -> dict[str, Array]:
        simulation = self._simulation
        return {
            "facts": np.array([self.time_step, simulation.steps, self.summary["restarts"]]),
            **{f"field {name}": values for name, values in self._fields.items()},
            "state": np.column_stack([simulation.get_state(n) for n in simulation.state_names]),
        }

    def restore_own(self, state: Mapping[str, Array]) -> None:
        self.time_step, steps, restarts = state["facts"].tolist()
        self.summary.update(time_step=self.time_step, steps=int(steps), restarts=int(restarts))
        self._fields = {name: state[f"field {name}"] for name in self._fields}
        self._simulation, arrays = self._made(self.problem), state["state"].T
        names = self._simulation.state_names
        if len(names) != len(arrays):  # release 1 dropped state that only later inputs would need
            names = self._made(self.problem, takes_inputs=False).state_names
        self._simulation.set_state(int(steps), dict(zip(names, arrays, strict=True)))

    def _keep_fields(self) -> None:
        """Keep the fields for a restart: a simulation that was just restored cannot tell them."""
        names = self.problem.declarations.fields if self.inputs else ()
        self._fields = {name: self._simulation.field(name) for name in names}

    def _made(self, problem: Problem, takes_inputs: bool = True) -> Simulation:
        inputs = {need.quantity for need in self.inputs if need not in self._materials}
        _, precision, backend, threads, *_ = self._settings
        return Simulation(
            problem,
            self.time_step,
            precision=precision,
            form=self.part.form,
            backend=backend,
            threads=threads,
            inputs=sorted(inputs) if takes_inputs else (),
        )


def common_step(
    members: Collection[Stepping], step: float | None, end: float | None, is_followed: bool
) -> float:
    """Return the longest of the parts' steps, shortened to divide `end` if it may be.

    It is 0 if no part steps, or if neither a part nor an end sets a scale. With `is_followed`,
    solved parts follow the others, which no part's own step allows for.
    """
    limited = [member for member in members if member.time_step < math.inf]
    if step is None and members and not limited:
        return (end or 0.0) / _EXCHANGES
    slowest = max(limited, key=lambda member: member.time_step, default=None)
    if step is None and slowest:
        longest = min(slowest.time_step, end / _EXCHANGES if end and is_followed else math.inf)
        shortened = dividing(end, longest) if end else longest
        return max([shortened, *(m.time_step for m in members if not m.is_step_free)])
    for member in members:
        if step and not member.is_step_free and member.time_step > step * (1 + 1e-9):
            raise InputError(
                f"the part {member.name!r} takes steps of {member.time_step:g} s, which is more "
                f"than the coupled step of {step:g} s. Give a longer one, or none."
            )
    return step or 0.0


def dividing(span: float, longest: float) -> float:
    """Return the longest step, up to a limit, of which a whole number fill a span."""
    return span / max(1, math.ceil(span / longest - 1e-9))


def _state_of(simulation: Simulation) -> State:
    return {name: simulation.get_state(name) for name in simulation.state_names}
