"""Stepping a problem, and reading its fields."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from numbers import Integral, Real

import numpy as np

from dscgen.derivation.maps.cycle import state_name
from dscgen.derivation.maps.derive import cycle_of
from dscgen.ir.evaluate import evaluate
from dscgen.ir.store import fingerprint
from dscgen.mesh.base import Cells
from dscgen.pipeline import model_of
from dscgen.problem.inputs import CellInputs
from dscgen.problem.preconditions import check_requirements, fixed_step
from dscgen.problem.problem import Problem
from dscgen.runtime.engine import Engine, InterpretedEngine
from dscgen.runtime.exchange import shared
from dscgen.runtime.failure import failure_message
from dscgen.spec.declarations import Quantity
from dscgen.support.arrays import Array
from dscgen.support.communicator import collective
from dscgen.support.errors import Diverged, InputError, unknown_name
from dscgen.support.passes import WHOLE_PASSES

PRECISIONS = ("float64", "float32")
BACKENDS = ("c", "interpreter")

# No physical state comes near this. It is below float32's range, so its place is still known.
_DIVERGENCE_LIMIT = {"float64": 1e40, "float32": 1e30}

_UPDATES_PER_CALL = 1 << 30
_SAMPLE_COST = 256
_SAMPLES_PER_CALL, _SAMPLES_PER_CELL = 1 << 21, 4  # a call may hold the larger number

_together = collective(lambda simulation: simulation.problem.mesh.communicator)


class Simulation:
    """A problem at its start, ready to `advance`. After `k` steps, fields hold at `k * time_step`.

    It takes the step that it is given: `stability` finds a safe one. The interpreter needs no
    compiler, is far slower, and always computes in float64.

    On a distributed mesh all ranks make each call. They get the same probes, and fields and
    state on their own parts.
    """

    def __init__(
        self,
        problem: Problem,
        time_step: float,
        *,
        precision: str = "float64",
        form: str | None = None,
        backend: str = "c",
        threads: int | None = None,
        complex_fields: bool = False,
    ) -> None:
        _check_options(time_step, precision, backend, threads)
        self.problem, self.time_step, self.precision = problem.check(), float(time_step), precision
        self._set_up(form, backend, threads, complex_fields)

    @_together
    def _set_up(
        self, form: str | None, backend: str, threads: int | None, complex_fields: bool
    ) -> None:
        problem, precision = self.problem, self.precision
        self._model = model_of(problem)
        self._check_preconditions()
        with problem.mesh.communicator.leader_first():
            self._cycle = cycle = cycle_of(self._model, form)
        self.form = str(cycle.form)
        is_complex = complex_fields or problem.is_complex or cycle.is_complex
        self._dtype = complex if is_complex else float
        self._engine: Engine
        if backend == "interpreter":
            engine = InterpretedEngine(cycle, problem, self.time_step, is_complex)
            self._engine = shared(engine, cycle, problem.mesh)
        else:
            from dscgen.runtime.cpu.engine import compiled_engine

            self._engine = compiled_engine(
                cycle, problem, self.time_step, is_complex, precision, threads
            )
        self._state = {state_name(var): var for var in self._engine.state}
        self._is_at_start = True
        self._kept: set[str] = set()
        self._last_row: Array | None = None

    def _check_preconditions(self) -> None:
        check_requirements(self.problem, self._model, self.time_step)
        fixed_step(self.problem, self._model, self.time_step)

    def __repr__(self) -> str:
        return f"<Simulation of {self.problem.scheme.name!r} at step {self.steps:,}>"

    @property
    def steps(self) -> int:
        return self._engine.steps

    @property
    def time(self) -> float:
        return self.steps * self.time_step

    @_together
    def advance(self, steps: int, *, outputs: Iterable[str] | None = None) -> Array:
        """Returns a row per step: the time, then the probes' columns.

        `outputs` are those that `field` is to give afterwards; by default, all.
        """
        if not isinstance(steps, Integral) or steps < 0:
            raise InputError(f"the number of steps must be a whole number from 0, not {steps!r}.")
        declared = self.problem.declarations
        names = declared.outputs if outputs is None else outputs
        in_cells = [n for n in names if n in declared.outputs or n not in declared.wall_outputs]
        wanted = [c for name in in_cells for c in self._components(name, declared.outputs)]
        rows = [np.zeros((0, 1 + len(self.problem.sampler.columns)), self._dtype)]
        for left in range(steps, 0, -self._stretch):
            self._step(min(left, self._stretch), wanted if left <= self._stretch else [], rows)
        return np.concatenate(rows)

    @cached_property
    def _stretch(self) -> int:
        """Steps per call of the engine: few enough for Ctrl-C, and for the probes' samples."""
        mesh, sampler = self.problem.mesh, self.problem.sampler
        sampled = len(sampler.cells) + len(sampler.faces)
        work = max(mesh.n_cells, _SAMPLE_COST * sampled)
        steps = WHOLE_PASSES * max(1, _UPDATES_PER_CALL // (work * WHOLE_PASSES))
        components = max(len(sampler.cell_components), len(sampler.face_components))
        held = max(_SAMPLES_PER_CALL, _SAMPLES_PER_CELL * mesh.n_cells)
        return min(mesh.communicator.gather(max(1, min(steps, held // (1 + sampled * components)))))

    def _step(self, steps: int, wanted: list[str], rows: list[Array]) -> None:
        first = self.steps
        self._is_at_start, self._kept, self._last_row = False, set(), None
        progress = self._engine.advance(steps, _DIVERGENCE_LIMIT[self.precision], wanted)
        values = self.problem.sampler.combine(progress.cell_samples, progress.face_samples)
        times = (first + 1 + np.arange(len(values))) * self.time_step
        rows.append(np.column_stack([times, values]))
        if (cell := progress.failed_cell) is not None:
            facts = (self.problem, self._cycle, self.time_step, self.steps, cell)
            so_far = np.concatenate(rows)
            finite = np.isfinite(so_far).all(axis=1).cumprod().astype(bool)
            message = failure_message(*facts, progress.in_newton)
            raise Diverged(message, self.steps, cell, so_far[finite])
        self._kept, self._last_row = set(wanted), rows[-1][-1].copy()

    @_together
    def probe_row(self) -> Array:
        """The time and the probes' columns now."""
        if self._last_row is not None:
            return self._last_row.copy()
        self._require(self._is_at_start, "the probes")
        sampler = self.problem.sampler
        faces = self.problem.mesh.boundary_faces.searchsorted(sampler.faces)
        in_cells = [self._at_start(name, sampler.cells) for name in sampler.cell_components]
        on_faces = [self._engine.wall_output(name)[faces] for name in sampler.face_components]
        values = sampler.combine(
            np.reshape(in_cells, (len(in_cells), len(sampler.cells))),
            np.reshape(on_faces, (len(on_faces), len(faces))),
        )
        return np.concatenate([[self.time], values])

    @_together
    def field(self, name: str) -> Array:
        """An output now, as `[cell]` or `[cell, component]`."""

        def component(part: str) -> Array:
            if self._is_at_start:
                return np.concatenate([self._at_start(part, c) for c in self.problem.mesh.chunks()])
            self._require(part in self._kept, name)
            return self._engine.output(part)

        values = self._stacked(name, self.problem.declarations.outputs, component)
        return self.problem.mesh.ownership().refreshed(values)

    @_together
    def wall_field(self, name: str) -> Array:
        """A wall output now, on `mesh.boundary_faces`."""
        among = self.problem.declarations.wall_outputs
        values = self._stacked(name, among, self._engine.wall_output)
        return self.problem.mesh.ownership(on_boundary=True).refreshed(values)

    @property
    def state_names(self) -> tuple[str, ...]:
        """The arrays, each with a value per cell, that with `steps` determine all later steps."""
        return tuple(self._state)

    @property
    def state_key(self) -> str:
        """Equal for simulations whose states mean the same."""
        return fingerprint((self._model.fingerprint, self.form, self.precision, self.state_names))

    @_together
    def get_state(self, name: str) -> Array:
        if name not in self._state:
            raise InputError(unknown_name("state", name, self._state))
        return self.problem.mesh.ownership().refreshed(self._engine.get(self._state[name]))

    @_together
    def set_state(self, steps: int, state: Mapping[str, Array]) -> None:
        """Fields in cells are known again after the next step."""
        if set(state) != set(self._state):
            raise InputError(f"a state of this simulation holds {', '.join(self._state)}.")
        for name, var in self._state.items():
            values = np.asarray(state[name])
            if values.shape != (self.problem.mesh.n_cells,):
                raise InputError(f"the state {name} needs one value per cell, not {values.shape}.")
            if np.iscomplexobj(values) and self._dtype is float:
                raise InputError("a complex state needs Simulation(..., complex_fields=True).")
            self._engine.set(var, values)
        self._engine.steps = int(steps)
        self._is_at_start, self._kept, self._last_row = False, set(), None

    def _at_start(self, component: str, cells: Cells) -> Array:
        inputs = CellInputs(self.problem, cells, self.time_step)
        (value,) = evaluate([self._cycle.start_outputs[component]], inputs)
        return np.full(len(self.problem.mesh.numbers(cells)), value, self._dtype)

    def _components(self, name: str, among: Mapping[str, Quantity]) -> tuple[str, ...]:
        if name not in among:
            raise InputError(unknown_name("output", name, among))
        return among[name].components(self.problem.mesh.dimension)

    def _stacked(
        self, name: str, among: Mapping[str, Quantity], component: Callable[[str], Array]
    ) -> Array:
        parts = [component(part) for part in self._components(name, among)]
        return parts[0] if among[name].shape == "scalar" else np.stack(parts, axis=1)

    @staticmethod
    def _require(is_known: bool, what: str) -> None:
        if not is_known:
            raise InputError(
                f"the last step did not keep {what}. Call advance, with it among the outputs."
            )


def _check_options(time_step: float, precision: str, backend: str, threads: int | None) -> None:
    if not isinstance(time_step, Real) or not 0 < time_step < math.inf:
        raise InputError(f"the time step must be a positive number, not {time_step!r}.")
    if precision not in PRECISIONS:
        raise InputError(unknown_name("precision", str(precision), PRECISIONS))
    if backend not in BACKENDS:
        raise InputError(unknown_name("backend", str(backend), BACKENDS))
    if threads is not None and (not isinstance(threads, Integral) or threads < 1):
        raise InputError(f"the number of threads must be 1 or more, not {threads!r}.")
