"""The chart of the probes: curves over time, or bars where there is one row."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dscgen.run.output.chart import Bars, Chart, Curve, Graph, printable
from dscgen.support.arrays import distinct

Curves = Mapping[str, NDArray[Any]]

_BINS = 2000  # about two for each pixel
_INCHES = 6.2


def probe_chart(
    times: NDArray[np.float64], panels: Mapping[str, Curves], title: str, abscissa: str = "t (s)"
) -> Chart:
    """Charts the probes, with one panel for each field, as their units differ."""
    found: list[Bars | Graph] = []
    for number, (field, curves) in enumerate(panels.items(), 1):
        heading = printable(title, 80) if number == 1 else ""
        if len(times) == 1:
            found.append(_bars(heading, printable(field), curves))
        else:
            size = (_INCHES, max(2.2, 3.6 / len(panels)))
            labels = (abscissa if number == len(panels) else "", printable(field))
            found.append(Graph(heading, size, labels, list(_curves(times, curves))))
    return Chart(found)


def outline(values: NDArray[np.float64], bins: int = _BINS) -> NDArray[np.intp]:
    """Few enough rows to draw quickly, with both ends and the extremes of every stretch."""
    width = len(values) // bins
    if width < 4:
        return np.arange(len(values))
    starts = np.arange(0, len(values), width)
    stretches = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    extremes = [starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1)]
    return distinct(np.concatenate([[0, len(values) - 1], *extremes]))


def _curves(times: NDArray[np.float64], curves: Curves) -> Iterator[Curve]:
    for name, values in curves.items():
        parts = {name: values}
        if np.iscomplexobj(values):
            parts = {f"Re {name}": values.real, f"Im {name}": values.imag}
        for label, part in parts.items():
            rows = outline(part)
            shown = np.where(np.abs(part[rows]) < 1e300, part[rows], np.nan)
            yield Curve(printable(label), times[rows], shown)


def _bars(title: str, field: str, curves: Curves) -> Bars:
    values = np.array([curve[0] for curve in curves.values()])
    if np.iscomplexobj(values):
        notes = [f"{abs(value):.5g} at {np.angle(value, deg=True):.1f}°" for value in values]
        values, field = np.abs(values), f"|{field}|"
    else:
        notes = [f"{value:.6g}" for value in values]
    size = (_INCHES, min(0.2 + 0.35 * len(values), 12))
    return Bars(title, size, field, list(map(printable, curves)), values, notes)
