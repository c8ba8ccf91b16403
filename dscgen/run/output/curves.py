"""The picture of the probes: curves over time, or bars where there is one row."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.rcsetup import cycler
from numpy.typing import NDArray

from dscgen.run.output.canvas import Picture, literal

Curves = Mapping[str, NDArray[Any]]

_BINS = 2000  # about two for each pixel
_MOST_LABELS = 24  # two columns of a legend
_STYLES = cycler(linestyle=["-", "--", ":"]) * cycler(color=colormaps["tab10"](range(10)).tolist())


def draw_probes(times: NDArray[np.float64], panels: Mapping[str, Curves], title: str) -> Picture:
    """Draws the probes, with one panel for each field, as their units differ."""
    single = len(times) == 1
    counts = [len(curves) for curves in panels.values()]
    heights = [min(0.8 + 0.35 * n, 12) if single else max(2.6, 4.2 / len(panels)) for n in counts]
    picture = Picture(8, sum(heights) + 0.4)
    axes = picture.subplots(len(panels), sharex=not single, squeeze=False, height_ratios=heights)
    for ax, (field, curves) in zip(axes[:, 0], panels.items(), strict=True):
        if single:
            _bars(ax, field, curves)
        else:
            _lines(ax, field, times, curves)
        ax.spines[["top", "right"]].set_visible(False)
        ax.set_axisbelow(True)
    axes[0, 0].set_title(literal(title, 80))
    if not single:
        axes[-1, 0].set_xlabel("t (s)")
    return picture


def outline(values: NDArray[np.float64], bins: int = _BINS) -> NDArray[np.intp]:
    """Few enough rows to draw quickly, with both ends and the extremes of every stretch."""
    width = len(values) // bins
    if width < 4:
        return np.arange(len(values))
    starts = np.arange(0, len(values), width)
    stretches = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    extremes = [starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1)]
    return np.unique(np.concatenate([[0, len(values) - 1], *extremes]))


def _lines(ax: Axes, field: str, times: NDArray[np.float64], curves: Curves) -> None:
    ax.set_prop_cycle(_STYLES)
    for name, values in curves.items():
        parts = {name: values}
        if np.iscomplexobj(values):
            parts = {f"Re {name}": values.real, f"Im {name}": values.imag}
        for label, part in parts.items():
            rows = outline(part)
            shown = np.where(np.abs(part[rows]) < 1e300, part[rows], np.nan)
            ax.plot(times[rows], shown, label=literal(label), linewidth=1.3)
    ax.set_ylabel(literal(field))
    ax.margins(x=0)
    ax.grid(color="0.9")
    ax.ticklabel_format(scilimits=(-3, 5))
    if (count := len(ax.lines)) <= _MOST_LABELS:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, ncols=-(-count // 12))


def _bars(ax: Axes, field: str, curves: Curves) -> None:
    values = np.array([curve[0] for curve in curves.values()])
    if np.iscomplexobj(values):
        labels = [f"{abs(value):.5g} at {np.angle(value, deg=True):.1f}°" for value in values]
        values, field = np.abs(values), f"|{field}|"
    else:
        labels = [f"{value:.6g}" for value in values]
    bars = ax.barh(range(len(values)), values, height=0.6, tick_label=list(map(literal, curves)))
    ax.bar_label(bars, labels, padding=4)
    ax.set_xlabel(literal(field))
    ax.set_ylim(len(values) - 0.4, -0.6)
    ax.margins(x=0.25)
    ax.grid(axis="x", color="0.9")
