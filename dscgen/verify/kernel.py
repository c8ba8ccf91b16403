"""The compiled kernel against the interpreter, and against itself on more threads."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from dscgen.mesh import Mesh
from dscgen.problem.probes.monitors import Reduction, Transform, Weighted
from dscgen.problem.problem import Problem
from dscgen.runtime.cpu.thresholds import lowered_thresholds
from dscgen.runtime.simulation import Simulation
from dscgen.support.arrays import Array
from dscgen.support.errors import Diverged
from dscgen.verify.growth_limit import AMPLIFICATION, Run
from dscgen.verify.report import Finding, located, relative

_TILE_VARIABLE, _SMALL_TILE = "DSCGEN_TILE_BYTES", "16384"
_SERIES = ("probe", "sum")  # the kinds of array that have a row for each step
_ROUNDINGS_PER_STEP = 4  # as they add up at random, not at worst


def kernel_tolerance(precision: str, steps: int) -> float:
    """Return the relative error that round-off may cause in so many steps."""
    if precision == "float64":
        return 1e-11
    return _ROUNDINGS_PER_STEP * float(np.finfo(np.float32).eps) * steps * AMPLIFICATION


class Seen(NamedTuple):
    """What a simulation shows after an advance, by kind and name, each as `[row, place]`."""

    step: int
    arrays: dict[tuple[str, str], Array]


class _AnyCells(Simulation):
    def _check_preconditions(self) -> None:
        """A kernel must solve its equations even where they model nothing."""


class KernelComparison:
    """Compares a run on two back ends.

    `sizes` are those of the outputs' terms: an output may be their difference, near zero. With
    `has_inputs` the sources are run-time inputs, and are changed at the end.
    """

    def __init__(
        self,
        run: Run,
        form: str,
        precision: str,
        sizes: Mapping[str, float],
        has_inputs: bool = False,
    ) -> None:
        parameters = run.problem.declarations.parameters.items()
        self._inputs = [name for name, q in parameters if has_inputs and q.is_source]
        self._problem, self._record, self._sizes = run.problem, run.record, sizes
        self._form, self._precision, self._restarted = form, precision, run.restarted
        self.steps = run.record.steps
        self.tolerance = kernel_tolerance(precision, run.record.steps)

    def simulation(
        self, backend: str = "c", threads: int = 1, problem: Problem | None = None
    ) -> Simulation:
        """Return the run at its start, or that of another `problem` like it."""
        problem, step = problem or self._problem, self._record.time_step
        return _AnyCells(
            problem,
            step,
            precision=self._precision,
            form=self._form,
            backend=backend,
            threads=threads,
            inputs=self._inputs,
            **_monitors(problem, step),
        )

    def build(self, as_small: bool) -> None:
        """Compile into the cache what `findings` needs. Any thread may call it."""
        if as_small:
            self.simulation()
        with lowered_thresholds():
            self.simulation()

    def findings(self, as_small: bool) -> tuple[list[Finding], list[Finding]]:
        """Return the errors against the interpreter, and those of two threads against one.

        The mesh is run as if it were large. `as_small` adds its own kernel, which may be another.
        """
        with nullcontext() if as_small else lowered_thresholds():
            return self._findings()

    def _findings(self) -> tuple[list[Finding], list[Finding]]:
        steps = self._record.steps
        reference, plain = self.simulation("interpreter"), self.simulation()
        try:
            expected = advanced(reference, steps)
            found = self.compared(advanced(plain, steps), expected)
            if self.fails(found):
                return self._at_first_failure() + found, []
            with _small_tiles(), lowered_thresholds():
                one, two = (advanced(self.simulation(threads=n), steps) for n in (1, 2))
                seldom = advanced(self.simulation(threads=2), steps, every=steps)
            found += self.compared(two, expected, " in small tiles")
            last = {key: x for key, x in expected.arrays.items() if key[0] not in _SERIES}
            found += self.compared(seldom, expected._replace(arrays=last), " with few records")
            found += self._with_new_inputs(plain, reference) if self._inputs else []
            found += self._from_other_state(plain, reference)
        except Diverged as error:
            stop = Finding(np.inf, "the kernel diverged", None, error.step, error.cell)
            return [*self._at_first_failure(), stop], []
        return found, self.compared(two, one, " on 2 threads and on 1")

    def _with_new_inputs(self, compiled: Simulation, reference: Simulation) -> list[Finding]:
        declared, dimension = self._problem.declarations.parameters, self._problem.mesh.dimension
        for name in self._inputs:
            size = float(
                np.max(abs(self._problem.cell_values()[declared[name].components(dimension)[0]]))
            )
            value = [size] * dimension if declared[name].shape == "vector" else size
            changed = reference.problem.with_material(**{name: value})
            for simulation in (compiled, reference):
                simulation.set_inputs(changed)
        return self.compared(advanced(compiled, 1), advanced(reference, 1), " with new inputs")

    def _from_other_state(self, compiled: Simulation, reference: Simulation) -> list[Finding]:
        """That of a run from other fields. It may take another kernel, so not all trials try it.

        Noise would not do: a cell's messages may follow from each other, and then which of them a
        face reads depends on the cell that it calls first.
        """
        if set(compiled.state_names) != set(reference.state_names) and not self._inputs:
            return []
        other = self.simulation("interpreter", problem=self._restarted)
        try:
            other.advance(2)
            state = {name: other.get_state(name) for name in other.state_names}
            for simulation in (compiled, reference):
                simulation.set_state(other.steps, state)
            expected = advanced(reference, 1)
        except Diverged:  # the equations need not have a solution there
            return []
        return self.compared(advanced(compiled, 1), expected, " from another run's state")

    def _at_first_failure(self) -> list[Finding]:
        compiled, reference = self.simulation(), self.simulation("interpreter")
        try:
            for _ in range(self._record.steps):
                found = self.compared(advanced(compiled, 1), advanced(reference, 1))
                if self.fails(found):
                    return found
        except Diverged:
            pass
        return []

    def fails(self, findings: list[Finding]) -> bool:
        """Return whether any error is above the tolerance."""
        return any(finding.error > self.tolerance for finding in findings)

    def compared(self, actual: Seen, expected: Seen, note: str = "") -> list[Finding]:
        """Return the error of each array that both show."""
        findings, mesh = [], self._problem.mesh
        for (kind, name), values in actual.arrays.items():
            if (kind, name) not in expected.arrays or not values.size:
                continue
            difference = values - expected.arrays[kind, name]
            errors = relative(difference, self._size(kind, name, expected))
            error, row, at = located(errors, self.tolerance if kind == "probe" else np.inf)
            finding = Finding(error, f"{kind} {name}{note}", step=actual.step, cell=at)
            if kind in ("probe", "sum", "transform"):
                finding = finding._replace(step=actual.step - len(values) + 1 + row, cell=None)
            elif kind == "wall output":
                cell, face = divmod(int(mesh.boundary_faces[at]), 2 * mesh.dimension)
                finding = finding._replace(cell=cell, face=face)
            findings.append(finding)
        return findings

    def _size(self, kind: str, name: str, expected: Seen) -> float:
        size = float(np.nanmax(abs(expected.arrays[kind, name])))
        if kind == "state":
            return size
        if kind in ("sum", "transform"):  # their weights are of order 1
            return max(size, self._sizes[name]) * (1 if kind == "sum" else self.steps)
        output = self._problem.sampler.groups[name][0] if kind == "probe" else name
        terms = max(x for part, x in self._sizes.items() if part.partition(".")[0] == output)
        if kind == "probe" and name.endswith(" integral"):
            mesh = self._problem.mesh
            terms *= mesh.volumes().sum() if " cells " in name else _wall_area(mesh)
        return max(size, terms if kind == "probe" else terms / 10)


def advanced(simulation: Simulation, steps: int, every: int = 1) -> Seen:
    """Advance a simulation, and read all that it shows."""
    problem = simulation.problem
    rows, declared = simulation.advance(steps, every=every)[:, 1:], problem.declarations
    arrays = {("output", name): simulation.field(name).T for name in declared.outputs}
    state = {("state", name): simulation.get_state(name) for name in simulation.state_names}
    arrays |= {key: values for key, values in state.items() if values.ndim == 1}  # not transforms
    for name in declared.wall_outputs if len(problem.mesh.boundary_faces) else ():
        arrays["wall output", name] = simulation.wall_field(name).T
    for name, (_, columns) in problem.sampler.groups.items():
        arrays["probe", name] = rows[:, [problem.sampler.columns.index(c) for c in columns]]
    for name, values in simulation.sums.items():
        arrays["sum", name] = values[:, None]
        arrays["transform", name] = simulation.transform(name).ravel() / simulation.time_step
    return Seen(simulation.steps, {key: np.atleast_2d(values) for key, values in arrays.items()})


def _monitors(problem: Problem, time_step: float) -> dict[str, Any]:
    """A weighted sum and a running transform, of the first output in every third cell.

    Rows that a transform samples take a slower path, so it leaves most rows and steps alone.
    """
    outputs = list(problem.declarations.outputs.values())
    if not outputs:
        return {}
    name = outputs[0].components(problem.mesh.dimension)[0]
    cells = np.arange(0, problem.mesh.n_cells, 3)
    weighted = Weighted(name, cells, np.cos(cells) / len(cells))
    transform = Transform(
        (name,), cells[: len(cells) // 3 + 1], np.array([0, 0.1 / time_step]), every=3
    )
    return {"sums": {name: Reduction((weighted,))}, "transforms": {name: transform}}


def _wall_area(mesh: Mesh) -> float:
    return len(mesh.boundary_faces) * float(mesh.volumes().mean()) ** (1 - 1 / mesh.dimension)


@contextmanager
def _small_tiles() -> Iterator[None]:
    """Meshes this small would otherwise fit one tile."""
    before = os.environ.get(_TILE_VARIABLE)
    os.environ[_TILE_VARIABLE] = _SMALL_TILE
    try:
        yield
    finally:
        if before is None:
            del os.environ[_TILE_VARIABLE]
        else:
            os.environ[_TILE_VARIABLE] = before
