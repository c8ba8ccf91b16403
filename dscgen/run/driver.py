"""From a case to a directory of results."""

import time
import warnings
from contextlib import nullcontext
from os import PathLike
from typing import Any

from dscgen.run.case.coupled import CoupledCase
from dscgen.run.case.read import read_case
from dscgen.run.case.settings import Case
from dscgen.run.coupled import run_coupled
from dscgen.run.identity import as_begun
from dscgen.run.job import Job
from dscgen.run.output.checkpoint import Checkpoint, read_checkpoint
from dscgen.run.output.folder import Folder
from dscgen.run.output.result import Result
from dscgen.run.solve import run_solver
from dscgen.run.transient import run_transient
from dscgen.support.errors import DscgenWarning, InputError
from dscgen.support.launch import communicator_of


def run_case(
    case: Case | CoupledCase | str | PathLike[str],
    directory: str | PathLike[str],
    *,
    threads: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    backend: str = "c",
    force: bool = False,
    comm: Any = None,
) -> Result:
    """Run a case, or the case file at a path, and write its results into `directory`.

    Results that are there already are an error, unless `resume` continues them from their
    checkpoint or `overwrite` replaces them. `force` takes a step that is known to be unstable.
    With `comm`, an mpi4py communicator, all its ranks make this call and share the work.
    """
    started, folder = time.perf_counter(), Folder(directory)
    if resume and overwrite:
        raise InputError("resume and overwrite exclude each other. Choose one.")
    communicator = communicator_of(comm)
    if isinstance(case, Case | CoupledCase):
        if comm is not None and case.mesh.communicator is not communicator:
            raise InputError("the case was not read with this comm. Give read_case the same one.")
        communicator = case.mesh.communicator
    with communicator.together(), folder.claimed() if communicator.leads else nullcontext():
        if communicator.leads:
            folder.require_usable(overwrite or resume)
        communicator.wait()
        case = case if isinstance(case, Case | CoupledCase) else read_case(case, comm=comm)
        checkpoint = _last_checkpoint(folder, case) if resume else None
        case = as_begun(case, checkpoint.release) if checkpoint else case
        if isinstance(case, CoupledCase):
            return run_coupled(
                Job(case, folder, threads, backend, force, started), checkpoint
            ).draw()
        job = Job(case, folder, threads, backend, force, started)
        if case.time.steady or case.time.frequency is not None:
            return run_solver(job).draw()
        return run_transient(job, checkpoint).draw()


def _last_checkpoint(folder: Folder, case: Case | CoupledCase) -> Checkpoint | None:
    """None if a run of this kind was cut off before its first checkpoint."""
    if case.time.steady or case.time.frequency is not None:
        raise InputError(
            f"{case.path}: a steady or frequency run has no checkpoints. Run without --resume."
        )
    if folder.checkpoint.exists():
        return read_checkpoint(folder.checkpoint)
    earlier = folder.read_summary() if folder.summary.exists() else {}
    ours = {"scheme": case.scheme_name, "cells": case.mesh.ownership().total}
    if earlier.get("status") == "finished" or not ours.items() <= earlier.items():
        remedy = "start again with --overwrite" if folder.results() else "run without --resume"
        raise InputError(
            f"{folder.path}: there is no checkpoint to resume. Check the directory, or {remedy}."
        )
    warnings.warn(
        f"{folder.path}: the run ended before its first checkpoint, so it starts again.",
        DscgenWarning,
        stacklevel=3,
    )
    return None
