"""Keeping a directory's files in step with a run, so that it can go on from any checkpoint."""

import time
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dscgen.run.identity import is_state, renamed
from dscgen.run.output.checkpoint import (
    Checkpoint,
    Slabs,
    read_state,
    require_same,
    write_checkpoint,
)
from dscgen.run.output.files import writing
from dscgen.run.output.folder import Folder
from dscgen.run.output.probes import Mark, ProbeTable
from dscgen.run.output.result import Result, write_pictures
from dscgen.run.output.series import Snapshot, write_series
from dscgen.run.stepper import Readable, Restorable, Subject
from dscgen.solvers.solution import Solution
from dscgen.support.errors import InputError, inside

_LISTING_SECONDS = 1.0  # a series is written whole, so not for each of thousands of snapshots
_MOST_CELLS_DRAWN = 1_000_000  # of a divided mesh, which one rank has to put together for that


class Recorder:
    """Writes a run's files. `summary` is what goes into summary.json; the caller adds to it.

    All ranks make each call. Each writes its own fields, and the leader all else.
    """

    def __init__(self, folder: Folder, subject: Subject, summary: Mapping[str, Any]) -> None:
        self.folder, self.subject = folder, subject
        self.communicator = subject.mesh.communicator
        self._ownership_of = subject.ownership_of or (lambda _: subject.mesh.ownership())
        self.columns = [name for probe in subject.probes.values() for name in probe.columns]
        self.table = ProbeTable(folder.probes)
        self.snapshots: list[Snapshot] = []
        self.wall_snapshots: list[Snapshot] = []
        self._listed_at = -np.inf
        self._identity = cache(subject.identify)
        self._release: int | None = None
        self.passed: list[list[float]] | None = None
        self.summary: dict[str, Any] = {
            "status": "running",
            "scheme": subject.scheme,
            "cells": subject.mesh.ownership().total,
            "dimension": subject.mesh.dimension,
            "steps": 0,
            "time": 0.0,
            "limiting_cell": None,
            "stepping_seconds": 0.0,
            "ranks": self.communicator.size,
            **summary,
            "probes": {name: probe._asdict() for name, probe in subject.probes.items()},
            "fields": list(subject.fields),
            "wall_fields": list(subject.wall_fields),
        }

    def begin(self, row: NDArray[Any]) -> None:
        """Replace any earlier results by the first row of the probes."""
        self.summary["complex"] = np.iscomplexobj(row)
        if self.communicator.leads:
            with writing(self.folder.path):
                self.folder.clear()
            self.report("running")
            self.table.start(self.columns, self.summary["complex"])
        self.append(row[None])
        self.communicator.wait()

    def finish_solved(self, state: Readable, row: NDArray[Any], **summary: Any) -> Self:
        """Write the one state that a solver has found."""
        from dscgen.solvers.balance import Balances

        self.summary.update(summary)
        is_steady = self.summary["analysis"] == "steady"
        if is_steady and isinstance(state, Solution) and (balances := Balances(state.problem)).laws:
            self.summary["balance"] = balances.accounts(state, 0.0)
        self.begin(row)
        self.save_fields(state)
        self.report("finished")
        return self

    def append(self, rows: NDArray[Any]) -> None:
        """Add rows to the probes."""
        if self.communicator.leads:
            self.table.append(rows)

    def require_own(self, checkpoint: Checkpoint) -> None:
        """Raise `InputError` unless the checkpoint is of this case."""
        ours = {k: v for k, v in self._identity(checkpoint.state_names).items() if not is_state(k)}
        require_same(self.folder.checkpoint, checkpoint.identity, ours)

    def resume(self, stepper: Restorable, checkpoint: Checkpoint) -> None:
        """Take the stepper and the files back to the checkpoint. A refusal changes no file."""
        path = self.folder.checkpoint
        self.require_own(checkpoint)
        self.summary["complex"], self._release = checkpoint.is_complex, checkpoint.release
        state = read_state(path, self._ownership_of)
        with inside(path):
            state = renamed(state, checkpoint.identity, self._identity(checkpoint.state_names))
            try:
                stepper.set_state(checkpoint.steps, state)
            except KeyError as missing:
                raise InputError(
                    f"it lacks the state {missing}. Start again with --overwrite."
                ) from None
        self.summary["stepping_seconds"] = checkpoint.stepping_seconds
        self.reached(checkpoint.steps)
        self.passed = checkpoint.passed
        if checkpoint.balance:
            self.summary["balance"] = checkpoint.balance
        self.communicator.wait()
        if self.communicator.leads:
            self._rewind(checkpoint)
        self.communicator.wait()

    def _rewind(self, checkpoint: Checkpoint) -> None:
        from dscgen.run.output.pieces import files_of

        self.table.rewind(checkpoint.probes)
        self.snapshots = [each for each in checkpoint.snapshots if self._path(each).exists()]
        of_walls = map(Snapshot.of_walls, self.snapshots)
        self.wall_snapshots = [each for each in of_walls if self._path(each).exists()]
        folder = self.folder
        keep = {folder.checkpoint, folder.probes, folder.summary, *self._write_series()}
        for path in map(self._path, (*self.snapshots, *self.wall_snapshots)):
            keep.update([path, *files_of(path)])
        with writing(folder.path):
            folder.clear(keep)
        self.report("running")

    def reached(self, steps: int) -> None:
        """Note how many equal steps have been taken."""
        self.summary.update(steps=steps, time=steps * self.summary["time_step"])

    def save_fields(self, state: Readable) -> None:
        """Write the fields as a snapshot of the time reached."""
        from dscgen.run.output.pieces import write_snapshot

        subject = self.subject
        if not (subject.fields or subject.wall_fields):
            return
        file = self.folder.field_file(self.summary["steps"], in_pieces=self.communicator.size > 1)
        snapshot = Snapshot(self.summary["time"], file)
        fields = {name: state.field(name) for name in subject.fields}
        write_snapshot(self._path(snapshot), subject.mesh, fields, on_walls=False)
        if subject.wall_fields:
            fields = {name: state.wall_field(name) for name in subject.wall_fields}
            write_snapshot(self._path(snapshot.of_walls()), subject.mesh, fields, on_walls=True)
            self.wall_snapshots.append(snapshot.of_walls())
        self.snapshots.append(snapshot)
        if self.communicator.leads and time.monotonic() - self._listed_at > _LISTING_SECONDS:
            self._write_series()

    def save_checkpoint(self, stepper: Restorable) -> None:
        """Write a checkpoint, after all that it refers to is on the disk."""
        checkpoint = Checkpoint(
            steps=stepper.steps,
            time_step=stepper.time_step,
            limiting_cell=self.summary["limiting_cell"],
            stepping_seconds=self.summary["stepping_seconds"],
            is_complex=self.summary["complex"],
            identity=self._identity(tuple(stepper.state_names)),
            probes=self.table.secure() if self.communicator.leads else Mark(),
            snapshots=tuple(self.snapshots),
            release=self._release,
            method=self.summary.get("method", "explicit"),
            time=self.summary["time"],
            balance=self.summary.get("balance"),
            passed=self.passed,
        )
        state = (
            (name, Slabs.of(stepper.get_state(name), self._ownership_of(name)))
            for name in stepper.state_names
        )
        if self.communicator.leads:
            write_checkpoint(self.folder.checkpoint, checkpoint, state)
        else:
            for _, slabs in state:
                list(slabs.rows)  # hands them to the leader

    def report(self, status: str) -> None:
        """Write the summary, without waiting for other ranks, which may have failed."""
        self.summary["status"] = status
        if self.communicator.leads:
            self._write_series()
            self.folder.write_summary(self.summary)

    def draw(self, is_wanted: bool = True) -> Result:
        """Write the pictures if that `is_wanted`, and return the finished results."""
        self.communicator.wait()
        mesh = self.subject.mesh
        result = Result(self.folder, None if mesh.division else mesh)
        if is_wanted and self.communicator.leads:
            is_too_large = mesh.division and mesh.ownership().total > _MOST_CELLS_DRAWN
            write_pictures(result, of_fields=not is_too_large)
        self.communicator.wait()
        return result

    def _path(self, snapshot: Snapshot) -> Path:
        return self.folder.path / snapshot.file

    def _write_series(self) -> list[Path]:
        series = {self.folder.series: self.snapshots, self.folder.wall_series: self.wall_snapshots}
        paths = [path for path in series if series[path]]
        for path in paths:
            write_series(path, series[path])
        if paths:
            self._listed_at = time.monotonic()
        return paths
