"""Figures that need no screen, leave pyplot alone and show users' names as they are written."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image, ImageOps  # a requirement of Matplotlib

from dscgen.run.output.files import replacing

DPI = 130  # sharp on a laptop's screen
_MARGIN = 20  # pixels around what is drawn


class Picture(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def __init__(self, width: float, height: float, **options: Any) -> None:
        super().__init__((width, height), DPI, layout="compressed", **options)
        self.get_layout_engine().set(w_pad=0.12, h_pad=0.1)  # type: ignore[call-arg, union-attr]

    def _repr_png_(self) -> bytes:
        canvas, file = FigureCanvasAgg(self), io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
            canvas.draw()
        # Cropping the pixels spares the second drawing that a tight bounding box would take.
        pixels = np.asarray(canvas.buffer_rgba())
        is_drawn = pixels.view(np.uint32)[..., 0] != 0xFFFFFFFF
        rows, columns = (np.flatnonzero(is_drawn.any(axis)) for axis in (1, 0))
        drawn = Image.fromarray(pixels[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1])
        ImageOps.expand(drawn.convert("RGB"), _MARGIN, "white").save(file, "png", compress_level=3)
        return file.getvalue()

    def write(self, path: Path) -> None:
        """Saves it as PNG, replacing any old file in one move."""
        with replacing(path) as file:
            file.write(self._repr_png_())


def literal(name: str, longest: int = 48) -> str:
    """A label that Matplotlib reads neither as mathematics nor as hidden."""
    text = "".join(letter if letter.isprintable() else " " for letter in name)
    text = text if len(text) <= longest else text[: longest - 1] + "…"
    return " " * text.startswith("_") + text.replace("$", r"\$")
