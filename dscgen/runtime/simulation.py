"""Stepping a problem, and reading its fields."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from numbers import Integral, Real

import numpy as np

from dscgen.derivation.maps.cycle import state_name
from dscgen.derivation.maps.derive import cycle_of
from dscgen.ir.store import fingerprint
from dscgen.mesh.ownership import OwnershipMap
from dscgen.pipeline import model_of
from dscgen.problem.preconditions import check_requirements, fixed_step
from dscgen.problem.probes.monitors import Reduction, Transform
from dscgen.problem.problem import Problem
from dscgen.runtime import states
from dscgen.runtime.engine import Engine, InterpretedEngine, Request
from dscgen.runtime.exchange import shared
from dscgen.runtime.failure import failure_message
from dscgen.runtime.inputs import declared_inputs, require_only_inputs_differ
from dscgen.runtime.layer_growth import LayerWatch
from dscgen.runtime.monitors import Recording, Tally
from dscgen.runtime.start import start_outputs
from dscgen.spec.declarations import Quantity
from dscgen.support.arrays import Array
from dscgen.support.communicator import collective
from dscgen.support.errors import Diverged, InputError, unknown_name
from dscgen.support.passes import WHOLE_PASSES

PRECISIONS = ("float64", "float32")
BACKENDS = ("c", "interpreter")

# No physical state comes near this. It is below float32's range, so its place is still known.
_DIVERGENCE_LIMIT = {"float64": 1e40, "float32": 1e30}
_UPDATES_PER_CALL = 1 << 30  # a second or so, after which Python sees Ctrl-C
_INTERPRETED_PER_CALL = 1 << 21  # the same in the interpreter, which also holds their samples
_MOST_STEPS_PER_CALL = 256 * WHOLE_PASSES  # on small meshes it is the rows that take the time
_TRANSFORM = "transform."

_together = collective(lambda simulation: simulation.problem.mesh.communicator)


class Simulation:
    """Steps a problem from its start. After `k` steps, fields hold at `k * time_step`.

    On a distributed mesh all ranks make each call. They get the same probes and sums, and fields
    and state on their own parts.

    Args:
        problem: What to step.
        time_step: In seconds. It is taken as given: `stability` finds a safe one.
        precision: "float64" or "float32".
        form: "scattering" or "total", if not the scheme's own choice.
        backend: "c", or "interpreter", which needs no compiler, is far slower, and always computes
            in float64.
        threads: By default OMP_NUM_THREADS, or else this process's share of the cores.
        complex_fields: Step complex values even if the problem has none.
        sums: Reductions to record beside the probes. `advance` leaves their values in `sums`.
        transforms: Running Fourier transforms, which `transform` returns.
        inputs: The parameters, sources and arguments that `set_inputs` may change.

    Raises:
        InputError: If an option is invalid, or the problem does not suit the scheme or the step.
        BuildError: If the kernel cannot be compiled.

    Examples:
        >>> from dscgen import Problem, Simulation, box_mesh
        >>> rod = Problem("heat", box_mesh([8, 1], [1, 1])).with_probe("mean", "T", where=True)
        >>> rod = rod.with_material(conductivity=1, heat_capacity=2, power=10)
        >>> simulation = Simulation(rod, 0.005, backend="interpreter")
        >>> simulation.advance(40, every=20).round(6).tolist()
        [[0.1, 0.5], [0.2, 1.0]]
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
        sums: Mapping[str, Reduction] | None = None,
        transforms: Mapping[str, Transform] | None = None,
        inputs: Iterable[str] = (),
    ) -> None:
        _check_options(time_step, precision, backend, threads)
        self.problem, self.time_step, self.precision = problem.check(), float(time_step), precision
        self._backend, self._columns = backend, problem.sampler.columns
        self.sums: dict[str, Array] = {name: np.zeros(0) for name in sums or ()}
        """Each sum's values in the rows that `advance` last returned."""
        communicator = problem.mesh.communicator
        with communicator.together():
            self._model = model_of(problem)
            self._check_preconditions()
            with communicator.leader_first():
                cycle = cycle_of(self._model, form)
            self.form = str(cycle.form)
            is_complex = complex_fields or problem.is_complex or cycle.is_complex
            self._dtype = complex if is_complex else float
            reductions = [*_probes(problem, is_complex), *(sums or {}).items()]
            self._recording = Recording(problem, reductions, transforms or {})
            options = (
                precision,
                threads,
                self._recording.monitors,
                declared_inputs(problem, inputs),
            )
            self._build(Request(cycle, problem, self.time_step, is_complex, *options))
        self._is_at_start = True
        self._kept: dict[str, Callable[[str], Array]] = {}
        self._last_row: Array | None = None

    def _check_preconditions(self) -> None:
        check_requirements(self.problem, self._model, self.time_step)
        fixed_step(self.problem, self._model, self.time_step)

    def _build(self, request: Request) -> None:
        self._engine: Engine
        if self._backend == "interpreter":
            self._engine = shared(InterpretedEngine(request), request.cycle, request.problem.mesh)
        else:
            from dscgen.runtime.cpu.engine import compiled_engine

            self._engine = compiled_engine(request)
        self._request, self._cycle = request, request.cycle
        self._state = {state_name(var): var for var in self._engine.state}

    def __repr__(self) -> str:
        return f"<Simulation of {self.problem.scheme.name!r} at step {self.steps:,}>"

    @property
    def steps(self) -> int:
        """The number of steps taken."""
        return self._engine.steps

    @property
    def time(self) -> float:
        """The time in seconds at which the fields in cells hold."""
        return self.steps * self.time_step

    @property
    def wall_delay(self) -> float:
        """The seconds after `time` at which wall outputs hold."""
        return self._cycle.wall_lead * self.time_step

    @_together
    def advance(self, steps: int, *, outputs: Iterable[str] | None = None, every: int = 1) -> Array:
        """Takes steps, and records the probes.

        Args:
            steps: How many.
            outputs: Those that `field` is to give afterwards. By default, all.
            every: Record only the steps whose number is a multiple of this.

        Returns:
            A row for each recorded step: the time, then the probes' columns.

        Raises:
            InputError: If a number or an output's name is invalid.
            Diverged: If the state leaves all bounds, or Newton's method fails.
        """
        if not isinstance(steps, Integral) or steps < 0:
            raise InputError(f"the number of steps must be a whole number from 0, not {steps!r}.")
        if not isinstance(every, Integral) or every < 1:
            raise InputError(f"`every` must be a whole number from 1, not {every!r}.")
        declared = self.problem.declarations
        names = [*declared.outputs] if outputs is None else [*outputs]
        names += [c for name in names for c, _ in self.problem.wall_outputs_behind.get(name, ())]
        in_cells = [n for n in names if n in declared.outputs or n not in declared.wall_outputs]
        wanted = [c for name in in_cells for c in self._components(name, declared.outputs)]
        rows = [np.zeros((0, 1 + len(self._columns) + len(self.sums)), self._dtype)]
        end, watch = self.steps + steps, self._layer_watch
        while left := end - self.steps:
            count = int(min(left, self._stretch, watch.steps_to_look(self.steps) or WHOLE_PASSES))
            self._step(count, wanted if count == left else [], int(every), rows)
            watch.look(self.steps, self._engine.sample)
        table = np.concatenate(rows)
        self.sums = dict(zip(self.sums, table[:, 1 + len(self._columns) :].T, strict=True))
        return self._probes_in(table)

    def _probes_in(self, table: Array) -> Array:
        probes = table[..., : 1 + len(self._columns)]
        return np.array(probes if self._dtype is complex else probes.real)

    @cached_property
    def _layer_watch(self) -> LayerWatch:
        return LayerWatch(self.problem)

    @cached_property
    def _stretch(self) -> int:
        """The steps in one call of the engine."""
        mesh = self.problem.mesh
        cells = max(mesh.communicator.gather(mesh.n_cells))
        if self._backend == "interpreter":
            return max(1, min(_INTERPRETED_PER_CALL // cells, _MOST_STEPS_PER_CALL))
        passes = max(1, _UPDATES_PER_CALL // (cells * WHOLE_PASSES))
        return min(passes * WHOLE_PASSES, _MOST_STEPS_PER_CALL)

    def _step(self, steps: int, wanted: list[str], every: int, rows: list[Array]) -> None:
        first, limit = self.steps, _DIVERGENCE_LIMIT[self.precision]
        self._is_at_start, self._kept, self._last_row = False, {}, None
        progress = self._engine.advance(steps, limit, wanted, every)
        numbers = first + 1 + np.arange(len(progress.values))
        known = (numbers % every == 0) | (numbers == first + steps)
        values = self._recording.reduced(progress.values[known])
        table = np.column_stack([numbers[known] * self.time_step, values])
        rows.append(table[numbers[known] % every == 0])
        if (cell := progress.failed_cell) is not None:
            facts = (self.problem, self._cycle, self.time_step, self.steps, cell)
            so_far = self._probes_in(np.concatenate(rows))
            finite = np.isfinite(so_far).all(axis=1).cumprod().astype(bool)
            message = failure_message(*facts, progress.in_newton)
            raise Diverged(message, self.steps, cell, so_far[finite])
        self._kept = dict.fromkeys(wanted, self._engine.output)
        self._last_row = self._probes_in(table[-1])

    @_together
    def probe_row(self) -> Array:
        """Returns the time and the probes' columns as they are after the last step.

        Raises:
            InputError: If no step has followed `set_state`.
        """
        if self._last_row is not None:
            return self._last_row.copy()
        self._require(self._is_at_start, "the probes")
        monitors = self._recording.monitors._replace(transforms=())
        tally = Tally(monitors, self.time_step, self._cycle.wall_lead)
        faces = self.problem.mesh.boundary_faces.searchsorted(tally.faces)
        in_cells = start_outputs(self._request, tally.cell_components, tally.cells)
        on_faces = [self._engine.wall_output(name)[faces] for name in tally.face_components]
        values = tally(
            in_cells[None],
            np.array(on_faces, self._dtype).reshape(1, len(on_faces), len(faces)),
            np.zeros(1, np.int64),
        )
        return self._probes_in(np.append(self.time, self._recording.reduced(values)))

    @_together
    def field(self, name: str) -> Array:
        """Returns an output in the cells, as `[cell]` or `[cell, component]`.

        Raises:
            InputError: If the scheme has no such output, or the last step did not keep it.
        """
        among, mesh, at_start = self.problem.declarations.outputs, self.problem.mesh, {}
        if self._is_at_start:
            parts, cells = self._components(name, among), np.arange(mesh.n_cells)
            at_start = dict(zip(parts, start_outputs(self._request, parts, cells), strict=True))

        def component(part: str) -> Array:
            if at_start:
                return at_start[part]
            self._require(part in self._kept, name)
            return self._kept[part](part)

        return mesh.ownership().refreshed(self._stacked(name, among, component))

    @_together
    def wall_field(self, name: str) -> Array:
        """Returns a wall output on `mesh.boundary_faces`, as `[face]` or `[face, component]`.

        Raises:
            InputError: If the scheme has no such wall output.
        """
        among = self.problem.declarations.wall_outputs
        values = self._stacked(name, among, self._engine.wall_output)
        values = self.problem.with_layer_outputs(name, values, self.field)
        return self.problem.mesh.ownership(on_boundary=True).refreshed(values)

    @_together
    def transform(self, name: str) -> Array:
        """Returns a running Fourier transform, as complex `[frequency, component, place]`.

        Raises:
            InputError: If the simulation has no such transform.
        """
        transforms = self._recording.transforms
        if name not in transforms:
            raise InputError(unknown_name("transform", name, transforms))
        position = list(transforms).index(name)
        return self._recording.as_given(position, self._engine.get_transform(position))

    @_together
    def set_inputs(self, problem: Problem) -> None:
        """Goes on from the present state with the values of another problem.

        Args:
            problem: One that differs from the simulation's only in the values of its `inputs`.

        Raises:
            InputError: If anything else differs, or a value does not suit the scheme.
        """
        request, old = self._request._replace(problem=problem), (self.problem, self._model)
        require_only_inputs_differ(self.problem, problem, request.inputs)
        if problem.laws_key != self.problem.laws_key:
            with problem.mesh.communicator.leader_first():
                request = request._replace(cycle=cycle_of(model_of(problem), self.form))
            if not self._is_at_start and request.cycle.meanings != self._cycle.meanings:
                raise InputError(
                    "new inputs must depend on time and the fields as the old ones do."
                )
        if (problem.is_complex or request.cycle.is_complex) and not request.is_complex:
            raise InputError("complex inputs need Simulation(..., complex_fields=True).")
        self.problem, self._model = problem, model_of(problem)
        try:
            self._check_preconditions()
        except InputError:
            self.problem, self._model = old
            raise
        is_alike = request.cycle is self._cycle and not self._is_at_start
        if is_alike and self._engine.take_inputs(problem):
            self._request = request
        elif self._is_at_start:
            self._build(request)
        else:
            engine, earlier = self._engine, self._request
            refreshed = problem.mesh.ownership().refreshed
            state = {var: refreshed(engine.get(var)) for var in engine.state}
            self._build(request)
            self._load(engine.steps, state, earlier)
            for position in range(len(request.monitors.transforms)):
                self._engine.set_transform(position, engine.get_transform(position))

    @property
    def state_names(self) -> tuple[str, ...]:
        """The names of the arrays that, with `steps`, determine all later results."""
        return (*self._state, *(_TRANSFORM + name for name in self._recording.transforms))

    @property
    def state_key(self) -> str:
        """A digest that is equal for simulations whose states mean the same."""
        return fingerprint((self._model.fingerprint, self.form, self.precision, self.state_names))

    def ownership_of(self, name: str) -> OwnershipMap:
        """Returns how the rows of a state's array are shared. All ranks hold a whole transform."""
        return OwnershipMap(0) if name.startswith(_TRANSFORM) else self.problem.mesh.ownership()

    @_together
    def get_state(self, name: str) -> Array:
        """Returns one of the `state_names`: `[cell]`, or a transform's `[place, ...]`.

        Raises:
            InputError: If there is no such array.
        """
        if name not in self.state_names:
            raise InputError(unknown_name("state", name, self.state_names))
        if name in self._state:
            return self.problem.mesh.ownership().refreshed(self._engine.get(self._state[name]))
        position = self.state_names.index(name) - len(self._state)
        return self._recording.whole(position, self._engine.get_transform(position)).T

    @_together
    def set_state(self, steps: int, state: Mapping[str, Array]) -> None:
        """Continues from a state. Fields in cells are known again after the next step.

        If the state holds more than this kernel keeps, as the interpreter's may, the kernel is
        replaced by one that keeps it, and `state_names` change.

        Args:
            steps: The number of steps after which the state holds.
            state: All arrays that `get_state` gave, in a simulation of the same problem with
                either back end.

        Raises:
            InputError: If an array is missing, unknown, of the wrong shape, or complex in a real
                simulation.
        """
        if not isinstance(steps, Integral) or steps < 0:
            raise InputError(f"the number of steps must be a whole number from 0, not {steps!r}.")
        arrays = dict(state)
        transforms = [
            self._recording.own_part(position, np.asarray(arrays.pop(name, ())).T)
            for position, name in enumerate(self.state_names[len(self._state) :])
        ]
        self._load(int(steps), states.parsed(self._request, arrays, self._engine), self._request)
        for position, values in enumerate(transforms):
            self._engine.set_transform(position, values)
        self._is_at_start, self._kept, self._last_row = False, {}, None

    def _load(self, steps: int, state: states.State, origin: Request) -> None:
        """Sets a state that was reached under `origin`, in an engine that can hold it."""
        if states.is_totals(origin.cycle, state) and set(state) != set(self._engine.state):
            state = states.from_totals(origin, steps, state)
        while not states.is_totals(origin.cycle, state):
            retained = states.retention(self._request, self._engine, state)
            if retained == self._request.retained:
                break
            self._build(self._request._replace(retained=retained))
        for var in self._engine.state:
            self._engine.set(var, state.get(var, 0.0))
        self._engine.steps = steps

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


def _probes(problem: Problem, is_complex: bool) -> Iterator[tuple[str, Reduction]]:
    sampler = problem.sampler
    for column, (terms, operation) in zip(sampler.columns, sampler.reductions, strict=True):
        if is_complex and operation != "sum":
            terms = tuple(t._replace(modulus=t.component in sampler.amplitudes()) for t in terms)
        yield column, Reduction(terms, operation)


def _check_options(time_step: float, precision: str, backend: str, threads: int | None) -> None:
    if not isinstance(time_step, Real) or not 0 < time_step < math.inf:
        raise InputError(f"the time step must be a positive number, not {time_step!r}.")
    if precision not in PRECISIONS:
        raise InputError(unknown_name("precision", str(precision), PRECISIONS))
    if backend not in BACKENDS:
        raise InputError(unknown_name("backend", str(backend), BACKENDS))
    if threads is not None and (not isinstance(threads, Integral) or threads < 1):
        raise InputError(f"the number of threads must be 1 or more, not {threads!r}.")
