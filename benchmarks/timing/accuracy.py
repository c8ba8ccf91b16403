"""Time to the same error beside OpenFOAM, on one core each."""

from collections.abc import Iterator
from itertools import product

from timing.cases import WARP, decaying_mode
from timing.report import figure, progress, table
from timing.runs import Bench, Timing

_END = 0.05
_ERRORS = (5e-3, 2e-3)
_EDGES = (16, 24, 32, 48, 64)
_STEPS = (10, 20, 40, 80, 160)
# With a corrector, laplacianFoam's Crank-Nicolson is far off the solution.
_METHODS = (("backward", 0), ("backward", 1), ("crank-nicolson", 0))

Trial = tuple[str, Timing]


def accuracy(bench: Bench, largest: int) -> None:
    edges = sorted({min(edge, largest) for edge in _EDGES})
    trials = {"dscgen": list(_ours(bench, edges))}
    trials["OpenFOAM"] = list(_theirs(bench, edges)) if bench.has("OpenFOAM") else []
    lines = []
    for wanted, (name, tried) in product(_ERRORS, trials.items()):
        if good := [trial for trial in tried if _meets(trial[1], wanted)]:
            setting, best = min(good, key=lambda trial: trial[1].stepping)
            seconds = map(figure, (best.stepping, best.set_up + best.stepping))
            lines.append([wanted, name, setting, f"{best.error:.2g}", *seconds])
        else:
            lines.append([wanted, name, "not reached" if tried else "not measured", "", "", ""])
    headings = ["error wanted", "solver", "quickest setting", "error", "stepping, s", "in all, s"]
    table("Time to the same error, on one core", headings, lines)


def _meets(timing: Timing, wanted: float) -> bool:
    return timing.error is not None and timing.error <= wanted


def _noted(name: str, setting: str, timing: Timing) -> Trial:
    progress(f"{name}, {setting}: error {timing.error:.2g} in {timing.stepping:.3f} s")
    return setting, timing


def _ours(bench: Bench, edges: list[int]) -> Iterator[Trial]:
    import numpy as np

    from dscgen import open_result, read_case

    for edge in edges:
        bench.dscgen(decaying_mode(edge), "steps = 1", 1)  # fills the cache
        timing = bench.dscgen(decaying_mode(edge), f"end = {_END}", 1)
        result = open_result(bench.results)
        centres = read_case(bench.folder / "case.toml").problem.mesh.centres()
        decay = np.exp(-3 * np.pi**2 * result.summary["time"])
        error = abs(result.field("T") / decay - np.sin(np.pi * centres).prod(axis=1)).max()
        setting = f"{edge}^3, {result.summary['steps']} steps"
        yield _noted("dscgen", setting, timing._replace(error=error))
        if error <= min(_ERRORS):
            return


def _theirs(bench: Bench, edges: list[int]) -> Iterator[Trial]:
    """On each mesh, more steps while they help. The first mesh that is good enough is the last."""
    for edge in edges:
        is_enough = False
        for method, correctors in _METHODS:
            previous = float("inf")
            for steps in _STEPS:
                arguments = ["--edge", edge, "--steps", steps, "--end", _END, "--warp", WARP]
                arguments += ["--method", method, "--correctors", correctors]
                timing = bench.peer("OpenFOAM", arguments)
                setting = f"{edge}^3, {steps} steps, {method}, {correctors} correctors"
                yield _noted("OpenFOAM", setting, timing)
                is_enough |= _meets(timing, min(_ERRORS))
                if _meets(timing, min(_ERRORS)) or not _meets(timing, 0.8 * previous):
                    break
                previous = timing.error or 0
        if is_enough:
            return
