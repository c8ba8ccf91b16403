"""The picture of the fields: each cell of a plane cut in the colour of its value."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.ticker import ScalarFormatter
from numpy.typing import NDArray

from dscgen.mesh.base import Mesh, slices
from dscgen.run.output.canvas import DPI, Picture, literal
from dscgen.run.output.section import Section, most_telling, sections
from dscgen.support.arrays import Flags, Floats
from dscgen.support.errors import InputError

_PANEL_INCHES = 5.2
_MOST_OUTLINED = 2500  # more cell outlines would hide the colours
_MOST_POLYGONS = 20_000  # past this, small cells are painted as pixels
_SMALL_PIXELS = 20
_LONGEST_TRUE_SHAPE = 12


def draw_fields(
    mesh: Mesh,
    fields: Mapping[str, NDArray[Any]],
    moment: str,
    planes: Mapping[int, float | None] | None = None,
) -> Picture:
    """One panel a field. Vectors and complex values show their magnitude."""
    candidates = sections(mesh, planes)
    if not candidates:
        raise InputError("the plane misses the mesh. Choose a level within its extent.")
    panels = []
    for name, field in fields.items():
        label, values = (name, field) if _is_plain(field) else (f"|{name}|", _magnitude(field))
        section = most_telling(candidates, values)
        panels.append((label, section, values[section.cells]))
    tallness = np.clip(max(_tallness(section) for _, section, _ in panels), 0.3, 1.3)
    columns = 1 if tallness < 0.5 else min(len(panels), 2)
    rows, width = -(-len(panels) // columns), _PANEL_INCHES * (1.4 if tallness < 0.5 else 1)
    picture = Picture(columns * (width + 1.8), rows * (width * tallness + 1))
    for number, (label, section, values) in enumerate(panels, start=1):
        ax = picture.add_subplot(rows, columns, number)
        colours = _paint(ax, section, values, width * DPI)
        formatter = ScalarFormatter(useMathText=True)
        formatter.set_powerlimits((-3, 5))
        bar = picture.colorbar(colours, ax=ax, label=literal(label), format=formatter, pad=0.03)
        bar.ax.yaxis.set_offset_position("left")
        plane = "" if section.normal is None else f", {'xyz'[section.normal]} = {_level(section)} m"
        ax.set_title(f"{literal(label)}, {moment}{plane}")
    return picture


def _is_plain(field: NDArray[Any]) -> bool:
    return field.ndim == 1 and not np.iscomplexobj(field)


def _magnitude(field: NDArray[Any]) -> Floats:
    rows = field.reshape(len(field), -1)
    return np.concatenate([np.hypot.reduce(np.abs(rows[part]), 1) for part in slices(len(rows))])


def _extent(section: Section) -> tuple[Floats, Floats]:
    x, y = section.polygons[:, :, 0], section.polygons[:, :, 1]
    return np.array([x.min(), y.min()]), np.array([x.max(), y.max()])


def _tallness(section: Section) -> float:
    low, high = _extent(section)
    return float((high[1] - low[1]) / (high[0] - low[0]))


def _level(section: Section) -> str:
    is_zero = abs(section.level) < 1e-9 * np.ptp(section.polygons[0], axis=0).max()
    return "0" if is_zero else f"{section.level:.4g}"


def _colours(values: Floats) -> ScalarMappable:
    """A scale about zero for values of both signs, and a plain one otherwise."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    largest = max(-low, high)
    if min(-low, high) > 0.1 * largest:
        return ScalarMappable(Normalize(-largest, largest), "RdBu_r")
    if high - low <= 64 * np.finfo(values.dtype).eps * largest:  # round-off is not a pattern
        low, high = low - 0.01 * (largest or 100), high + 0.01 * (largest or 100)
    return ScalarMappable(Normalize(low, high), "viridis")


def _paint(ax: Axes, section: Section, values: Floats, pixels: float) -> ScalarMappable:
    colours, polygons, (low, high) = _colours(values), section.polygons, _extent(section)
    style: dict[str, Any] = {"cmap": colours.cmap, "norm": colours.norm}
    true_shape = 1 / _LONGEST_TRUE_SHAPE < _tallness(section) < _LONGEST_TRUE_SHAPE
    if len(polygons) > _MOST_POLYGONS:
        sides = (high - low) / (high - low).max() if true_shape else np.ones(2)
        image, painted = _as_pixels(polygons, values, low, high, np.ceil(pixels * sides))
        extent = (low[0], high[0], low[1], high[1])
        ax.imshow(image, origin="lower", extent=extent, interpolation="nearest", **style)
        polygons, values = polygons[~painted], values[~painted]
    style.update(edgecolors="face", linewidths=0.3)
    ax.add_collection(PolyCollection(polygons, array=values, **style))  # type: ignore[arg-type]
    if len(section.polygons) <= _MOST_OUTLINED:
        outlines = list(polygons)
        ax.add_collection(PolyCollection(outlines, fc="none", ec=(0, 0, 0, 0.2), linewidths=0.3))
    horizontal, vertical = (f"{'xyz'[axis]} (m)" for axis in section.axes)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel=horizontal, ylabel=vertical)
    ax.set_aspect("equal" if true_shape else "auto")
    ax.ticklabel_format(scilimits=(-2, 5), useMathText=True)
    return colours


def _as_pixels(
    polygons: Floats, values: Floats, low: Floats, high: Floats, counts: Floats
) -> tuple[Floats, Flags]:
    """An image in which each small polygon fills its bounding box, and which ones are small."""
    image = np.full(counts.astype(int)[::-1], np.nan)
    painted = np.empty(len(polygons), dtype=bool)
    for part in slices(len(polygons)):
        scaled = (np.ascontiguousarray(polygons[part].swapaxes(0, 1)) - low) * counts / (high - low)
        first, stop = np.rint([scaled.min(axis=0), scaled.max(axis=0)]).astype(int)
        width, height = (stop - first).T
        painted[part] = width * height <= _SMALL_PIXELS
        areas = width * height * painted[part]
        owner = np.repeat(np.arange(len(areas)), areas)
        up, along = np.divmod(np.arange(len(owner)) - (areas.cumsum() - areas)[owner], width[owner])
        image[first[owner, 1] + up, first[owner, 0] + along] = values[part][owner]
    return image, painted
