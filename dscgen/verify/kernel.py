"""The compiled kernel against the interpreter, and against itself on more threads."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from dscgen.runtime.cpu.thresholds import lowered_thresholds
from dscgen.runtime.simulation import Simulation
from dscgen.support.arrays import Array
from dscgen.support.errors import Diverged
from dscgen.verify.growth_limit import AMPLIFICATION, Run
from dscgen.verify.report import Finding, located, relative

_TILE_VARIABLE, _SMALL_TILE = "DSCGEN_TILE_BYTES", "16384"
_ROUNDINGS_PER_STEP = 4  # as they add up at random, not at worst


def kernel_tolerance(precision: str, steps: int) -> float:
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
    """`sizes` are those of the outputs' terms: an output may be their difference, near zero."""

    def __init__(self, run: Run, form: str, precision: str, sizes: Mapping[str, float]) -> None:
        self._problem, self._record, self._sizes = run.problem, run.record, sizes
        self._form, self._precision = form, precision
        self.tolerance = kernel_tolerance(precision, run.record.steps)

    def simulation(self, backend: str = "c", threads: int = 1) -> Simulation:
        problem, step = self._problem, self._record.time_step
        return _AnyCells(
            problem,
            step,
            precision=self._precision,
            form=self._form,
            backend=backend,
            threads=threads,
        )

    def findings(self) -> tuple[list[Finding], list[Finding]]:
        """Against the interpreter, and of two threads against one."""
        steps = self._record.steps
        reference, plain = self.simulation("interpreter"), self.simulation()
        try:
            expected = _advanced(reference, steps)
            found = self._compared(_advanced(plain, steps), expected)
            if self._fail(found):
                return self._at_first_failure() + found, []
            with _small_tiles(), lowered_thresholds():
                one, two = (_advanced(self.simulation(threads=n), steps) for n in (1, 2))
            found += self._compared(two, expected, " in small tiles")
            found += self._from_random_state(plain, reference)
        except Diverged as error:
            stop = Finding(np.inf, "the kernel diverged", None, error.step, error.cell)
            return [*self._at_first_failure(), stop], []
        return found, self._compared(two, one, " on 2 threads and on 1")

    def _from_random_state(self, compiled: Simulation, reference: Simulation) -> list[Finding]:
        """A state that no run reaches. A kernel that keeps less may rely on how runs start."""
        if set(compiled.state_names) != set(reference.state_names):
            return []
        random, count = np.random.default_rng(0), self._problem.mesh.n_cells
        state = {
            name: reference.get_state(name) * random.uniform(0.9, 1.1, count)
            for name in reference.state_names
        }
        for simulation in (compiled, reference):
            simulation.set_state(reference.steps, state)
        try:
            expected = _advanced(reference, 1)
        except Diverged:  # the equations need not have a solution there
            return []
        return self._compared(_advanced(compiled, 1), expected, " from a random state")

    def _at_first_failure(self) -> list[Finding]:
        compiled, reference = self.simulation(), self.simulation("interpreter")
        try:
            for _ in range(self._record.steps):
                found = self._compared(_advanced(compiled, 1), _advanced(reference, 1))
                if self._fail(found):
                    return found
        except Diverged:
            pass
        return []

    def _fail(self, findings: list[Finding]) -> bool:
        return any(finding.error > self.tolerance for finding in findings)

    def _compared(self, actual: Seen, expected: Seen, note: str = "") -> list[Finding]:
        findings, mesh = [], self._problem.mesh
        for (kind, name), values in actual.arrays.items():
            if (kind, name) not in expected.arrays or not values.size:
                continue
            difference = values - expected.arrays[kind, name]
            errors = relative(difference, self._size(kind, name, expected))
            error, row, at = located(errors, self.tolerance if kind == "probe" else np.inf)
            finding = Finding(error, f"{kind} {name}{note}", step=actual.step, cell=at)
            if kind == "probe":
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
        output = self._problem.sampler.groups[name][0] if kind == "probe" else name
        terms = max(x for part, x in self._sizes.items() if part.partition(".")[0] == output)
        return max(size, terms if kind == "probe" else terms / 10)


def _advanced(simulation: Simulation, steps: int) -> Seen:
    problem = simulation.problem
    rows, declared = simulation.advance(steps)[:, 1:], problem.declarations
    arrays = {("output", name): simulation.field(name).T for name in declared.outputs}
    arrays |= {("state", name): simulation.get_state(name) for name in simulation.state_names}
    for name in declared.wall_outputs if len(problem.mesh.boundary_faces) else ():
        arrays["wall output", name] = simulation.wall_field(name).T
    for name, (_, columns) in problem.sampler.groups.items():
        arrays["probe", name] = rows[:, [problem.sampler.columns.index(c) for c in columns]]
    return Seen(simulation.steps, {key: np.atleast_2d(values) for key, values in arrays.items()})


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
