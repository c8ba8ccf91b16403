"""Parts that step implicitly."""

import math
from collections.abc import Collection, Mapping

import numpy as np

from dscgen.solvers.coupling.member import Settings, Stepping
from dscgen.solvers.coupling.wiring import Inputs, Offers, Wiring
from dscgen.solvers.implicit import ImplicitSimulation
from dscgen.support.arrays import Array

_NAMES = dict(zip(ImplicitSimulation.state_names, ("now", "past", "facts"), strict=True))


class Implicit(Stepping):
    """A part that finds its own steps within each coupled one, and so sets no limit to those."""

    def __init__(self, name: str, wiring: Wiring, settings: Settings, offers: Offers) -> None:
        super().__init__(name, wiring, settings, offers)
        self.time_step, self.is_step_free = self.part.step or math.inf, self.part.step is None
        self.summary.update(method="implicit")

    def start(self, time_step: float, offers: Offers) -> None:
        super().start(time_step, offers)
        with self.named_in_errors(0):
            self._simulation = ImplicitSimulation(
                self.problem,
                end=self._settings.end,
                tolerance=self.part.tolerance,
                step=self.part.step,
            )
            self._row = self._simulation.probe_row()[1:]

    def take(self, inputs: Inputs) -> None:
        if not self._wiring.are_alike(self.name, inputs, self.inputs):
            self.hold(inputs)
            self._simulation.set_problem(self.problem)

    def advance(self, times: Array, outputs: Collection[str]) -> tuple[Array, Offers]:
        rows = np.array([self._simulation.advance_to(time)[-1, 1:] for time in times.tolist()])
        self._row, self.summary["steps"] = rows[-1], self._simulation.steps
        return rows, self.offers()

    def read(self, output: str, on_walls: bool) -> Array:
        return (self._simulation.wall_field if on_walls else self._simulation.field)(output)

    def own_state(self) -> dict[str, Array]:
        state = {key: self._simulation.get_state(name) for name, key in _NAMES.items()}
        facts = np.append([self.time_step, self._simulation.steps], state["facts"])
        return state | {"facts": facts}

    def restore_own(self, state: Mapping[str, Array]) -> None:
        (self.time_step, steps), control = state["facts"][:2].tolist(), state["facts"][2:]
        self.summary.update(time_step=self.time_step, steps=int(steps))
        self._simulation.set_problem(self.problem)
        arrays = {**state, "facts": control}
        self._simulation.set_state(int(steps), {name: arrays[key] for name, key in _NAMES.items()})
