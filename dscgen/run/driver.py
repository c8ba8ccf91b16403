"""From a case to a directory of results."""

import time
import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from os import PathLike
from typing import Any

from dscgen.run.case.coupled import CoupledCase
from dscgen.run.case.read import read_case
from dscgen.run.case.settings import Case
from dscgen.run.identity import as_begun
from dscgen.run.job import Job
from dscgen.run.output.checkpoint import Checkpoint, read_checkpoint
from dscgen.run.output.folder import Folder
from dscgen.run.output.result import Result
from dscgen.run.recorder import Recorder
from dscgen.run.solve import run_frequency, run_modes, run_steady
from dscgen.support.errors import DscgenWarning, InputError
from dscgen.support.launch import communicator_of
from dscgen.support.threads import thread_limit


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
    constants: Mapping[str, Any] | None = None,
) -> Result:
    """Run a case, and write its results into a directory.

    Args:
        case: What `read_case` gives, or the path of a case file.
        directory: It is made if need be.
        threads: How many the kernel uses; by default as OpenMP is set up.
        resume: Go on from the checkpoint in the directory. A run that was cut off before its first
            checkpoint starts again, with a warning.
        overwrite: Replace the results that are there.
        backend: "c", or "interpreter", which needs no compiler.
        force: Take a step that is known to be unstable.
        comm: An mpi4py communicator. All its ranks make this call and share the work.
        constants: Numbers or expressions that replace some of a case file's `[constants]`.

    Returns:
        The results, as `open_result` would give them.

    Raises:
        InputError: If the case is wrong, or the directory holds results that may not be replaced.
        RunError: If the run diverges or does not converge, or a file cannot be written.

    Examples:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     case = pathlib.Path(folder, "rod.toml")
        ...     _ = case.write_text('''
        ...         scheme = "heat"
        ...         mesh = { cells = [4, 1], size = [1, 1] }
        ...         time = { steady = true }
        ...         material = [{ conductivity = 1, heat_capacity = 1 }]
        ...         boundary = [{ region = "xmin", kind = "temperature", value = 20 }]
        ...     ''')
        ...     print(run_case(case, f"{folder}/out").field("T").round(6))
        [20. 20. 20. 20.]
    """
    started, folder = time.perf_counter(), Folder(directory)
    if resume and overwrite:
        raise InputError("resume and overwrite exclude each other. Choose one.")
    communicator = communicator_of(comm)
    if isinstance(case, Case | CoupledCase):
        if constants:
            raise InputError("the case has been read already. Give the constants to read_case.")
        if comm is not None and case.mesh.communicator is not communicator:
            raise InputError("the case was not read with this comm. Give read_case the same one.")
        communicator = case.mesh.communicator
    was_there = folder.path.is_dir()
    claim = folder.claimed() if communicator.leads else nullcontext()
    with communicator.together(), claim, thread_limit(threads):
        if communicator.leads:
            folder.require_usable(overwrite or resume)
        was_there = communicator.first(was_there)
        case = (
            case
            if isinstance(case, Case | CoupledCase)
            else read_case(case, comm=comm, constants=constants)
        )
        checkpoint = _last_checkpoint(folder, case, was_there) if resume else None
        case = as_begun(case, checkpoint.release) if checkpoint else case
        job: Job[Any] = Job(case, folder, threads, backend, force, started)
        return _run(job, checkpoint).draw(case.output.pictures)


def _run(job: Job[Any], checkpoint: Checkpoint | None) -> Recorder:
    """Each kind of run is imported alone, since that is much of a short one's time."""
    settings = job.case.time
    if isinstance(job.case, CoupledCase):
        from dscgen.run.coupled import run_coupled

        return run_coupled(job, checkpoint)
    if settings.is_transient:
        from dscgen.run.transient import run_transient

        return run_transient(job, checkpoint)
    if settings.frequencies:
        from dscgen.run.sweep import run_sweep

        return run_sweep(job, checkpoint)
    return (run_steady if settings.steady else run_modes if settings.modes else run_frequency)(job)


def _last_checkpoint(
    folder: Folder, case: Case | CoupledCase, was_there: bool
) -> Checkpoint | None:
    """Read the checkpoint, or give None if this run was cut off before its first.

    One that is killed while it sets up has made its directory, and written nothing yet.
    """
    if not (case.time.is_transient or case.time.frequencies):
        raise InputError(
            f"{case.path}: a steady or frequency run has no checkpoints, nor has one for modes. "
            "Run without --resume."
        )
    if folder.checkpoint.exists():
        return read_checkpoint(folder.checkpoint)
    earlier = folder.read_summary() if folder.summary.exists() else {}
    ours = {"scheme": case.scheme_name, "cells": case.mesh.ownership().total}
    has_begun = earlier.get("status") != "finished" and ours.items() <= earlier.items()
    if not has_begun and (folder.results() or not was_there):
        remedy = "start again with --overwrite" if folder.results() else "run without --resume"
        raise InputError(
            f"{folder.path}: there is no checkpoint to resume. Check the directory, or {remedy}."
        )
    case.mesh.communicator.wait()  # the leader is about to write
    warnings.warn(
        f"{folder.path}: the run ended before its first checkpoint, so it starts again.",
        DscgenWarning,
        stacklevel=3,
    )
    return None
