"""Draw the manual's diagrams: `python docs/tools/diagrams.py`."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

FOLDER = Path(__file__).parents[1] / "figures"
BLUE, RED, GREY = "#1f5fa8", "#c0392b", "#555555"


def blank(width: float, height: float) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(width, height), layout="constrained")
    axes = figure.add_subplot()
    axes.set_axis_off()
    return figure, axes


def arrow(axes: Axes, start: object, end: object, colour: str = GREY) -> None:
    axes.annotate("", end, start, arrowprops={"arrowstyle": "-|>", "color": colour, "lw": 1.5})


def cell() -> Figure:
    figure, axes = blank(8, 3.7)
    axes.set(aspect="equal", xlim=(-0.9, 7.5), ylim=(-0.45, 3.45))
    own = np.array([[0, 0], [3.6, 0.2], [3.9, 3.1], [0.4, 2.7]])
    other = np.array([own[1], [7.0, 0], [6.8, 2.9], own[2]])
    for corners, colour in ((own, "#eaf1fa"), (other, "#f4f4f4")):
        ports, node = (corners + np.roll(corners, 1, axis=0)) / 2, corners.mean(axis=0)
        axes.fill(*corners.T, facecolor=colour, edgecolor=GREY)
        for port in ports:
            axes.plot(*np.transpose([node, port]), color=GREY, ls=":")
        axes.plot(*ports.T, "s", color="white", mec="black", ms=8)
        axes.plot(*node, "o", color="black", ms=9)
    ports, node = (own + np.roll(own, 1, axis=0)) / 2, own.mean(axis=0)
    for face, port, shift in zip(
        (0, 2, 1, 3), ports, ((-0.5, 0), (0, -0.3), (0.38, -0.35), (0, 0.22)), strict=False
    ):
        axes.text(*port + shift, f"face {face}", ha="center", va="center", color=GREY)
    near, far, up = 0.8 * node + 0.2 * ports[2], 0.15 * node + 0.85 * ports[2], np.array([0, 0.15])
    arrow(axes, far + up, near + up, BLUE)
    arrow(axes, near - up, far - up, RED)
    axes.text(*(near + far) / 2 + 2 * up, "incident a", color=BLUE, ha="center")
    axes.text(*(near + far) / 2 - 3 * up, "outgoing b", color=RED, ha="center")
    axes.text(*np.add(node, [-0.12, -0.2]), "node total n\nR: a to b", ha="right", va="top")
    axes.text(*ports[2] + [0.2, 0.2], "port total p\nC: b to a")
    axes.text(*np.add(node, [0.15, 0.85]), "a channel", color=GREY)
    axes.text(*np.add(other.mean(axis=0), [0.2, -0.6]), "neighbour", color=GREY)
    return figure


def pipeline() -> Figure:
    figure, axes = blank(9.5, 3.3)
    axes.set(xlim=(-0.5, 4.5), ylim=(-1.4, 1.4))
    boxes = {
        "Scheme\nequations in sympy": (0, 0),
        "Model\nchecked terms": (1, 0),
        "Cycle\nthe maps R and C": (2, 0),
        "Plan\nloops and storage": (3, 0),
        "Kernel\nC, loaded by cffi": (4, 0),
        "Problem\nmesh and values": (2, 1),
        "PDE, stability,\nsteady and implicit": (1, -1),
        "Interpreter\nthe reference": (2, -1),
        "Standalone C\nfor any mesh": (3, -1),
        "Simulation\nsteps, ports, modes": (4, -1),
    }
    patches = {}
    for text, at in boxes.items():
        colour = "#eaf1fa" if at[1] == 0 else "#f4f4f4"
        box = {"boxstyle": "round,pad=0.5", "facecolor": colour, "edgecolor": GREY}
        patches[at] = axes.text(*at, text, ha="center", va="center", bbox=box).get_bbox_patch()
    links = [((k, 0), (k + 1, 0)) for k in range(4)] + [((k, 0), (k, -1)) for k in range(1, 5)]
    for start, end in [*links, ((2, 1), (1, 0)), ((2, 1), (3, 0))]:
        style = {
            "arrowstyle": "-|>",
            "color": GREY,
            "patchA": patches[start],
            "patchB": patches[end],
        }
        axes.annotate("", end, start, arrowprops=style)
    return figure


if __name__ == "__main__":
    for draw in (cell, pipeline):
        draw().savefig(FOLDER / f"{draw.__name__}.png", dpi=100)
