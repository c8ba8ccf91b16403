"""Runs that solve for one state: steady, or harmonic at one frequency."""

import time
from typing import Any

from dscgen.run.job import Job
from dscgen.run.recorder import Recorder


def run_solver(job: Job) -> Recorder:
    from dscgen.solvers.frequency import solve_frequency
    from dscgen.solvers.steady import solve_steady

    problem, frequency = job.case.problem, job.case.time.frequency
    recorder = job.recorder(analysis="steady" if frequency is None else "frequency")
    started = time.perf_counter()
    options: dict[str, Any] = {"backend": job.backend, "threads": job.threads}
    if frequency is None:
        solution = solve_steady(problem, step=job.case.time.step, **options)
    else:
        force = job.force or job.case.time.force
        solution = solve_frequency(
            problem, frequency, step=job.case.time.step, force=force, **options
        )
        recorder.summary["frequency"] = frequency
    return recorder.finish_solved(
        solution,
        solution.probe_row(),
        stepping_seconds=time.perf_counter() - started,
        time_step=float(solution.time_step),
        residual=float(solution.residual),
        iterations=int(solution.iterations),
    )
