"""The picture of the fields: cuts through their extremes, and the outside of a solid."""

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
from dscgen.mesh.draw import View
from dscgen.run.output.canvas import DPI, Picture, literal
from dscgen.run.output.section import Section, most_telling, sections
from dscgen.support.arrays import Flags, Floats
from dscgen.support.errors import InputError

_PANEL_INCHES = 5.2  # two, with their scales, fit a laptop's screen
_MOST_OUTLINED = 2500  # more cell outlines would hide the colours
_MOST_POLYGONS = 20_000  # past this, small cells are painted as pixels
_SMALL_PIXELS = 20  # the shape of a smaller cell cannot be seen
_LONGEST_TRUE_SHAPE = 12  # a longer cut is stretched, or it would be a line
_SAMPLES = 4096  # cells, for a median


def draw_fields(
    mesh: Mesh,
    fields: Mapping[str, NDArray[Any]],
    moment: str,
    planes: Mapping[int, float | None] | None = None,
) -> Picture:
    """Draws a panel for each field. Vectors and complex values show their magnitude.

    Without `planes`, a solid is cut through each field's extreme value, its scale spans the whole
    field, and one more panel shows the first field from outside. NaN is left blank.
    """
    is_free = mesh.dimension == 3 and not planes
    candidates = [] if is_free else sections(mesh, planes)
    if not is_free and not candidates:
        raise InputError("the plane misses the mesh. Choose a level within its extent.")
    panels = []
    for name, field in fields.items():
        label, values = (name, field) if _is_plain(field) else (f"|{name}|", _magnitude(field))
        if is_free:
            candidates = sections(mesh, dict(enumerate(_centre(mesh, _extreme(values)))))
        panels.append((label, most_telling(candidates, np.nan_to_num(values)), values))
    tallness = np.clip(max(_tallness(section) for _, section, _ in panels), 0.3, 1.3)
    tallness, count = max(tallness, 0.7 * is_free), len(panels) + is_free
    columns = 1 if tallness < 0.5 else min(count, 2)
    rows, width = -(-count // columns), _PANEL_INCHES * (1.4 if tallness < 0.5 else 1)
    picture = Picture(columns * (width + 1.8), rows * (width * tallness + 1))
    for number, (label, section, values) in enumerate(panels):
        ax = picture.add_subplot(rows, columns, number + 1 + (is_free and number > 0))
        colours = _colours(values if is_free else values[section.cells])
        _paint(ax, section, values[section.cells], colours, width * DPI)
        formatter = ScalarFormatter()
        formatter.set_powerlimits((-3, 5))
        bar = picture.colorbar(colours, ax=ax, label=literal(label), format=formatter, pad=0.03)
        bar.ax.yaxis.set_offset_position("left")
        plane = "" if section.normal is None else f", {'xyz'[section.normal]} = {_level(section)} m"
        ax.set_title(f"{literal(label)}, {moment}{plane}")
    if is_free:
        label, _, values = panels[0]
        ax = picture.add_subplot(rows, columns, 2)
        ax.set_title(f"{literal(label)}, {_paint_outside(ax, mesh, values, width * DPI)}")
    return picture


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


def _paint_outside(ax: Axes, mesh: Mesh, values: Floats, pixels: float) -> str:
    """Paints the outer faces in their cells' colours, and returns from where they are seen."""
    colours, mesh = _colours(values), mesh.uncut
    if np.isnan(values).any() and not np.isnan(values).all():
        mesh, values = mesh.subset(~np.isnan(values)), values[~np.isnan(values)]
    view = View(mesh)
    if is_behind := np.ptp(values[view.cells]) < np.ptp(values[mesh.boundary_faces // 6]) / 2:
        view = View(mesh, from_behind=True)
    shaded, polygons = colours.to_rgba(values[view.cells]), view.polygons
    shaded[:, :3] *= view.brightness[:, None]
    low, high = polygons.min(axis=(0, 1)), polygons.max(axis=(0, 1))
    if len(polygons) > _MOST_POLYGONS:
        counts = np.ceil(pixels * (high - low) / (high - low).max())
        numbers, painted = _as_pixels(
            polygons, np.arange(len(polygons), dtype=float), low, high, counts
        )
    if len(polygons) > _MOST_POLYGONS and painted.all():  # else large faces would hide nearer ones
        image = np.vstack([shaded, np.zeros(4)])[np.nan_to_num(numbers, nan=-1).astype(int)]
        ax.imshow(image, origin="lower", extent=(low[0], high[0], low[1], high[1]))
    else:
        _add_polygons(ax, polygons, fc=shaded, lw=0, antialiaseds=False)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    return "from -x, +y and below" if is_behind else "from +x, -y and above"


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


def _paint(
    ax: Axes, section: Section, values: Floats, colours: ScalarMappable, pixels: float
) -> None:
    polygons, (low, high) = section.polygons, _extent(section)
    style: dict[str, Any] = {"cmap": colours.cmap, "norm": colours.norm}
    true_shape = 1 / _LONGEST_TRUE_SHAPE < _tallness(section) < _LONGEST_TRUE_SHAPE
    if len(polygons) > _MOST_POLYGONS:
        sides = (high - low) / (high - low).max() if true_shape else np.ones(2)
        image, painted = _as_pixels(polygons, values, low, high, np.ceil(pixels * sides))
        extent = (low[0], high[0], low[1], high[1])
        ax.imshow(image, origin="lower", extent=extent, interpolation="nearest", **style)
        polygons, values = polygons[~painted], values[~painted]
    style.update(edgecolors="face", linewidths=0.3)
    _add_polygons(ax, polygons, array=values, **style)
    if len(section.polygons) <= _MOST_OUTLINED:
        _add_polygons(ax, polygons, fc="none", ec=(0, 0, 0, 0.2), linewidths=0.3)
    horizontal, vertical = (f"{'xyz'[axis]} (m)" for axis in section.axes)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel=horizontal, ylabel=vertical)
    ax.set_aspect("equal" if true_shape else "auto")
    ax.ticklabel_format(scilimits=(-2, 5))


def _add_polygons(ax: Axes, polygons: Any, **style: Any) -> None:
    """Without the passes over them that limits and layout would make."""
    ax.add_collection(PolyCollection(polygons, in_layout=False, **style), autolim=False)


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
