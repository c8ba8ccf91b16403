"""The results of a run, as NumPy arrays."""

from collections.abc import Mapping
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from dscgen.mesh.base import Mesh
from dscgen.mesh.geometry import vtk_order
from dscgen.mesh.unstructured import Unstructured
from dscgen.run.output.folder import Folder
from dscgen.run.output.pieces import SUFFIX, Pieces, VtuReader
from dscgen.run.output.probes import read_last_row, read_table
from dscgen.run.output.series import read_series
from dscgen.support.arrays import Floats
from dscgen.support.errors import InputError, unknown_name

if TYPE_CHECKING:
    from dscgen.run.output.canvas import Picture


def open_result(directory: str | PathLike[str]) -> "Result":
    """What a run has written into a directory, whether or not it finished."""
    return Result(Folder(directory))


class Result:
    """Probes and fields are read from the directory when they are first asked for."""

    def __init__(self, folder: Folder, mesh: Mesh | None = None) -> None:
        self._folder, self._mesh = folder, mesh
        self._snapshots = read_series(folder.series)
        self.directory: Path = folder.path
        self.summary: Mapping[str, Any] = folder.read_summary()

    def __repr__(self) -> str:
        summary = self.summary
        return (
            f"<Result of {summary['scheme']} on {summary['cells']:,} cells, {summary['status']}, "
            f"probes {list(summary['probes'])}, fields {summary['fields']}>"
        )

    @property
    def times(self) -> Floats:
        """The time of each row of the probes."""
        return self._rows[:, 0]

    @property
    def probes(self) -> dict[str, NDArray[Any]]:
        """Each probe's values, as `[row]` or `[row, component]`."""
        found, start = {}, 0
        for name, about in self.summary["probes"].items():
            values = self._values[:, start : start + len(about["columns"])]
            found[name] = values[:, 0] if values.shape[1] == 1 else values
            start += values.shape[1]
        return found

    def last_row(self) -> dict[str, float | complex]:
        """The latest value in each column of the probes, without reading the other rows."""
        values = self._joined(read_last_row(self._folder.probes)[None, 1:])[0]
        columns = [name for about in self.summary["probes"].values() for name in about["columns"]]
        return dict(zip(columns, values.tolist(), strict=False))

    @property
    def field_times(self) -> Floats:
        """The times at which the fields were saved."""
        return np.array([snapshot.time for snapshot in self._snapshots])

    def field(self, name: str, index: int = -1) -> NDArray[Any]:
        """`[cell]` or `[cell, component]` at `field_times[index]`."""
        piece = self._piece(index)
        if name not in self.summary["fields"]:
            raise InputError(unknown_name("saved field", name, self.summary["fields"]))
        return piece.field(name)

    def wall_field(self, name: str, index: int = -1) -> NDArray[Any]:
        """Like `field`, on the `boundary_faces` of the case's mesh."""
        piece = self._piece(index, of_walls=bool(self.summary["wall_fields"]))
        if name not in self.summary["wall_fields"]:
            raise InputError(unknown_name("saved wall field", name, self.summary["wall_fields"]))
        return piece.field(name)

    @property
    def mesh(self) -> Mesh:
        """The cells to which the fields belong."""
        if self._mesh is None:
            points, nodes = self._piece(-1).points_and_cells()
            self._mesh = Unstructured(points, nodes[:, vtk_order(points.shape[1])])
        return self._mesh

    def plot_probes(self, *names: str) -> "Picture":
        """A Matplotlib figure of the named probes, or of all."""
        from dscgen.run.output.curves import draw_probes

        probes, panels = self.probes, dict[str, dict[str, NDArray[Any]]]()
        if not probes:
            raise InputError(f"{self.directory}: there are no probes. Add a [[probe]] to the case.")
        for name in names or probes:
            if name not in probes:
                raise InputError(unknown_name("probe", name, probes))
            about = self.summary["probes"][name]
            curves = probes[name].reshape(-1, len(about["columns"])).T
            panels.setdefault(about["field"], {}).update(zip(about["columns"], curves, strict=True))
        title = self.summary["scheme"]
        if self.summary["analysis"] != "transient":
            title += f", {self._moment(0)}"
        elif self.summary["status"] != "finished":
            title += f" ({self.summary['status']})"
        return draw_probes(self.times, panels, title)

    def plot_fields(
        self,
        *names: str,
        index: int = -1,
        x: float | None = None,
        y: float | None = None,
        z: float | None = None,
    ) -> "Picture":
        """A figure of the named fields, or of all that are not zero, at `field_times[index]`.

        A solid is cut at the given `x`, `y` or `z`, or else in its most telling middle plane.
        """
        from dscgen.run.output.slices import draw_fields

        planes = {axis: level for axis, level in enumerate((x, y, z)) if level is not None}
        if len(planes) > self.mesh.dimension - 2:
            raise InputError("give at most one of x, y and z, and none for a flat mesh.")
        fields = {name: self.field(name, index) for name in names or self.summary["fields"]}
        if not fields:
            raise InputError(f"{self.directory}: only fields on walls were saved.")
        if not names and any(map(np.any, fields.values())):
            fields = {name: values for name, values in fields.items() if values.any()}
        return draw_fields(self.mesh, fields, self._moment(self._snapshots[index].time), planes)

    @cached_property
    def _rows(self) -> Floats:
        return read_table(self._folder.probes)

    @cached_property
    def _values(self) -> NDArray[Any]:
        return self._joined(self._rows[:, 1:])

    def _joined(self, parts: Floats) -> NDArray[Any]:
        return parts[:, 0::2] + 1j * parts[:, 1::2] if self.summary["complex"] else parts

    def _piece(self, index: int, of_walls: bool = False) -> VtuReader | Pieces:
        count = len(self._snapshots)
        if not count:
            raise InputError(
                f"{self.directory}: no fields were saved. Let the run finish, and see that "
                "[output] fields is not empty."
            )
        if not -count <= index < count:
            raise InputError(f"there is no index {index} among the {count} saved times.")
        snapshot = self._snapshots[index].of_walls() if of_walls else self._snapshots[index]
        reader = Pieces if snapshot.file.endswith(SUFFIX) else VtuReader
        return reader(self.directory / snapshot.file, self.summary["dimension"])

    def _moment(self, time: float) -> str:
        if self.summary["analysis"] == "frequency":
            return f"f = {self.summary['frequency']:.6g} Hz"
        return "steady" if self.summary["analysis"] == "steady" else f"t = {time:.6g} s"
