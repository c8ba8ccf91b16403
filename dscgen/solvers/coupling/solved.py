"""Parts that are steady or at one frequency, and so follow their inputs at once."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dscgen.ir.linearity import Kind, kind_of
from dscgen.pipeline import model_of
from dscgen.problem.coupling_inputs import CouplingInput
from dscgen.problem.value_warnings import warn_of_values
from dscgen.solvers.coupling.member import Member, Settings
from dscgen.solvers.coupling.wiring import Inputs, Offers, Wiring
from dscgen.solvers.frequency import solve_frequency
from dscgen.solvers.krylov import inner, largest
from dscgen.solvers.solution import Solution
from dscgen.solvers.steady import solve_steady
from dscgen.support.arrays import Array
from dscgen.support.errors import RunError

_MOST_ROUNDS = 100  # parts that agree at all take about ten
_LEAST_RELAXATION = 0.02  # less would take more rounds than there are


class Solved(Member):
    """A part that is solved again, from its last solution, whenever it takes inputs."""

    def __init__(self, name: str, wiring: Wiring, settings: Settings, offers: Offers) -> None:
        super().__init__(name, wiring, settings, offers)
        analysis = "steady" if self.part.steady else "frequency"
        self.summary.update(
            analysis=analysis, frequency=self.part.frequency, solves=0, iterations=0
        )
        with self.named_in_errors(0):
            warn_of_values(self.problem.check(), self.part.frequency)
            self._solve(None)
        model = model_of(self.problem)
        outputs = model.outputs | model.wall_outputs
        linear = {c.split(".")[0] for c, term in outputs.items() if kind_of(term) == Kind.LINEAR}
        self._amplitudes = linear if self.part.frequency else set()

    def take(self, inputs: Inputs) -> None:
        """Solve with these inputs."""
        self.hold(inputs)
        self._solve(self.solution)

    def read(self, output: str, on_walls: bool) -> Array:
        return (self.solution.wall_field if on_walls else self.solution.field)(output)

    @property
    def groups(self) -> Mapping[str, tuple[str, tuple[str, ...]]]:
        def parted(columns: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(f"{column}.{part}" for column in columns for part in ("re", "im"))

        return {
            name: (field, parted(columns) if field in self._amplitudes else columns)
            for name, (field, columns) in super().groups.items()
        }

    def own_state(self) -> dict[str, Array]:
        solution, counts = self.solution, [self.summary[key] for key in ("solves", "iterations")]
        waves = np.array(solution.waves or (), complex).ravel().view(float)
        return {
            "unknowns": solution.unknowns.reshape(-1, self.problem.mesh.n_cells).T,
            "facts": np.array([solution.residual, solution.time_step, *counts, *waves]),
            **{f"cells {name}": values for name, values in solution.in_cells.items()},
            **{f"walls {name}": values for name, values in solution.on_walls.items()},
        }

    def restore_own(self, state: Mapping[str, Array]) -> None:
        residual, time_step, solves, iterations = state["facts"][:4].tolist()
        incident, outgoing = np.split(state["facts"][4:].copy().view(complex), 2)
        waves = (incident, outgoing) if len(incident) else None
        in_cells = {name: state[f"cells {name}"] for name in self.solution.in_cells}
        on_walls = {name: state[f"walls {name}"] for name in self.solution.on_walls}
        unknowns = state["unknowns"].T.ravel()
        self.summary.update(solves=int(solves), iterations=int(iterations))
        self._keep(
            Solution(self.problem, in_cells, on_walls, unknowns, residual, 0, time_step, waves)
        )

    def probe(self, column: str) -> complex:
        sampler = self.problem.sampler
        value = self.solution.probe_row()[1 + sampler.columns.index(column)]
        field = next(field for field, columns in sampler.groups.values() if column in columns)
        return value if field.partition(".")[0] in self._amplitudes else value.real

    def probe_values(self) -> Array:
        values: list[float] = []
        for name, value in self.solution.probes.items():
            is_amplitude = self.problem.sampler.groups[name][0] in self._amplitudes
            for entry in np.atleast_1d(value):
                values += [entry.real, entry.imag] if is_amplitude else [entry.real]
        return np.array(values)

    def _solve(self, start: Solution | None) -> None:
        part, settings = self.part, self._settings
        options: dict[str, Any] = {"backend": settings.backend, "threads": settings.threads}
        options.update(step=part.step, start=start)
        if part.frequency is None:
            options.update({"tolerance": part.tolerance} if part.tolerance else {})
            solution = solve_steady(self.problem, **options)
        else:
            options.update(
                tolerance=part.tolerance or float(np.clip(settings.tolerance / 1e3, 1e-10, 1e-5))
            )
            solution = solve_frequency(
                self.problem, part.frequency, force=settings.force, **options
            )
        self.summary["solves"] += 1
        self.summary["iterations"] += solution.iterations
        self._keep(solution)

    def _keep(self, solution: Solution) -> None:
        self.solution = solution
        self.summary.update(residual=solution.residual, time_step=solution.time_step)


def settle(
    members: Sequence[Solved], wiring: Wiring, offers: Offers, tolerance: float, time: float
) -> None:
    """Solve them in turn, until no input would change by more than the tolerance."""
    relaxation = _Relaxation()
    for _ in range(_MOST_ROUNDS):
        unsettled: dict[str, float] = {}
        for member in members:
            inputs = wiring.inputs(member.name, offers)
            with member.named_in_errors(time):
                if (change := member.change(inputs)) > tolerance:
                    member.take(inputs if unsettled else relaxation(member, inputs))
                    offers.update(member.offers())
                    unsettled[member.name] = change
        if not unsettled:
            return
    raise RunError(
        f"the parts {' and '.join(map(repr, unsettled))} did not agree in {_MOST_ROUNDS} rounds: "
        f"their inputs still change by {max(unsettled.values()):.2g}. Together they may have no "
        "steady state. Let one of them step through time."
    )


class _Relaxation:
    """Aitken's relaxation, for the first part of each round. It calms a loop that overshoots."""

    def __init__(self) -> None:
        self._last: tuple[Solved, Array] | None = None
        self._factor = 1.0
        self._sizes: dict[CouplingInput, float] = {}

    def __call__(self, member: Solved, inputs: Inputs) -> Inputs:
        held = member.inputs
        if self._last is None or self._last[0] is not member:
            self._sizes = {need: max(largest(inputs[need]), largest(held[need])) for need in held}
        gap = np.concatenate([(inputs[n] - held[n]) / (self._sizes[n] or 1) for n in held])
        if self._last and self._last[0] is member and largest(rotation := gap - self._last[1]):
            factor = (
                -self._factor * inner(self._last[1], rotation).real / inner(rotation, rotation).real
            )
            self._factor = min(max(factor, _LEAST_RELAXATION), 1.0) if factor > 0 else 1.0
        self._last = member, gap
        if self._factor == 1:
            return inputs
        return {need: held[need] + self._factor * (inputs[need] - held[need]) for need in held}
