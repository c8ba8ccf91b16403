"""The compiled kernel as the engine of a simulation."""

from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from dscgen.codegen.jit.toolchain import warn_without_openmp
from dscgen.ir.graph import variables
from dscgen.ir.variables import Var
from dscgen.mesh.base import slices
from dscgen.problem.problem import Problem
from dscgen.runtime.cpu.cells import FalsePremise
from dscgen.runtime.cpu.complex_engine import ComplexEngine
from dscgen.runtime.cpu.fitting import Fitted, fitted
from dscgen.runtime.cpu.kernel_state import KernelState
from dscgen.runtime.cpu.observers import Observers
from dscgen.runtime.cpu.readings import Evaluation, cell_reading, wall_readings
from dscgen.runtime.cpu.renumbering import Renumbering
from dscgen.runtime.cpu.routes import Routes, choose_routes
from dscgen.runtime.cpu.runs import Runs, copying_library, rising_order
from dscgen.runtime.engine import Engine, Progress, Request, Wanted
from dscgen.runtime.exchange import shared
from dscgen.support.arrays import Array, Integers
from dscgen.support.threads import available_threads, thread_limit, threaded_map

_RECORDED_VALUES = 1 << 20  # in one call of the kernel, so that they stay in the cache
_FACES_AT_ONCE = 1 << 13  # each needs all the inputs of its cell, turned to face it
_ALL_SAMPLES = np.zeros(1, np.int64)


def compiled_engine(request: Request) -> Engine:
    """Compiles a kernel for the request, and returns it as an engine at the start."""
    warn_without_openmp(request.threads)
    compiled = CompiledEngine(request)
    engine = shared(compiled, compiled.program.cycle, request.problem.mesh)
    return ComplexEngine(engine) if request.is_complex else engine


def _laid_out(request: Request, routes: Routes) -> tuple[Fitted, KernelState]:
    """A sample is nearly always right about branches, and then saves a pass over the mesh."""
    if not request.problem.mesh.division:  # ranks must agree before they begin
        with suppress(FalsePremise):
            return (fit := fitted(request, routes, by_sample=True)), KernelState(fit)
    return (fit := fitted(request, routes, by_sample=False)), KernelState(fit)


