"""The chart of the fields: cuts through their extremes, and the outside of a solid."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dscgen.mesh.base import Mesh, slices
from dscgen.mesh.draw import View
from dscgen.run.output.chart import Chart, Patches, Scale, printable
from dscgen.run.output.painting import extent
from dscgen.run.output.section import Section, most_telling, sections
from dscgen.support.arrays import Floats
from dscgen.support.errors import InputError

_PANEL_INCHES = 4.6  # two, with their scales, fit a laptop's screen
_WIDE = 1.4  # times that, for the panels of a single column
_MOST_OUTLINED = 2500  # more cell outlines would hide the colours
_LONGEST_TRUE_SHAPE = 12  # a longer cut is stretched, or it would be a line
_SAMPLES = 4096  # cells, for a median


def field_chart(
    mesh: Mesh,
    fields: Mapping[str, NDArray[Any]],
    moment: str,
    planes: Mapping[int, float | None] | None = None,
) -> Chart:
    """Charts each field in a panel. Vectors and complex values show their magnitude.

    Without `planes`, a solid is cut through each field's extreme value, its scale spans the whole
    field, and one more panel shows the first field from outside. NaN is left blank.
    """
    is_free = mesh.dimension == 3 and not planes
    candidates = [] if is_free else sections(mesh, planes)
    if not is_free and not candidates:
        raise InputError("the plane misses the mesh. Choose a level within its extent.")
    cuts = []
    for name, field in fields.items():
        label, values = (name, field) if _is_plain(field) else (f"|{name}|", _magnitude(field))
        if is_free:
            candidates = sections(mesh, dict(enumerate(_centre(mesh, _extreme(values)))))
        cuts.append((printable(label), most_telling(candidates, np.nan_to_num(values)), values))
    is_wide = not is_free and max(_tallness(section.polygons) for _, section, _ in cuts) < 0.5
    inches, panels = _PANEL_INCHES * (_WIDE if is_wide else 1), []
    for label, section, values in cuts:
        polygons, shown = section.polygons, values[section.cells]
        plane = "" if section.normal is None else f", {'xyz'[section.normal]} = {_level(section)} m"
        across, up = (f"{'xyz'[axis]} (m)" for axis in section.axes)
        frame = (f"{label}, {moment}{plane}", _size(polygons, inches), (across, up))
        scale = _scale(label, values if is_free else shown)
        panels.append(Patches(*frame, polygons, shown, scale, len(polygons) <= _MOST_OUTLINED))
    if is_free:
        panels.append(_outside(mesh, cuts[0][2], panels[0].scale))
    return Chart(panels, 1 if is_wide else min(len(panels), 2))


def _extreme(values: Floats) -> int:
    """The highest cell, unless the lowest stands out far more; of several, the middle one."""
    sample = values[:: -(-len(values) // _SAMPLES)]
    if not len(sample := sample[np.isfinite(sample)]):
        return int(np.isfinite(values).argmax())
    above = values - np.median(sample)
    away = np.nan_to_num(np.maximum(above, -above / 3), nan=-1)
    furthest = np.flatnonzero(away >= away.max() * (1 - 1e-9))
    return int(furthest[len(furthest) // 2])


def _centre(mesh: Mesh, cell: int) -> Floats:
    return mesh.centres(np.array([cell]))[0]


def _outside(mesh: Mesh, values: Floats, scale: Scale) -> Patches:
    """The outer faces in their cells' colours, from the side that shows more."""
    mesh = mesh.uncut
    if np.isnan(values).any() and not np.isnan(values).all():
        mesh, values = mesh.subset(~np.isnan(values)), values[~np.isnan(values)]
    view, side = View(mesh), "+x, -y and above"
    if np.ptp(values[view.cells]) < np.ptp(values[mesh.boundary_faces // 6]) / 2:
        view, side = View(mesh, from_behind=True), "-x, +y and below"
    frame = (f"{scale.label}, from {side}", _size(view.polygons, _PANEL_INCHES), ("", ""))
    return Patches(*frame, view.polygons, values[view.cells], scale, brightness=view.brightness)


def _is_plain(field: NDArray[Any]) -> bool:
    return field.ndim == 1 and not np.iscomplexobj(field)


def _magnitude(field: NDArray[Any]) -> Floats:
    rows = field.reshape(len(field), -1)
    return np.concatenate([np.hypot.reduce(np.abs(rows[part]), 1) for part in slices(len(rows))])


def _tallness(polygons: Floats) -> float:
    low, high = extent(polygons)
    return float((high[1] - low[1]) / (high[0] - low[0]))


def _size(polygons: Floats, inches: float) -> tuple[float, float]:
    """Of a frame whose longer side has so many inches."""
    tallness = _tallness(polygons)
    if not 1 / _LONGEST_TRUE_SHAPE < tallness < _LONGEST_TRUE_SHAPE:
        tallness = 0.3 if tallness < 1 else 2
    return inches * min(1, 1 / tallness), inches * min(1, tallness)


def _level(section: Section) -> str:
    is_zero = abs(section.level) < 1e-9 * np.ptp(section.polygons[0], axis=0).max()
    return "0" if is_zero else f"{section.level:.4g}"


def _scale(label: str, values: Floats) -> Scale:
    """A scale about zero for values of both signs, and a plain one otherwise."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    largest = max(-low, high)
    if min(-low, high) > 0.1 * largest:
        return Scale(label, "RdBu_r", -largest, largest)
    if high - low <= 64 * np.finfo(values.dtype).eps * largest:  # round-off is not a pattern
        low, high = low - 0.01 * (largest or 100), high + 0.01 * (largest or 100)
    return Scale(label, "viridis", low, high)
