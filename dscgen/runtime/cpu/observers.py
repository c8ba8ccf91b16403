"""Recording a request's monitors as a kernel steps, each by its route."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dscgen.codegen.emit.watches import TRANSFORM
from dscgen.ir.graph import variables
from dscgen.ir.terms import ZERO, call
from dscgen.problem.probes.monitors import Transform, Weighted
from dscgen.runtime.cpu.accumulators import Accumulators
from dscgen.runtime.cpu.fused import FusedReductions
from dscgen.runtime.cpu.kernel_state import KernelState
from dscgen.runtime.cpu.readings import Evaluation, Reading, cell_reading, wall_readings
from dscgen.runtime.cpu.routes import Routes, has_distinct_places, is_large, parts
from dscgen.runtime.cpu.watch_places import fills_groups
from dscgen.runtime.cpu.watches import Channel, Watches
from dscgen.runtime.engine import Request
from dscgen.runtime.monitors import NEUTRAL, Monitors, Tally, phases
from dscgen.support.arrays import Array, Flags, Integers, distinct
from dscgen.support.threads import thread_limit

# A transform holds whole groups in a sweep, so its cells must be this share of those in its rows.
_DENSE_SHARE = 0.5


class Observers:
    """Records a request's monitors as a kernel steps. `variables` are all that they read."""

    def __init__(self, request: Request, routes: Routes, kernel_state: KernelState) -> None:
        self._request, self._routes, self._kernel_state = request, routes, kernel_state
        self._cycle = cycle = kernel_state.program.cycle
        terms, self._transforms = request.monitors
        few = Monitors([terms[i] for i in routes.few])
        self._tally = tally = Tally(few, request.time_step, cycle.wall_lead)
        self._kind = np.result_type(
            complex if request.is_complex else float, *(term.weights for term, _ in terms)
        )
        asked = [(tally.cell_components, tally.cells), (tally.face_components, tally.faces)]
        sampled = [self._readings(*pair, bool(side)) for side, pair in enumerate(asked)]

        self._accumulators = Accumulators(
            [operation for _, operation in terms], kernel_state.threads
        )
        self._fused, channels = self._fuse() if routes.fused else None, list[Channel]()
        if self._fused and not self._fused.is_done:
            channels += self._reductions([r.terms for r in routes.fused if r.factor == 1], False)
        channels += self._reductions(routes.others, True)
        transformed = list(self._transformed())
        self._uses = [use for use, _ in transformed]
        channels += [channel for _, channel in transformed]
        looked_up = [i for i, channel in enumerate(channels) if not channel.in_sweep]
        for i in looked_up:
            sampled[channels[i].on_boundary].append(channels[i].reading)
        placed = self._sampled(*sampled)
        for i in reversed(looked_up):
            channels[i] = channels[i]._replace(reading=placed[channels[i].on_boundary].pop())
        self._evaluations = [
            Evaluation(readings, len(names) * (1 + request.is_complex), len(places))
            for readings, (names, places) in zip(placed, asked, strict=True)
        ]
        self._watches = Watches(kernel_state, channels, cycle.wall_lead) if channels else None
        readings = [*placed[0], *placed[1], *(channel.reading for channel in channels)]
        self.variables = variables(term for reading in readings for term in reading.terms)
        self.variables += self._fused.variables if self._fused else []
        is_watched = np.zeros(kernel_state.layout.count, bool)
        for each in (self._fused, self._watches):
            is_watched |= each.is_used if each else False
        kernel_state.sweep_for_monitors(is_watched)

    def _fuse(self) -> FusedReductions:
        """They take the first accumulators."""
        terms, routes = self._request.monitors.terms, self._routes.fused
        for route in routes:
            self._accumulators.position(route.terms, route.factor)
        with thread_limit(self._kernel_state.program.threads):
            return FusedReductions(self._kernel_state, [terms[r.terms[0]][0] for r in routes])

    def _readings(
        self, components: Sequence[str], places: Integers, on_boundary: bool, in_sweep: bool = False
    ) -> list[Reading]:
        plan, layout = self._kernel_state.plan, self._kernel_state.layout
        names = parts(components, self._request.is_complex)
        if not len(places):
            return []
        if on_boundary:
            return list(wall_readings(self._cycle, plan, layout, names, places))
        outputs = plan.watched_outputs if in_sweep else plan.outputs
        terms, among = [outputs[n] for n in names], [*(plan.watched if in_sweep else plan.observed)]
        return [cell_reading(terms, layout.order, layout.order.indices(places), among)]

    def _large_readings(
        self, components: Sequence[str], asked: Weighted | Transform, in_sweep: bool
    ) -> Iterator[tuple[Reading, bool]]:
        """Readings, each with whether it is made as the kernel steps, or else from samples."""
        in_sweep = in_sweep and is_large(asked) and has_distinct_places(asked)
        for reading in self._readings(components, asked.places, asked.on_boundary, in_sweep):
            if not (in_sweep and len(reading.at)):
                yield reading, False
            elif not asked.on_boundary:
                yield reading, True
            else:
                is_grouped = fills_groups(reading, self._kernel_state.layout.lanes)
                for kind in np.unique(is_grouped).tolist():
                    yield reading.part(np.flatnonzero(is_grouped == kind)), kind

    def _reductions(self, groups: list[list[int]], in_sweep: bool) -> Iterator[Channel]:
        """A channel for each real and imaginary part of the values, and of the weights."""
        terms, count = self._request.monitors.terms, 1 + self._request.is_complex
        for columns in groups:
            term, operation = terms[columns[0]]
            components = [terms[column][0].component for column in columns]
            for reading, is_swept in self._large_readings(components, term, in_sweep):
                halves, weights = [reading.terms[i::count] for i in range(count)], term.weights
                if term.modulus:
                    squares = (sum((x * x for x in xs), ZERO) for xs in zip(*halves, strict=True))
                    halves = [[call("sqrt", square) for square in squares]]
                for i, part in enumerate(halves if operation == "sum" else halves[:1]):
                    for j, real in enumerate((weights.real, weights.imag)):
                        if (real := real[reading.chosen]).any():
                            some, factor = reading._replace(terms=part), (1, 1j, -1)[i + j]
                            at = self._accumulators.position(columns, factor)
                            yield Channel(some, operation, real, term.on_boundary, is_swept, at)

    def _transformed(self) -> Iterator[tuple[Any, Channel]]:
        """Channels, each with its transform, its component there and its places."""
        layout, first_phase = self._kernel_state.layout, 0
        for position, transform in enumerate(self._transforms):
            count, is_dense = len(transform.frequencies), transform.on_boundary
            if not transform.on_boundary and is_large(transform):
                groups = layout.grouped(layout.order.indices(transform.places), 1) // layout.lanes
                is_dense = len(groups) >= _DENSE_SHARE * layout.lanes * len(distinct(groups))
            for row, component in enumerate(transform.components if count else ()):
                for reading, in_sweep in self._large_readings([component], transform, is_dense):
                    both, ones = reading._replace(terms=[*reading.terms, ZERO][:2]), np.ones(1)
                    options = (transform.on_boundary, in_sweep, 0, count, first_phase)
                    yield (position, row, reading.chosen), Channel(both, TRANSFORM, ones, *options)
            first_phase += 2 * count

    def _sampled(self, in_cells: list[Reading], at_walls: list[Reading]) -> list[list[Reading]]:
        """Has the kernel sample what these read. Returns them with positions in the samples."""

        def flat(arrays: list[Integers]) -> Integers:
            return np.concatenate([np.zeros(0, np.int64), *map(np.ravel, arrays)])

        def parted(found: Integers, readings: list[Reading]) -> Iterator[tuple[Reading, Integers]]:
            pieces = np.split(found, np.cumsum([reading.at.size for reading in readings]))
            return (
                (r, piece.reshape(r.at.shape)) for r, piece in zip(readings, pieces, strict=False)
            )

        slots, first, again = np.unique(flat([r.at for r in at_walls]), True, True)
        cells, holders = (flat([r.indices for r in readings]) for readings in (in_cells, at_walls))
        of_cells, of_slots = self._kernel_state.sample(cells, holders[first], slots)
        lanes = self._kernel_state.layout.lanes
        return [
            [r._replace(at=at + r.at * lanes) for r, at in parted(of_cells, in_cells)],
            [r._replace(at=at) for r, at in parted(of_slots[again], at_walls)],
        ]

    @property
    def record_size(self) -> int:
        """How many values a step leaves."""
        return self._accumulators.record_size + sum(self._kernel_state.record_sizes)

    def begin(self, steps: Integers, is_wanted: Flags) -> Flags:
        """Prepares for steps of these numbers, and returns in which the kernel must record."""
        self._steps, self._is_wanted, due = steps, is_wanted, is_wanted.copy()
        factors = [np.zeros((len(steps), 0))]
        for transform in self._transforms:
            due |= steps % transform.every == 0
            factors.append(phases(transform, steps, self._request.time_step, self._cycle.wall_lead))
        self._begun = self._accumulators.begin(len(steps))
        self._kernel_state.accumulate_in(self._begun)
        if self._watches:
            self._watches.begin(is_wanted, np.hstack(factors))
        return due

    def finish(self, in_cells: Array, on_faces: Array) -> Array:
        """Returns `[step, term]` from the samples of the steps that were made."""
        terms, tau = self._request.monitors.terms, self._request.time_step
        wanted = np.flatnonzero(self._is_wanted[: len(in_cells)])
        steps, found = self._steps[wanted], []
        for evaluation, samples, lead in zip(
            self._evaluations, (in_cells, on_faces), (-0.5, self._cycle.wall_lead), strict=True
        ):
            read = evaluation(samples, wanted, (steps[:, None] + lead) * tau)
            found.append(read[:, 0::2] + 1j * read[:, 1::2] if self._request.is_complex else read)
        rows = np.zeros((len(wanted), len(terms)), self._kind)
        rows[:] = [NEUTRAL[operation] for _, operation in terms]
        rows[:, self._routes.few] = self._tally(found[0], found[1], steps)
        if self._watches:
            self._watches.finish(int(self._steps[0]) - 1, in_cells, on_faces, self._begun)
        self._accumulators.add_to(rows, wanted)
        values = np.zeros((len(in_cells), len(terms)), self._kind)
        values[wanted] = rows
        return values

    def _real_parts(self, position: int) -> Iterator[tuple[Any, Array, Integers]]:
        """For each channel of a transform: which of its values, and where their real parts are."""
        if not self._watches:
            return
        step = 2 * self._kernel_state.layout.lanes
        offsets = step * np.arange(len(self._transforms[position].frequencies))[:, None]
        for use, target in zip(self._uses, self._watches.targets, strict=True):
            if use[0] == position:
                yield (slice(None), *use[1:]), self._watches.transforms, target + offsets

    def get_transform(self, position: int) -> Array:
        """Returns `[frequency, component, place]`."""
        components, places, frequencies, *_ = self._transforms[position]
        values = np.zeros((len(frequencies), len(components), len(places)), complex)
        for which, sums, at in self._real_parts(position):
            values[which] = sums[at] + 1j * sums[at + self._kernel_state.layout.lanes]
        return values

    def set_transform(self, position: int, values: Array) -> None:
        """Sets what `get_transform` returns."""
        for which, sums, at in self._real_parts(position):
            sums[at] = values[which].real
            sums[at + self._kernel_state.layout.lanes] = values[which].imag
