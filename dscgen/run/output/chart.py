"""What a picture shows, apart from how it is drawn.

A run has `raster` draw its charts, in a fraction of the time that importing Matplotlib takes.
`canvas` turns the same charts into Matplotlib figures, for users to change.
"""

from collections.abc import Sequence
from typing import NamedTuple

from dscgen.support.arrays import Floats

DPI = 130  # sharp on a laptop's screen
MOST_LABELS, LABELS_PER_COLUMN = 24, 12  # of a legend
_COLOURS = "1f77b4 ff7f0e 2ca02c d62728 9467bd 8c564b e377c2 7f7f7f bcbd22 17becf"  # Tableau's
_LINES = ("-", "--", ":")


class Curve(NamedTuple):
    """Points that are joined in order. NaN leaves a gap."""

    label: str
    x: Floats
    y: Floats
    is_dashed: bool = False
    is_marked: bool = False

    def style(self, number: int) -> tuple[str, str]:
        """Returns its colour and kind of line, if it has this place among a panel's curves."""
        colours = _COLOURS.split()
        turn, place = divmod(number, len(colours))
        return f"#{colours[place]}", _LINES[(turn + self.is_dashed) % len(_LINES)]


class Graph(NamedTuple):
    """Curves with a legend. Like every panel's, its `size` is that of its frame, in inches."""

    title: str
    size: tuple[float, float]
    labels: tuple[str, str]
    curves: Sequence[Curve]


class Bars(NamedTuple):
    """A bar for each name, with a note at its end."""

    title: str
    size: tuple[float, float]
    label: str
    names: Sequence[str]
    lengths: Floats
    notes: Sequence[str]


class Polar(NamedTuple):
    """Values at equal angles around a full turn: clockwise from the top, or else the usual way."""

    title: str
    size: tuple[float, float]
    label: str
    values: Floats
    limits: tuple[float, float]
    is_from_top: bool


class Scale(NamedTuple):
    """The values at the ends of one of Matplotlib's colour maps."""

    label: str
    colormap: str
    low: float
    high: float


class Patches(NamedTuple):
    """Polygons in the colours of their values, later ones on top. NaN is left blank.

    With a `brightness` for each they are a view of a solid, which has no axes or colour bar.
    """

    title: str
    size: tuple[float, float]
    labels: tuple[str, str]
    polygons: Floats
    values: Floats
    scale: Scale
    is_outlined: bool = False
    brightness: Floats | None = None


Panel = Graph | Bars | Polar | Patches


class Chart(NamedTuple):
    """Panels, row by row."""

    panels: Sequence[Panel]
    columns: int = 1


def printable(name: str, longest: int = 48) -> str:
    """A user's name on one line, and short enough for a label."""
    text = "".join(letter if letter.isprintable() else " " for letter in name)
    return text if len(text) <= longest else text[: longest - 1] + "…"
