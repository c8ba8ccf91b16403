"""Text, lines and images around one panel's frame, put together with Pillow."""

from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from dscgen.support.arrays import Array, Floats
from dscgen.support.cache import cached_file

TEXT = 17  # pixels
_GAP = 24  # between panels, and around them
_FINE = 3  # lines are drawn so many times as large, and shrunk to smooth their edges
_DASHES = {"--": (9, 14), ":": (2, 6)}  # what is drawn, of a period


class _Stamp(NamedTuple):
    """An image, or the mask of something in one colour."""

    left: int
    top: int
    image: Image.Image
    colour: str | None


class Sheet:
    """Pixels count rightwards and downwards from the corner of a frame, and may lie outside it."""

    def __init__(self, width: int, height: int) -> None:
        self.width, self.height = width, height
        self.stamps: list[_Stamp] = []

    def bounds(self) -> tuple[int, int, int, int]:
        """Returns the left, top, right and bottom of the frame and all that is drawn."""
        boxes = [(x, y, x + image.width, y + image.height) for x, y, image, _ in self.stamps]
        left, top, right, bottom = zip((0, 0, self.width, self.height), *boxes, strict=True)
        return min(left), min(top), max(right), max(bottom)

    def image(self, left: int, top: int, pixels: Array, shrinking: int = 1) -> None:
        """Adds `[row, column]` of colours, each four bytes of which the last is not used."""
        size = pixels.shape[::-1]
        image = Image.frombytes("RGB", size, np.ascontiguousarray(pixels).data, "raw", "RGBX")
        self.stamps.append(_Stamp(left, top, image.reduce(shrinking), None))

    def box(self, left: int, top: int, width: int, height: int, colour: str = "black") -> None:
        """Adds a filled rectangle."""
        self.stamps.append(_Stamp(left, top, Image.new("1", (width, height), 1), colour))

    def text(
        self,
        x: float,
        y: float,
        text: str,
        anchor: tuple[float, float],
        size: int = TEXT,
        is_upright: bool = False,
    ) -> None:
        """Adds a line of text. `anchor` gives the shares of it that lie left of and above x, y."""
        if text:
            mask = _lettered(text, size)
            mask = mask.transpose(Image.Transpose.ROTATE_90) if is_upright else mask
            left, top = round(x - anchor[0] * mask.width), round(y - anchor[1] * mask.height)
            self.stamps.append(_Stamp(left, top, mask, "black"))

    def line(
        self, x: Floats, y: Floats, colour: str, kind: str = "-", width: float = 2.3, dot: float = 0
    ) -> None:
        """Joins points, but for those that are NaN, and marks them by dots of some radius."""
        points = np.column_stack([x, y])
        is_known = np.isfinite(points[:, 0] + points[:, 1])
        if not is_known.any():
            return
        corner = np.floor(points[is_known].min(axis=0) - width - dot)
        size = np.ceil(points[is_known].max(axis=0) + width + dot + 1) - corner
        mask = Image.new("L", (_FINE * int(size[0]), _FINE * int(size[1])))
        pen = ImageDraw.Draw(mask)
        for run in _runs(points - corner + 0.5, is_known):
            for dash in _dashes(run, *_DASHES[kind]) if kind in _DASHES else [run]:
                pen.line((_FINE * dash).ravel().tolist(), 255, round(_FINE * width))
            # Dots also fill the notches at the line's corners.
            radius = _FINE * (dot or (width / 2 if kind == "-" else 0)) - 0.5
            for u, v in (_FINE * run).tolist() if radius > 0 else ():
                pen.ellipse((u - radius, v - radius, u + radius, v + radius), 255)
        self.stamps.append(_Stamp(int(corner[0]), int(corner[1]), mask.reduce(_FINE), colour))


def composed(sheets: Sequence[Sheet], columns: int) -> Image.Image:
    """Returns sheets in rows, with their frames in line."""
    bounds = np.array([sheet.bounds() for sheet in sheets])
    rows, places = np.divmod(np.arange(len(sheets)), columns)
    xs, width = _origins(places, bounds[:, 0], bounds[:, 2])
    ys, height = _origins(rows, bounds[:, 1], bounds[:, 3])
    whole = Image.new("RGB", (width, height), "white")
    for sheet, x, y in zip(sheets, xs, ys, strict=True):
        for left, top, image, colour in sheet.stamps:
            whole.paste(colour or image, (x + left, y + top), image if colour else None)
    return whole


def _origins(lanes: Array, starts: Array, stops: Array) -> tuple[list[int], int]:
    """Where each frame begins in its row or column, and the length of them all."""
    origins, end = [], _GAP
    for lane in range(lanes.max() + 1):
        origins.append(end - int(starts[lanes == lane].min()))
        end = origins[-1] + int(stops[lanes == lane].max()) + _GAP
    return [origins[lane] for lane in lanes], end


def _runs(points: Floats, is_known: Array) -> Iterator[Floats]:
    ends = np.flatnonzero(np.diff(is_known, prepend=False, append=False))
    return (points[start:stop] for start, stop in ends.reshape(-1, 2))


def _dashes(points: Floats, length: float, period: float) -> Iterator[Floats]:
    along = np.append(0, np.hypot(*np.diff(points, axis=0).T).cumsum())
    starts = np.arange(0, along[-1], period)
    if len(starts) > 10_000:  # a curve that fills its frame shows no dashes
        return iter([points])
    places = starts[:, None] + np.linspace(0, length, 4)
    return iter(np.stack([np.interp(places, along, each) for each in points.T], axis=2))


def _lettered(text: str, size: int) -> Image.Image:
    font = _font(size)
    mask = Image.new("L", (int(font.getlength(text)) + 2, sum(font.getmetrics())))
    ImageDraw.Draw(mask).text((1, 0), text, 255, font)
    return mask


@cache
def _font(size: int) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(_font_file(), size, layout_engine=ImageFont.Layout.BASIC)


@cache
def _font_file() -> Path:
    def read() -> bytes:
        from matplotlib import get_data_path

        return Path(get_data_path(), "fonts", "ttf", "DejaVuSans.ttf").read_bytes()

    return cached_file("the font DejaVu Sans", read)
