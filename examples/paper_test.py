"""The test of Hein's paper: derive, compile, verify and run it, and draw its figure.

A temperature step crosses a unit square of non-orthogonal cells, once along x and once along y.
The mean temperature of the far side is compared with the Fourier series.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from dscgen import DscgenError, Problem, Simulation, box_mesh, choose_step, derive
from dscgen.verify import verify

SCHEME = "heat_hein"
CELLS = 40
TOLERANCE = 3e-4
STYLES = {"x": ("tab:blue", "o"), "y": ("tab:orange", "s")}


def square(cells):
    def warp(x, y):
        shift = 0.1 * np.sin(2 * np.pi * x) * np.sin(2 * np.pi * y)
        return x + shift, y + shift

    return box_mesh([cells, cells], [1.0, 1.0], warp)


def series(t):
    odd = 2 * np.arange(400)[:, None] + 1
    terms = (-1.0) ** (odd // 2) / odd * np.exp(-((odd * np.pi / 2) ** 2) * t)
    return 1 - 4 / np.pi * terms.sum(axis=0)


def far_side(mesh, axis, backend="c"):
    """The times up to 1, and the far side's mean temperature."""
    problem = (
        Problem(SCHEME, mesh)
        .with_material(conductivity=1, heat_capacity=1)
        .with_boundary("temperature", region=f"{axis}min", value=1)
        .with_probe("far", "T", region=f"{axis}max")
    )
    step = choose_step(problem, end=1.0).time_step
    return Simulation(problem, step, backend=backend).advance(round(1 / step)).T


def draw(mesh, curves):
    figure = Figure(figsize=(11, 4.8), layout="constrained")
    axes = figure.subplot_mosaic("mt;mt;me", width_ratios=[1, 1.3])
    left, top, bottom = (axes[key] for key in "mte")
    left.add_collection(LineCollection(mesh.corners()[:, [0, 1, 3, 2, 0]], color="0.3", lw=0.4))
    left.set(aspect="equal", xlabel="x", ylabel="y", title=f"{mesh.n_cells:,} cells")
    times = np.linspace(1e-3, 1, 400)
    top.plot(times, series(times), color="black", lw=1.2, label="Fourier series")
    for k, (axis, (t, far)) in enumerate(curves.items()):
        colour, marker = STYLES[axis]
        left.plot([0, k], [0, 1 - k], color=colour, lw=4, label=f"T = 1, run along {axis}")
        shown = slice(k * len(t) // 40, None, len(t) // 20)
        top.plot(t[shown], far[shown], marker, color=colour, mfc="none", label=f"along {axis}")
        bottom.plot(t, (far - series(t)) * 1e4, color=colour, dashes=(4, 4 * k))
    left.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), frameon=False, ncols=2)
    top.legend(loc="lower right")
    top.set(ylabel="mean T of the far side", title=f"A temperature step, by {SCHEME}", xlim=(0, 1))
    top.tick_params(labelbottom=False)
    bottom.axhline(0, color="black", lw=0.6)
    bottom.set(xlabel="t", ylabel="error / $10^{-4}$", xlim=(0, 1))
    return figure


def main(words=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=Path("paper_test.png"))
    parser.add_argument("--backend", choices=("c", "interpreter"), default="c")
    arguments = parser.parse_args(words)

    maps = derive(SCHEME, dimension=2).subs(power=0).from_rest()
    print(f"The reflection R:\n{maps.R}\n\nThe connection C:\n{maps.C}\n", flush=True)
    mesh = square(CELLS)
    verification = verify(SCHEME, mesh, backend=arguments.backend)
    print(f"{verification}\n", flush=True)

    curves = {axis: far_side(mesh, axis, arguments.backend) for axis in STYLES}
    errors = {axis: abs(far - series(t)).max() for axis, (t, far) in curves.items()}
    for axis, error in errors.items():
        print(f"Along {axis}, the largest error is {error:.1e} (allowed: {TOLERANCE:.0e}).")
    draw(mesh, curves).savefig(arguments.output, dpi=150)
    print(f"The figure is {arguments.output.absolute()}")
    return 0 if verification and max(errors.values()) <= TOLERANCE else 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except DscgenError as error:
        sys.exit(f"error: {error}")
