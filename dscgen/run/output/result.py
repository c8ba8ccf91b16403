"""The results of a run, as NumPy arrays."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from dscgen.mesh.base import Mesh
from dscgen.mesh.geometry import vtk_order
from dscgen.mesh.unstructured import Unstructured
from dscgen.run.output.chart import Chart
from dscgen.run.output.curves import probe_chart
from dscgen.run.output.folder import Folder
from dscgen.run.output.probes import read_last_row, read_table
from dscgen.run.output.series import read_series
from dscgen.run.output.spectra import far_field_chart, far_fields_in, network_chart, read_columns
from dscgen.support.arrays import Floats
from dscgen.support.errors import InputError, unknown_name

if TYPE_CHECKING:
    from dscgen.run.output.canvas import Picture
    from dscgen.run.output.pieces import Pieces, VtuReader
    from dscgen.solvers.far_field import FarField
    from dscgen.solvers.ports.network import Network

_ABSCISSAE = {"sweep": "frequency (Hz)", "modes": "mode"}


def open_result(directory: str | PathLike[str]) -> "Result":
    """Open what a run has written, whether or not it finished.

    Args:
        directory: That of the run.

    Raises:
        InputError: If it holds no results, or those of a later version of dscgen.
    """
    return Result(Folder(directory))


class Result:
    """The files of a run, each read when it is first asked for.

    In a sweep the rows of the probes and the saved fields belong to frequencies, and in a run for
    modes to the modes, numbered from 1.

    Attributes:
        directory: Where the files are.
        summary: The contents of summary.json.
    """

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
        """The time of each row of the probes, or its frequency or mode."""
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
        """Return the latest value in each column of the probes, without reading the other rows."""
        if not self.summary["probes"]:
            return {}
        values = self._joined(read_last_row(self._folder.probes)[None, 1:])[0]
        columns = [name for about in self.summary["probes"].values() for name in about["columns"]]
        return dict(zip(columns, values.tolist(), strict=False))

    @property
    def field_times(self) -> Floats:
        """The times at which the fields were saved."""
        return np.array([snapshot.time for snapshot in self._snapshots])

    def field(self, name: str, index: int = -1) -> NDArray[Any]:
        """Read a saved output in the cells.

        Args:
            name: Of the output.
            index: Among the `field_times`; by default the last.

        Returns:
            `[cell]` or `[cell, component]`.

        Raises:
            InputError: If that output or that time was not saved.
        """
        piece = self._piece(index)
        if name not in self.summary["fields"]:
            raise InputError(unknown_name("saved field", name, self.summary["fields"]))
        return piece.field(name)

    def wall_field(self, name: str, index: int = -1) -> NDArray[Any]:
        """Read a saved output on the `boundary_faces` of the problem's mesh.

        Args:
            name: Of the wall output.
            index: Among the `field_times`; by default the last.

        Returns:
            `[face]` or `[face, component]`.

        Raises:
            InputError: If that output or that time was not saved.
        """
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
        """Draw probes in a Matplotlib figure.

        Args:
            *names: Of the probes; by default all.

        Raises:
            InputError: If there is no such probe.
        """
        return _figure(self._probe_chart(*names))

    def _probe_chart(self, *names: str) -> Chart:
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
        abscissa = _ABSCISSAE.get(self.summary["analysis"])
        if abscissa and len(self.times) > 1:
            return probe_chart(self.times, panels, title, abscissa)
        if self.summary["analysis"] != "transient":
            title += f", {self._moment(self.times[0])}"
        elif self.summary["status"] != "finished":
            title += f" ({self.summary['status']})"
        return probe_chart(self.times, panels, title)

    def plot_fields(
        self,
        *names: str,
        index: int = -1,
        x: float | None = None,
        y: float | None = None,
        z: float | None = None,
    ) -> "Picture":
        """Draw saved fields in a Matplotlib figure.

        Args:
            *names: Of the fields; by default all that are not zero.
            index: Among the `field_times`; by default the last.
            x: Cut a solid at this coordinate. By default it is cut through the extreme value.
            y: Likewise.
            z: Likewise.

        Raises:
            InputError: If a field was not saved, or more than one plane is given.
        """
        planes = {axis: level for axis, level in enumerate((x, y, z)) if level is not None}
        if len(planes) > self.mesh.dimension - 2:
            raise InputError("give at most one of x, y and z, and none for a flat mesh.")
        return _figure(self._field_chart(names, index, planes))

    def _field_chart(
        self, names: Sequence[str] = (), index: int = -1, planes: Mapping[int, float] | None = None
    ) -> Chart:
        from dscgen.run.output.slices import field_chart

        fields = {name: self.field(name, index) for name in names or self.summary["fields"]}
        if not fields:
            raise InputError(f"{self.directory}: only fields on walls were saved.")
        if not names and any(map(np.any, fields.values())):
            fields = {name: values for name, values in fields.items() if values.any()}
        return field_chart(self.mesh, fields, self._moment(self._snapshots[index].time), planes)

    @cached_property
    def network(self) -> "Network":
        """The S-parameters of a run with ports."""
        from dscgen.solvers.ports.network import Network

        ports = self._entry("network", "S-parameters", "[[port]] and frequencies")["ports"]
        return Network.from_touchstone(self._folder.network(ports).read_text(), ports)

    @property
    def modes(self) -> dict[str, Floats]:
        """The columns `frequency` and `Q` of a run for modes."""
        self._entry("modes", "modes", "modes in [time]")
        return read_columns(self._folder.modes)

    @cached_property
    def far_fields(self) -> list["FarField"]:
        """One for each `[[far_field]]` of the case."""
        entries = self._entry("far_fields", "far fields", "a [[far_field]]")
        return far_fields_in(read_columns(self._folder.far_field), entries)

    def plot_network(self) -> "Picture":
        """Draw the S-parameters in decibels, in a Matplotlib figure.

        Raises:
            InputError: If the run has none.
        """
        return _figure(network_chart(self.network, self.summary["scheme"]))

    def plot_far_fields(self) -> "Picture":
        """Draw each far field's directivity in three planes, in a Matplotlib figure.

        Raises:
            InputError: If the run has none.
        """
        return _figure(far_field_chart(self.far_fields))

    def _entry(self, key: str, what: str, remedy: str) -> Any:
        if key not in self.summary:
            raise InputError(
                f"{self.directory}: there are no {what}. Give the case {remedy}, and let it finish."
            )
        return self.summary[key]

    @cached_property
    def _rows(self) -> Floats:
        return read_table(self._folder.probes)

    @cached_property
    def _values(self) -> NDArray[Any]:
        return self._joined(self._rows[:, 1:])

    def _joined(self, parts: Floats) -> NDArray[Any]:
        return parts[:, 0::2] + 1j * parts[:, 1::2] if self.summary["complex"] else parts

    def _piece(self, index: int, of_walls: bool = False) -> "VtuReader | Pieces":
        from dscgen.run.output.pieces import SUFFIX, Pieces, VtuReader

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
        if self.summary["analysis"] == "modes":
            return (
                f"mode {time:.0f}, f = {self.summary['modes'][int(time) - 1]['frequency']:.6g} Hz"
            )
        if self.summary["analysis"] in ("frequency", "sweep"):
            return f"f = {self.summary.get('frequency', time):.6g} Hz"
        return "steady" if self.summary["analysis"] == "steady" else f"t = {time:.6g} s"


def write_pictures(result: Result, of_fields: bool) -> None:
    """Draws all that a run has saved into its folder, but the fields only if `of_fields`."""
    from dscgen.run.output.raster import write_png

    folder, summary = result._folder, result.summary
    if summary["probes"]:
        write_png(folder.probe_picture, result._probe_chart())
    if of_fields and summary["fields"] and len(result.field_times):
        write_png(folder.field_picture, result._field_chart())
    if "network" in summary:
        write_png(folder.network_picture, network_chart(result.network, summary["scheme"]))
    if "far_fields" in summary:
        write_png(folder.far_field_picture, far_field_chart(result.far_fields))


def _figure(chart: Chart) -> "Picture":
    from dscgen.run.output.canvas import figure_of  # late, since it imports Matplotlib

    return figure_of(chart)
