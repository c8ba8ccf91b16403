"""Runs that solve for states: a steady one, one at a single frequency, or eigenmodes."""

import time
from typing import Any

import numpy as np

from dscgen.run.job import Job
from dscgen.run.network import record_far_fields, record_network, record_waves, require_far_field
from dscgen.run.output.files import writing
from dscgen.run.output.spectra import write_columns
from dscgen.run.recorder import Recorder


def solver_options(job: Job) -> dict[str, Any]:
    """Return the keywords that the solvers in frequency take from a case and a command."""
    settings = job.case.time
    options = {"backend": job.backend, "threads": job.threads, "step": settings.step}
    return options | {"force": job.force or settings.force}


def run_steady(job: Job) -> Recorder:
    """Solve for the steady state, and write it."""
    from dscgen.solvers.steady import solve_steady

    recorder, started = job.recorder(analysis="steady"), time.perf_counter()
    options: dict[str, Any] = {"backend": job.backend, "threads": job.threads}
    solution = solve_steady(job.case.problem, step=job.case.time.step, **options)
    return recorder.finish_solved(solution, solution.probe_row(), **_effort(solution, started))


def run_frequency(job: Job) -> Recorder:
    """Solve at one frequency, and write the state, and any S-parameters and far fields."""
    from dscgen.solvers.frequency import solve_frequency

    problem, frequency = job.case.problem, job.case.time.frequency
    require_far_field(job.case)
    recorder = job.recorder(analysis="frequency", frequency=frequency)
    started, options = time.perf_counter(), solver_options(job)
    solution = solve_frequency(problem, frequency, **options, **_tolerance(job))
    recorder.summary.update(_effort(solution, started))
    recorder.begin(solution.probe_row())
    recorder.save_fields(solution)
    if problem.ports:
        record_waves(recorder, solution)
        record_network(recorder, problem, frequency, **options)
    record_far_fields(recorder, job.case, {frequency: solution}, **options)
    recorder.report("finished")
    return recorder


def run_modes(job: Job) -> Recorder:
    """Find eigenmodes, and write their table, probes and fields."""
    from dscgen.solvers.modes import solve_modes

    settings = job.case.time
    recorder, started = job.recorder(analysis="modes"), time.perf_counter()
    options = solver_options(job) | _tolerance(job)
    modes = solve_modes(job.case.problem, settings.modes, above=settings.above, **options)
    recorder.summary.update(
        _effort(max(modes.solutions, key=lambda solution: solution.residual), started),
        modes=[
            {"frequency": frequency, "Q": quality if np.isfinite(quality) else None}
            for frequency, quality in zip(modes.frequencies.tolist(), modes.Q.tolist(), strict=True)
        ],
        searched_from=modes.searched_from,
        spurious_modes=modes.spurious,
    )
    begin_rows(recorder, "mode")
    for number, solution in enumerate(modes.solutions, 1):
        record_row(recorder, solution, number, number)
    recorder.summary.update(steps=0, time=0.0)
    if recorder.communicator.leads:
        write_columns(job.folder.modes, {"frequency": modes.frequencies, "Q": modes.Q})
    recorder.report("finished")
    return recorder


def begin_rows(recorder: Recorder, heading: str) -> None:
    """Replace any earlier results by an empty table of probes, whose rows will be solutions."""
    recorder.summary["complex"] = True
    if recorder.communicator.leads:
        with writing(recorder.folder.path):
            recorder.folder.clear()
        recorder.report("running")
        recorder.table.start(recorder.columns, True, heading)
    recorder.communicator.wait()


def record_row(recorder: Recorder, solution: Any, number: int, place: float) -> None:
    """Write a solution's probes and fields, with `place` where a run in time has the time."""
    row = solution.probe_row()
    row[0] = place
    recorder.append(row[None])
    recorder.summary.update(steps=number, time=float(place))
    recorder.save_fields(solution)


def _tolerance(job: Job) -> dict[str, Any]:
    return {"tolerance": job.case.time.tolerance} if job.case.time.tolerance else {}


def _effort(solution: Any, started: float) -> dict[str, Any]:
    return {
        "stepping_seconds": time.perf_counter() - started,
        "time_step": float(solution.time_step),
        "residual": float(solution.residual),
        "iterations": int(solution.iterations),
    }
