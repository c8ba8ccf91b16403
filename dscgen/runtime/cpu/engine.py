"""The compiled kernel as the engine of a simulation."""

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

import numpy as np

from dscgen.codegen.jit.toolchain import warn_without_openmp
from dscgen.codegen.plan.complex_parts import in_parts, part_of
from dscgen.codegen.plan.rotations import Images, state_images
from dscgen.derivation.maps.cycle import Cycle
from dscgen.ir.store import cached
from dscgen.ir.variables import Var
from dscgen.mesh.blocks import find_blocks
from dscgen.problem.problem import Problem
from dscgen.runtime.cpu.cells import aligned
from dscgen.runtime.cpu.complex_engine import ComplexEngine
from dscgen.runtime.cpu.kernel_state import KernelState
from dscgen.runtime.cpu.order import Order
from dscgen.runtime.cpu.pointwise import available_threads
from dscgen.runtime.cpu.program import build_program
from dscgen.runtime.cpu.readings import CellReading, WallReading
from dscgen.runtime.cpu.renumbering import Renumbering
from dscgen.runtime.cpu.runs import Runs, copying_library, rising_order
from dscgen.runtime.engine import Engine, Progress, Wanted
from dscgen.runtime.exchange import shared
from dscgen.support.arrays import Array

_RECORDED_VALUES = 1 << 22


def compiled_engine(
    cycle: Cycle,
    problem: Problem,
    time_step: float,
    is_complex: bool,
    precision: str,
    threads: int | None,
) -> Engine:
    warn_without_openmp(threads)
    images = cached(f"rotations {cycle.fingerprint}", lambda: state_images(cycle))
    order = Order(problem, find_blocks(problem.mesh, may_rotate=images is not None), time_step)
    sampled = [problem.sampler.cell_components, problem.sampler.face_components]
    options = (precision, threads or available_threads(problem.mesh.communicator))
    if not is_complex:
        return shared(CompiledEngine(cycle, order, images, sampled, *options), cycle, problem.mesh)
    parts = (0, 1)
    images = images and [
        {
            part_of(var, i): (part_of(old, i), sign)
            for var, (old, sign) in rotation.items()
            for i in parts
        }
        for rotation in images
    ]
    sampled = [tuple(part_of(name, i) for name in names for i in parts) for names in sampled]
    split = cached(f"parts {cycle.fingerprint}", lambda: in_parts(cycle))
    engine = CompiledEngine(split, order, images, sampled, *options)
    return ComplexEngine(shared(engine, split, problem.mesh))


class CompiledEngine:
    """For real fields. `sampled` names the components that probes read in cells and on walls."""

    def __init__(
        self,
        cycle: Cycle,
        order: Order,
        images: list[Images] | None,
        sampled: Sequence[Sequence[str]],
        precision: str,
        threads: int,
    ) -> None:
        self.steps, self._cycle, self._order = 0, cycle, order
        self.program = build_program(cycle, order, precision, threads)
        division = order.mesh.division
        if division:
            with order.mesh.communicator.leader_first():
                copying_library(precision)
        late = order.indices(division.cells.halo) if division else None
        self.kernel_state = kernel_state = KernelState(self.program, order, late)
        self.pass_steps = kernel_state.pass_steps
        self._renumbering = Renumbering(kernel_state, images)
        self.state: Sequence[Var] = self._renumbering.state
        self._captured: Array | None = None

        sampler = order.problem.sampler
        indices = order.indices(sampler.cells)
        self._in_cells = CellReading(kernel_state.plan, order, sampled[0], indices)
        self._on_walls = WallReading(
            cycle, kernel_state.plan, kernel_state.layout, sampled[1], sampler.faces
        )
        self._at_samples, self._at_face_samples = kernel_state.watch(
            indices, self._on_walls.indices, self._on_walls.addresses
        )

    def advance(self, steps: int, limit: float, outputs: Collection[str]) -> Progress:
        return self.advance_around(steps, limit, outputs, None)

    def advance_around(
        self, steps: int, limit: float, outputs: Collection[str], midway: Callable[[], None] | None
    ) -> Progress:
        kernel_state, tau = self.kernel_state, self._order.time_step
        if outputs and self._captured is None:
            size = (
                kernel_state.layout.group_count
                * len(kernel_state.plan.observed)
                * kernel_state.plan.lanes
            )
            self._captured = aligned(size, kernel_state.plan.precision)
        most = kernel_state.pass_steps * max(
            1, _RECORDED_VALUES // (1 + sum(kernel_state.record_sizes)) // kernel_state.pass_steps
        )
        in_cells, on_walls, failure = [], [], None
        while steps and not failure:
            count = min(steps, most)
            captured = self._captured if outputs and count == steps else None
            samples, face_samples, failure = kernel_state.advance(
                self.steps, count, limit, captured, midway
            )
            numbers = self.steps + 1 + np.arange(len(samples))[:, None]
            in_cells.append(self._in_cells(samples, self._at_samples, (numbers - 0.5) * tau))
            wall_times = (numbers + self._cycle.wall_lead) * tau
            on_walls.append(self._on_walls(face_samples[:, self._at_face_samples], wall_times))
            self.steps += failure.step if failure else count
            steps -= count
        progress = Progress(np.concatenate(in_cells), np.concatenate(on_walls))
        if failure is None:
            return progress
        cell = self._order.mesh.numbers(self._order.cells(np.array([failure.storage_index])))[0]
        in_newton = failure.is_nan and self.program.kernel.has_newton
        return progress._replace(failed_cell=int(cell), in_newton=in_newton)

    def output(self, name: str) -> Array:
        assert self._captured is not None
        plan, order = self.kernel_state.plan, self._order
        values, time = np.empty(order.mesh.n_cells), (self.steps - 0.5) * order.time_step
        for indices in order.batches():
            at = self.kernel_state.layout.grouped(indices, len(plan.observed))
            reading = CellReading(plan, order, [name], indices)
            values[order.cells(indices)] = reading(self._captured, at, time)[0]
        return values

    def wall_output(self, name: str) -> Array:
        kernel_state, faces = self.kernel_state, self._order.mesh.boundary_faces
        reading = WallReading(self._cycle, kernel_state.plan, kernel_state.layout, [name], faces)
        time = (self.steps + self._cycle.wall_lead) * self._order.time_step
        return reading(kernel_state.state[reading.addresses], time)[0]

    def best_order(self, wanted: Wanted) -> bytes:
        return rising_order(self._renumbering.places(wanted)[0])

    def slots(self, batches: Iterable[tuple[Wanted, Any]]) -> Runs:
        places = self._renumbering.places
        return Runs(self.kernel_state, ((*places(wanted), order) for wanted, order in batches))

    def get(self, var: Var) -> Array:
        return self._renumbering.get(var)

    def set(self, var: Var, values: Any) -> None:
        self._renumbering.set(var, values)
