"""Running a case on finer and finer meshes, to learn how large its errors are."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from dscgen.run.case.coupled import CoupledCase
from dscgen.run.case.meshes import extra_refinement
from dscgen.run.case.read import read_case
from dscgen.run.case.settings import Case
from dscgen.run.driver import run_case
from dscgen.run.extrapolation import Estimate, estimate
from dscgen.run.output.folder import Folder
from dscgen.run.output.result import Result
from dscgen.support.errors import InputError, RunError

# Of an implicit run on the coarsest mesh. It falls fourfold with each halving, as the other errors
# do, so that the estimate covers the error in time too.
_TOLERANCE = 2.5e-4
# What round-off and the solvers' residuals leave of a field's size.
_NOISE = {"float64": 1e-9, "float32": 1e-5}


@dataclass(frozen=True)
class Convergence:
    """What refinement shows of a case's results.

    Attributes:
        results: The run on each mesh, coarsest first.
        probes: An estimate for the final value of each probe.
        network: One for all the S-parameters together, if the case has ports.
        modes: One for the frequency of each mode, if the case asks for modes.
    """

    results: Sequence[Result]
    probes: Mapping[str, Estimate]
    network: Estimate | None = None
    modes: Sequence[Estimate] = ()

    @property
    def estimates(self) -> dict[str, Estimate]:
        """All the estimates, each with a name to show."""
        modes = {f"mode {k} (Hz)": found for k, found in enumerate(self.modes, 1)}
        return {**self.probes, **({"S-parameters": self.network} if self.network else {}), **modes}

    @property
    def converges(self) -> bool:
        """Whether every result does."""
        return all(found.converges for found in self.estimates.values())


def converge(
    case: str | PathLike[str],
    directory: str | PathLike[str],
    *,
    levels: int = 3,
    constants: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    **options: Any,
) -> Convergence:
    """Run a case on its mesh and on refined ones, and estimate the error of each result.

    Each level halves every cell and shortens the step with it. A direction that is one cell thick
    is left alone.

    Args:
        case: The path of a case file.
        directory: The results of level `k` go into its folder `level-k`.
        levels: The number of meshes, from 3. The last three give the estimates.
        constants: Values that replace some of the file's `[constants]`.
        overwrite: Whether to replace earlier results.
        **options: `threads`, `backend`, `force` and `comm`, as for `run_case`.

    Returns:
        The estimates, and the results of each run.

    Raises:
        InputError: If the case is wrong or has nothing to compare, or if the finest mesh would not
            fit into memory. This is found before any run.
        RunError: If a run fails.
    """
    if not isinstance(levels, int) or levels < 3:
        raise InputError(f"an order takes three meshes, so levels must be 3 or more, not {levels}.")
    folders = [Path(directory, f"level-{level}") for level in range(levels)]
    for folder in filter(Path.exists, folders):
        Folder(folder).require_usable(overwrite)

    def read(level: int) -> Case | CoupledCase:
        with extra_refinement(level):
            return read_case(case, comm=options.get("comm"), constants=constants)

    def run(level: int, end: float | None, method: str | None) -> Result:
        timed = _timed(cases[level], level, shrinking, end, method)
        return run_case(timed, folders[level], overwrite=True, **options)

    cases = {0: _with_results(read(0))}
    cases |= {level: read(level) for level in reversed(range(1, levels))}
    shrinking = _shrinking(cases[0], cases[1])
    results = [run(0, None, None)]
    end = results[0].summary["time"] if cases[0].time.is_transient else None
    results += [run(level, end, None) for level in range(1, levels)]
    # The errors of different methods cannot be compared, so the finest mesh decides.
    method = results[-1].summary.get("method")
    for level, result in enumerate(results):
        if result.summary.get("method") != method:
            results[level] = run(level, end, method)
    return _compared(results, cases[0])


def _with_results(case: Case | CoupledCase) -> Case | CoupledCase:
    problems = (
        [case.problem] if isinstance(case, Case) else [p.problem for p in case.parts.values()]
    )
    if not (case.time.modes or any(p.statement.probes or p.ports for p in problems)):
        raise InputError(f"{case.path}: there is nothing to compare. Add a [[probe]].")
    return case


def _timed(
    case: Case | CoupledCase, level: int, shrinking: int, end: float | None, method: str | None
) -> Case | CoupledCase:
    """Return the case with steps that shrink with the cells, and that reach the same end."""
    time = case.time
    if time.is_transient:
        is_explicit = time.method == "auto" and (time.step or time.steps)
        method = method or ("explicit" if is_explicit else time.method)
        tolerance = None if method == "explicit" else (time.tolerance or _TOLERANCE) / 4**level
        time = replace(time, method=method, tolerance=tolerance)
    if end:
        time = replace(time, end=end, steps=None)
    if time.step:
        time = replace(time, step=time.step / shrinking**level)
    # Intervals that count steps would multiply the files, and only the end is compared.
    return replace(case, time=time, output=replace(case.output, every=None, checkpoint_every=None))


def _shrinking(coarse: Case | CoupledCase, finer: Case | CoupledCase) -> int:
    """Return the factor by which a given step falls in a level: 2 for waves, 4 for diffusion."""
    from dscgen.stability.choice import choose_step

    if not coarse.time.step or coarse.time.method == "implicit":
        return 2
    if isinstance(coarse, CoupledCase) or isinstance(finer, CoupledCase):
        return 2  # parts take steps of their own within the coupled one
    before, after = (choose_step(case.problem).time_step for case in (coarse, finer))
    return 2 ** max(1, round(math.log2(before / after)))


def _compared(results: list[Result], case: Case | CoupledCase) -> Convergence:
    noise, probes = _NOISE[case.precision], {}
    histories = [result.probes if result.summary["probes"] else {} for result in results]
    for name, finest in histories[-1].items():
        size = float(np.abs(finest).max())
        probes[name] = estimate([history[name][-1] for history in histories], noise * size)
    network, modes = None, []
    if case.time.modes:
        found = [result.modes["frequency"] for result in results]
        if len(set(map(len, found))) > 1:
            counts = ", ".join(str(len(each)) for each in found)
            raise RunError(
                f"the meshes have {counts} modes. Start from a finer one, or seek fewer."
            )
        modes = [estimate(each, noise * each[-1]) for each in zip(*found, strict=True)]
    elif case.time.frequencies and isinstance(case, Case) and case.problem.ports:
        network = estimate([result.network.s for result in results], noise)
    return Convergence(results, probes, network, modes)
