"""Telling the user how fast a run goes and how long it will take."""

import sys
import time
import warnings
from typing import TYPE_CHECKING, Self

import numpy as np

from dscgen.mesh.base import Mesh
from dscgen.mesh.geometry import place
from dscgen.support.errors import DscgenWarning

if TYPE_CHECKING:
    from rich.progress import Progress

LONG_SECONDS = 600  # longer than a user waits without wondering

_SHOW_AFTER_SECONDS = 0.3  # a quicker run needs no bar, nor the import of one
_JUDGE_AFTER_SECONDS = 1.0  # by then the rate is steady
_SAMPLES = 2048  # cells, for the median thickness
_UNITS = {"years": 365.25 * 86400, "days": 86400, "hours": 3600, "minutes": 60}


class Watch:
    """Warns early of a long run, and shows a bar if standard error is a terminal.

    Unless the run `is_even`, its steps are only shares of its time, and tell nothing of its speed.
    """

    def __init__(
        self,
        mesh: Mesh,
        first: int,
        last: int,
        time_step: float,
        limiting_cell: int | None,
        is_even: bool = True,
    ) -> None:
        self._first, self._last = first, last
        self._time_step, self._cells = time_step, mesh.ownership().total
        self._cause = (
            "The step is the one the case gives; without it, dscgen takes a long stable one."
        )
        if limiting_cell is not None:
            held = mesh.ownership().own_places(np.array([limiting_cell]))
            self._cause = mesh.communicator.first(_blame(mesh, int(held[0])) if len(held) else None)
        self._started, self._judged = time.perf_counter(), not (mesh.communicator.leads and is_even)
        self._is_even = is_even
        self._on_terminal = (
            mesh.communicator.leads and sys.stderr is not None and sys.stderr.isatty()
        )
        self._bar: Progress | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def reached(self, step: int) -> None:
        """Moves the bar, and warns once if the rest will take long."""
        elapsed = time.perf_counter() - self._started
        rate = (step - self._first) / max(elapsed, 1e-9)
        if not self._judged and elapsed > _JUDGE_AFTER_SECONDS:
            self._judged = True
            if (left := (self._last - step) / rate) > LONG_SECONDS:
                warnings.warn(self._notice(left), DscgenWarning, stacklevel=2)
        if self._on_terminal and elapsed > _SHOW_AFTER_SECONDS:
            self._bar = self._bar or _start_bar(self._last, step)
            self._bar.update(
                self._bar.task_ids[0],
                completed=step,
                description=f"t = {step * self._time_step:.3e} s",
                speed=_speed(rate * self._cells) if self._is_even else "",
                refresh=True,
            )

    def _notice(self, seconds: float) -> str:
        return (
            f"this run will take about {_duration(seconds)}: {self._last:,} steps of "
            f"{self._time_step:.3g} s on {self._cells:,} cells.\n{self._cause}\n"
            "If only the final state matters, try steady = true. Ctrl-C stops at a checkpoint."
        )


def _blame(mesh: Mesh, cell: int) -> str:
    sample = np.arange(0, mesh.n_cells, -(-mesh.n_cells // _SAMPLES))
    axes = mesh.frames(np.append(sample, cell))[mesh.dimension :][: mesh.dimension**2]
    duals = np.linalg.pinv(axes.T.reshape(-1, mesh.dimension, mesh.dimension))
    thickness = 1 / np.linalg.norm(duals, axis=1).max(axis=1)
    own, typical = thickness[-1], np.median(thickness[:-1])
    remedy = "Mend the mesh there" if own < typical / 2 else "Larger cells there allow longer steps"
    number, centre = mesh.ownership().numbers(cell), mesh.centres(np.array([cell]))[0]
    return (
        f"The step is limited by cell {number} at {place(centre)}, which "
        f"is {own:.3g} m thick where a typical cell is {typical:.3g} m. {remedy}."
    )


def _duration(seconds: float) -> str:
    unit = next((unit for unit, length in _UNITS.items() if seconds > 2 * length), "minutes")
    return f"{seconds / _UNITS[unit]:,.0f} {unit}"


def _speed(updates: float) -> str:
    prefix, size = next((p for p in (("G", 1e9), ("M", 1e6)) if updates >= p[1]), ("k", 1e3))
    return f"{updates / size:5.1f} {prefix}cells/s"


def _start_bar(total: int, completed: int) -> "Progress":
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        "{task.description}",
        progress.BarColumn(bar_width=None),
        progress.TaskProgressColumn(),
        "{task.fields[speed]}",
        progress.TimeRemainingColumn(),
        "left",
        console=Console(stderr=True),
        auto_refresh=False,  # its thread would compete with the kernel's
        transient=True,
        redirect_stdout=False,
    )
    bar.add_task("", total=total, completed=completed, speed="")
    bar.start()
    return bar
