"""Charts as Matplotlib figures, which need no screen and leave pyplot alone."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from dscgen.run.output.chart import (
    DPI,
    LABELS_PER_COLUMN,
    MOST_LABELS,
    Bars,
    Chart,
    Graph,
    Patches,
    Polar,
)
from dscgen.run.output.files import replacing
from dscgen.run.output.painting import extent, painted

_AROUND = (1.8, 1.0)  # inches beside and above a frame, for its labels
_MOST_POLYGONS = 20_000  # more are shown as an image


class Picture(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        file = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
            FigureCanvasAgg(self).print_figure(file, format="png", bbox_inches="tight")
        return file.getvalue()

    def write(self, path: Path) -> None:
        """Saves it as PNG, replacing any old file in one move."""
        with replacing(path) as file:
            file.write(self._repr_png_())


def figure_of(chart: Chart) -> Picture:
    """Draws a chart. The figure's first axes are those of its panels."""
    panels, columns = chart
    sizes = np.array([panel.size for panel in panels]) + _AROUND
    heights = np.maximum.reduceat(sizes[:, 1], range(0, len(panels), columns))
    picture = Picture((columns * sizes[:, 0].max(), heights.sum()), DPI, layout="compressed")
    grid = picture.add_gridspec(len(heights), columns, height_ratios=heights - _AROUND[1])
    every = [
        picture.add_subplot(grid[k], polar=isinstance(panel, Polar))
        for k, panel in enumerate(panels)
    ]
    for ax, panel in zip(every, panels, strict=True):
        ax.set_title(_literal(panel.title))
        ax.set_axisbelow(True)
        _DRAWERS[type(panel)](ax, panel)
    return picture


def _literal(text: str) -> str:
    """A label that Matplotlib reads neither as mathematics nor as hidden."""
    return " " * text.startswith("_") + text.replace("$", r"\$")


def _graph(ax: Axes, graph: Graph) -> None:
    for number, curve in enumerate(graph.curves):
        colour, line = curve.style(number)
        style, label = "o" * curve.is_marked + line, _literal(curve.label)
        ax.plot(curve.x, curve.y, style, color=colour, label=label, lw=1.3, ms=3)
    ax.set(xlabel=_literal(graph.labels[0]), ylabel=_literal(graph.labels[1]), xmargin=0)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="0.9")
    ax.ticklabel_format(scilimits=(-3, 5))
    if (count := len(graph.curves)) <= MOST_LABELS:
        columns = -(-count // LABELS_PER_COLUMN)
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, ncols=columns)


def _bars(ax: Axes, bars: Bars) -> None:
    names = list(map(_literal, bars.names))
    drawn = ax.barh(range(len(names)), bars.lengths, height=0.6, tick_label=names)
    ax.bar_label(drawn, bars.notes, padding=4)
    ax.set(xlabel=_literal(bars.label), ylim=(len(names) - 0.4, -0.6), xmargin=0.25)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="x", color="0.9")


def _polar(ax: Axes, polar: Polar) -> None:
    ax.plot(np.linspace(0, 2 * np.pi, len(polar.values)), polar.values)
    ax.set_ylim(*polar.limits)
    ax.locator_params(axis="y", nbins=4)
    ax.set_ylabel(polar.label, labelpad=32)
    if polar.is_from_top:
        ax.set(theta_offset=np.pi / 2, theta_direction=-1)


def _patches(ax: Axes, patches: Patches) -> None:
    polygons, values, scale = patches.polygons, patches.values, patches.scale
    colours = ScalarMappable(Normalize(scale.low, scale.high), scale.colormap)
    style: dict[str, Any] = {"array": values, "cmap": colours.cmap, "norm": colours.norm}
    (left, bottom), (right, top) = extent(polygons)
    shaded = colours.to_rgba(values)
    if patches.brightness is not None:
        shaded[:, :3] *= patches.brightness[:, None]
        style = {"facecolors": shaded}
    if len(polygons) > _MOST_POLYGONS:
        numbers = painted(polygons, *(round(DPI * side) for side in patches.size))
        image = np.vstack([np.zeros(4), shaded])[numbers]
        ax.imshow(image, extent=(left, right, bottom, top), interpolation="nearest", aspect="auto")
    else:
        _add_polygons(ax, polygons, edgecolors="face", **style)
    if patches.is_outlined:
        _add_polygons(ax, polygons, fc="none", ec=(0, 0, 0, 0.2))
    ax.set(xlim=(left, right), ylim=(bottom, top), box_aspect=patches.size[1] / patches.size[0])
    ax.set(xlabel=patches.labels[0], ylabel=patches.labels[1])
    ax.ticklabel_format(scilimits=(-2, 5))
    if patches.brightness is not None:
        ax.set_axis_off()
        return
    formatter = ScalarFormatter()
    formatter.set_powerlimits((-3, 5))
    bar = ax.figure.colorbar(colours, ax=ax, label=_literal(scale.label), format=formatter)
    bar.ax.yaxis.set_offset_position("left")


def _add_polygons(ax: Axes, polygons: Any, **style: Any) -> None:
    """Without the passes over them that limits and layout would make."""
    collection = PolyCollection(polygons, in_layout=False, linewidths=0.3, **style)
    ax.add_collection(collection, autolim=False)


_DRAWERS: dict[type, Any] = {Graph: _graph, Bars: _bars, Polar: _polar, Patches: _patches}
