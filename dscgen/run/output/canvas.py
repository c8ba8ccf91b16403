"""Figures that need no screen, leave pyplot alone and show users' names as they are written."""

import io
import warnings
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from dscgen.run.output.files import replacing

DPI = 130  # sharp on a laptop's screen


class Picture(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def __init__(self, width: float, height: float, **options: Any) -> None:
        super().__init__((width, height), DPI, layout="compressed", **options)
        self.get_layout_engine().set(w_pad=0.12, h_pad=0.1)  # type: ignore[call-arg, union-attr]

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
            self.savefig(image, format="png", dpi=DPI, pil_kwargs={"compress_level": 3})
        return image.getvalue()

    def write(self, path: Path) -> None:
        """Saves it as PNG, replacing any old file in one move."""
        with replacing(path) as file:
            file.write(self._repr_png_())


def literal(name: str, longest: int = 48) -> str:
    """A label that Matplotlib reads neither as mathematics nor as hidden."""
    text = "".join(letter if letter.isprintable() else " " for letter in name)
    text = text if len(text) <= longest else text[: longest - 1] + "…"
    return " " * text.startswith("_") + text.replace("$", r"\$")
