"""Figures that need no screen, leave pyplot alone and show users' names as they are written."""

import io
import warnings
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from dscgen.run.output.files import replacing

DPI = 130


class Picture(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def __init__(self, width: float, height: float, **options: Any) -> None:
        super().__init__((width, height), DPI, layout="compressed", **options)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
            self.savefig(image, format="png", dpi=DPI, bbox_inches="tight", pad_inches=0.15)
        return image.getvalue()

    def write(self, path: Path) -> None:
        with replacing(path) as file:
            file.write(self._repr_png_())


def literal(name: str, longest: int = 48) -> str:
    """A label that Matplotlib reads neither as mathematics nor as hidden."""
    text = "".join(letter if letter.isprintable() else " " for letter in name)
    text = text if len(text) <= longest else text[: longest - 1] + "…"
    return " " * text.startswith("_") + text.replace("$", r"\$")
