"""Charts as PNG files. Matplotlib lends its font and colours, which the cache then keeps."""

import struct
import zlib
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from dscgen.run.output.axis import Axis
from dscgen.run.output.chart import (
    DPI,
    LABELS_PER_COLUMN,
    MOST_LABELS,
    Bars,
    Chart,
    Curve,
    Graph,
    Patches,
    Polar,
    Scale,
)
from dscgen.run.output.files import replacing
from dscgen.run.output.painting import extent, painted
from dscgen.run.output.sheet import TEXT, Sheet, composed
from dscgen.support.arrays import Array, Floats
from dscgen.support.cache import cached_bytes

_GRID, _BLUE = "#e6e6e6", "#1f77b4"
_TICK, _PAD = 6, 8  # pixels
_OUTLINE = 0.85  # of a cell's brightness
_FILTER_UP = _TRUECOLOUR = 2  # as the PNG standard numbers them


def write_png(path: Path, chart: Chart) -> None:
    """Draws a chart into a file, replacing any old one in one move."""
    content = _as_png(image_of(chart))
    with replacing(path) as file:
        file.write(content)


def _as_png(image: Image.Image) -> bytes:
    """Each row less the one above it. Pillow tries other filters too, in thrice the time."""
    pixels = np.asarray(image).reshape(image.height, -1)
    rows = np.insert(pixels, 0, _FILTER_UP, axis=1)
    rows[1:, 1:] -= pixels[:-1]
    deflater = zlib.compressobj(1, strategy=zlib.Z_RLE)
    header = struct.pack(">IIBBxxx", *image.size, 8, _TRUECOLOUR)
    chunks = (b"IHDR" + header, b"IDAT" + deflater.compress(rows.data) + deflater.flush(), b"IEND")
    framed = ((len(c) - 4).to_bytes(4) + c + zlib.crc32(c).to_bytes(4) for c in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


def image_of(chart: Chart) -> Image.Image:
    """Draws a chart."""
    sheets = []
    for panel in chart.panels:
        sheet = Sheet(*(max(1, round(DPI * side)) for side in panel.size))
        _DRAWERS[type(panel)](sheet, panel)
        top = min(sheet.bounds()[1], -_PAD)
        sheet.text(sheet.width / 2, top - 2, panel.title, (0.5, 1), size=TEXT + 3)
        sheets.append(sheet)
    return composed(sheets, chart.columns)


def _with_factor(label: str, factor: str) -> str:
    return f"{label}  ×{factor}".strip() if factor else label  # noqa: RUF001


def _axis_below(sheet: Sheet, axis: Axis, label: str, has_grid: bool) -> None:
    ticks, factor = axis.ticks(80)
    longest = max((len(text) for _, text in ticks), default=0)
    ticks, bottom = axis.ticks(max(80, 13 * longest))[0], sheet.height
    for x, text in ticks:
        if has_grid:
            sheet.box(x, 0, 1, bottom, _GRID)
        sheet.box(x, bottom, 1, _TICK)
        sheet.text(x, bottom + _PAD, text, (0.5, 0))
    sheet.box(-1, bottom, sheet.width + 2, 1)
    sheet.text(sheet.width / 2, bottom + 2 * _PAD + TEXT, _with_factor(label, factor), (0.5, 0))


def _axis_beside(sheet: Sheet, axis: Axis, label: str, x: int, has_grid: bool = False) -> None:
    """At the frame's left edge, or else facing right."""
    (ticks, factor), is_left = axis.ticks(42), x <= 0
    outwards = -1 if is_left else 1
    for y, text in ticks:
        if has_grid:
            sheet.box(0, y, sheet.width, 1, _GRID)
        sheet.box(x - _TICK * is_left, y, _TICK, 1)
        sheet.text(x + outwards * (_PAD + 1), y, text, (is_left, 0.5))
    sheet.box(x, 0, 1, round(axis.start) + 1)
    edge = sheet.bounds()[0 if is_left else 2] + outwards * _PAD
    sheet.text(edge, axis.start / 2, _with_factor(label, factor), (is_left, 0.5), is_upright=True)


def _graph(sheet: Sheet, graph: Graph) -> None:
    across = Axis.around(np.concatenate([c.x for c in graph.curves]), 0, 0, sheet.width)
    up = Axis.around(np.concatenate([c.y for c in graph.curves]), 0.05, sheet.height, 0)
    _axis_beside(sheet, up, graph.labels[1], -1, has_grid=True)
    _axis_below(sheet, across, graph.labels[0], has_grid=True)
    sheet.box(-1, 0, 1, sheet.height)
    for number, curve in enumerate(graph.curves):
        sheet.line(across(curve.x), up(curve.y), *curve.style(number), dot=3.5 * curve.is_marked)
    left = 0
    for number, curve in enumerate(graph.curves if len(graph.curves) <= MOST_LABELS else ()):
        if not (row := number % LABELS_PER_COLUMN):
            left = sheet.bounds()[2] + 2 * _PAD
        _key(sheet, left, (row + 0.5) * (TEXT + _PAD), curve, number)


def _key(sheet: Sheet, left: int, y: float, curve: Curve, number: int) -> None:
    sheet.line(left + np.array([0.0, 37]), np.full(2, y), *curve.style(number))
    sheet.text(left + 37 + _PAD, y, curve.label, (0, 0.5))


def _bars(sheet: Sheet, bars: Bars) -> None:
    lengths, pitch = np.nan_to_num(bars.lengths, posinf=0, neginf=0), sheet.height / len(bars.names)
    low, high, *_ = Axis.around(np.append(lengths, 0), 0.3, 0, 1)
    axis = Axis(low if lengths.min() < 0 else 0, high, 0, sheet.width)
    _axis_below(sheet, axis, bars.label, has_grid=True)
    sheet.box(-1, 0, 1, sheet.height)
    for row, (name, length, note) in enumerate(zip(bars.names, lengths, bars.notes, strict=True)):
        (left, right), y = sorted([round(axis(0)), round(axis(length))]), (row + 0.5) * pitch
        sheet.box(left, round(y - 0.3 * pitch), max(1, right - left), round(0.6 * pitch) + 1, _BLUE)
        sheet.text(-_PAD, y, name, (1, 0.5))
        sheet.text(left - _PAD if length < 0 else right + _PAD, y, note, (length < 0, 0.5))


def _polar(sheet: Sheet, polar: Polar) -> None:
    radius, turn = sheet.width / 2, np.linspace(0, 2 * np.pi, 121)
    axis = Axis(*polar.limits, 0, radius)

    def at(angle: Any, distance: Any) -> tuple[Any, Any]:
        angle = np.pi / 2 - angle if polar.is_from_top else angle
        return radius + distance * np.cos(angle), radius - distance * np.sin(angle)

    for degrees in range(0, 360, 45):
        sheet.line(*at(np.radians(degrees), np.array([0, radius])), "silver", width=1)
        sheet.text(*at(np.radians(degrees), radius + 1.5 * TEXT), f"{degrees}°", (0.5, 0.5))
    for distance, text in axis.ticks(50)[0]:
        sheet.line(*at(turn, distance), "silver", width=1)
        sheet.text(*at(np.pi / 8, distance), text, (0.5, 0.5), size=TEXT - 3)
    sheet.line(*at(turn, radius), "black", width=1)
    angles = np.linspace(0, 2 * np.pi, len(polar.values))
    sheet.line(*at(angles, axis(polar.values).clip(0)), _BLUE)
    sheet.text(sheet.bounds()[0] - _PAD, radius, polar.label, (1, 0.5), is_upright=True)


def _patches(sheet: Sheet, patches: Patches) -> None:
    width, height, scale = sheet.width, sheet.height, patches.scale
    fine = 1 if patches.brightness is None else 2  # smooths the edges of a solid
    numbers = painted(patches.polygons, fine * width, fine * height)
    values = np.append(np.nan, patches.values)
    brightness = 1 if patches.brightness is None else np.append(1, patches.brightness)
    pixels = _colours(scale, values, brightness).take(numbers)
    if patches.is_outlined:
        is_edge = (numbers[1:, 1:] != numbers[:-1, 1:]) | (numbers[1:, 1:] != numbers[1:, :-1])
        pixels[1:, 1:][is_edge] = _colours(scale, values, _OUTLINE).take(numbers[1:, 1:][is_edge])
    sheet.image(0, 0, pixels, fine)
    if patches.brightness is not None:
        return
    (left, bottom), (right, top) = extent(patches.polygons)
    _axis_beside(sheet, Axis(bottom, top, height, 0), patches.labels[1], -1)
    _axis_below(sheet, Axis(left, right, 0, width), patches.labels[0], has_grid=False)
    sheet.box(-1, -1, width + 2, 1)
    sheet.box(width, 0, 1, height)
    start, length = max(sheet.bounds()[2], width + _PAD) + _PAD, max(height, DPI)
    shades = _colours(scale, np.linspace(scale.high, scale.low, length + 1), 1)
    sheet.image(start, 0, np.tile(shades[:, None], 3 * _PAD))
    _axis_beside(sheet, Axis(scale.low, scale.high, length, 0), scale.label, start + 3 * _PAD)


def _colours(scale: Scale, values: Floats, brightness: Any) -> Array:
    """Four bytes for each value. One that is not finite is white."""
    table, is_known = _colormap(scale.colormap), np.isfinite(values)
    with np.errstate(all="ignore"):
        shares = np.nan_to_num((values / 2 - scale.low / 2) / (scale.high / 2 - scale.low / 2))
    colours = table.take((shares.clip(0, 1) * (len(table) - 1) + 0.5).astype(int), axis=0)
    colours = (colours * np.reshape(brightness, (-1, 1))).astype(np.uint8)
    return np.where(is_known, colours.view(np.uint32)[:, 0], np.uint32(0xFFFFFFFF))


@cache
def _colormap(name: str) -> Array:
    def read() -> bytes:
        from matplotlib import colormaps

        return colormaps[name](np.linspace(0, 1, 256), bytes=True).tobytes()

    return np.frombuffer(cached_bytes(f"the colour map {name}", read), np.uint8).reshape(-1, 4)


_DRAWERS: dict[type, Any] = {Graph: _graph, Bars: _bars, Polar: _polar, Patches: _patches}