class CompiledEngine:
    """A `PartEngine` of real values: the fields, or their real and imaginary parts."""

    def __init__(self, request: Request) -> None:
        self.steps, self._request, mesh = 0, request, request.problem.mesh
        if mesh.division:
            with mesh.communicator.leader_first():
                copying_library(request.precision)
        routes = self._routes = choose_routes(request)
        with thread_limit(request.threads or available_threads(mesh.communicator)):
            fit, self.kernel_state = _laid_out(request, routes)
        self.program, self._inputs = fit.program, fit.inputs
        self.pass_steps = self.kernel_state.pass_steps
        renumbering = self._renumbering = Renumbering(self.kernel_state, fit.images)
        self.state: Sequence[Var] = renumbering.state
        self.get, self.set, self.would_lose = (
            renumbering.get,
            renumbering.set,
            renumbering.would_lose,
        )
        self.stored_in = renumbering.stored_in
        self._observers = Observers(request, routes, self.kernel_state)
        self._captured: Array | None = None
        self._capturable, self._captured_values = set[str](), list[Var]()
        self._captured_in = fit.order

    def advance(self, steps: int, limit: float, outputs: Collection[str], every: int) -> Progress:
        return self.advance_around(steps, limit, outputs, every, None)

    def advance_around(
        self,
        steps: int,
        limit: float,
        outputs: Collection[str],
        every: int,
        midway: Callable[[], None] | None,
    ) -> Progress:
        kernel_state, observers, plan = self.kernel_state, self._observers, self.program.plan
        order = self._captured_in = kernel_state.layout.order
        if not self._capturable.issuperset(outputs):
            self._capturable.update(outputs)
            read = variables(plan.outputs[name] for name in self._capturable)
            self._captured_values = [var for var in plan.observed if var in read]
            self._captured = kernel_state.room_to_capture(self._captured_values)
        passes = max(1, _RECORDED_VALUES // (1 + observers.record_size) // self.pass_steps)
        values, failure, end = [], None, self.steps + steps
        while self.steps < end and not failure:
            count = min(end - self.steps, passes * self.pass_steps)
            numbers = self.steps + 1 + np.arange(count)
            due = observers.begin(numbers, (numbers % every == 0) | (numbers == end))
            captured = self._captured if outputs and numbers[-1] == end else None
            *samples, failure = kernel_state.advance(self.steps, due, limit, captured, midway)
            values.append(observers.finish(*samples))
            self.steps += failure.step if failure else count
        if failure is None:
            return Progress(np.concatenate(values))
        cell = order.mesh.numbers(order.cells(np.array([failure.storage_index])))[0]
        in_newton = failure.is_nan and self.program.kernel.has_newton
        return Progress(np.concatenate(values), int(cell), in_newton)

    def output(self, name: str) -> Array:
        assert self._captured is not None
        plan, layout, order = self.program.plan, self.kernel_state.layout, self._captured_in
        values, time = np.empty(order.mesh.n_cells), (self.steps - 0.5) * order.time_step
        among, captured = self._captured_values, self._captured[None]

        def fill(batch: slice) -> None:
            reading = cell_reading([plan.outputs[name]], order, order.mesh.numbers(batch), among)
            reading = reading._replace(
                at=layout.grouped(batch, len(among)) + reading.at * plan.lanes,
                inputs=lambda _: order.inputs(batch),
            )
            evaluation = Evaluation([reading], 1, len(reading.chosen))
            values[order.cells(batch)] = evaluation(captured, _ALL_SAMPLES, time)[0, 0]

        list(threaded_map(fill, order.batches()))
        return values

    def wall_output(self, name: str) -> Array:
        cycle, layout = self.program.cycle, self.kernel_state.layout
        faces, time = layout.order.mesh.boundary_faces, self.steps + cycle.wall_lead
        values, state = np.zeros(len(faces)), self.kernel_state.state[None]

        def fill(part: slice) -> None:
            readings = list(wall_readings(cycle, self.program.plan, layout, [name], faces[part]))
            evaluation = Evaluation(readings, 1, len(faces[part]))
            values[part] = evaluation(state, _ALL_SAMPLES, time * layout.order.time_step)[0, 0]

        list(threaded_map(fill, slices(len(faces), _FACES_AT_ONCE)))
        return values

    def get_transform(self, position: int) -> Array:
        return self._observers.get_transform(position)

    def set_transform(self, position: int, values: Array) -> None:
        self._observers.set_transform(position, values)

    def take_inputs(self, problem: Problem) -> bool:
        if not problem.mesh.communicator.all(self._inputs.suits(problem)):
            return False
        kernel_state, layout = self.kernel_state, self.kernel_state.layout
        changed = self._inputs.changed(self._request.problem, problem)
        self._request, layout.order = (
            self._request._replace(problem=problem),
            layout.order.of(problem),
        )

        def is_stale(read: Iterable[Var]) -> bool:
            return any(var._replace(side=0) in changed for var in read)

        kernel_state.set_scalars(self._inputs.scalars(problem))
        plan, functions = self.program.plan, self.program.kernel.set_up
        in_cells = [*plan.cell_constants.values]
        in_cells += [term for region in plan.regions for term in region.reflection.coefficients]
        on_faces = (
            v for name, f in functions.items() if name.startswith("listed") for v in f.inputs
        )
        with thread_limit(self.program.threads):
            if is_stale(variables(in_cells)):
                kernel_state.fill()
            elif is_stale(on_faces):
                kernel_state.fill_faces()
        if is_stale(self._observers.variables):
            sums = list(map(self.get_transform, range(len(self._request.monitors.transforms))))
            self._observers = Observers(self._request, self._routes, kernel_state)
            for position, values in enumerate(sums):
                self.set_transform(position, values)
        return True

    def storage(self) -> Array:
        return self.kernel_state.state

    def sample(self, cells: Integers) -> Array:
        addresses, signs = self._renumbering.places(dict.fromkeys(self.state, cells))
        return np.where(signs, signs * self.kernel_state.state[addresses], 0)

    def best_order(self, wanted: Wanted) -> bytes:
        return rising_order(self._renumbering.places(wanted)[0])

    def slots(self, batches: Iterable[tuple[Wanted, Any]]) -> Runs:
        places = self._renumbering.places
        return Runs(self.kernel_state, ((*places(wanted), order) for wanted, order in batches))
