"""Meshes, and ways to read a resonance or a spectrum from probes."""

import warnings

import numpy as np

from dscgen.mesh import box_mesh, mesh_from_arrays
from dscgen.problem.value_warnings import warn_of_values
from dscgen.runtime.simulation import Simulation
from dscgen.stability.choice import choose_step

LIGHT = 299792458.0
Z0 = 376.730313412
EPS0, MU0 = 1 / (LIGHT * Z0), Z0 / LIGHT


def warped(cells, size, amount=0.06):
    """A box whose inner points are moved smoothly, by up to `amount` of each side."""

    def move(*point):
        bump = amount
        for x, side in zip(point, size, strict=True):
            bump = bump * np.sin(2 * np.pi * x / side)
        return [x + side * bump for x, side in zip(point, size, strict=True)]

    return box_mesh(cells, size, move)


def skewed(cells, size, amount=0.08):
    """A box whose points slide smoothly within its sides too, so that its faces are skewed."""

    def move(*point):
        phases = [np.pi * x / side for x, side in zip(point, size, strict=True)]
        return [
            x + amount * min(size) * np.sin(phase) * np.cos(sum(phases) - phase)
            for x, phase in zip(point, phases, strict=True)
        ]

    return box_mesh(cells, size, move)


def jittered(count, dimension, amount=0.2, seed=0):
    """A unit box whose inner points are moved at random, by up to `amount` of a cell."""
    points, cells = box_mesh([count] * dimension, [1.0] * dimension).points_and_cells()
    moves = np.random.default_rng(seed).uniform(-amount, amount, points.shape) / count
    inner = (np.abs(points - 0.5) < 0.5 - 1e-9).all(axis=1, keepdims=True)
    return mesh_from_arrays(points + inner * moves, cells)


def disc(count, dimension):
    """The unit disc as one mapped square; in 3-D, a slice of a cylinder one cell thick."""

    def move(x, y, *z):
        u, v = x - 1, y - 1
        return u * np.sqrt(1 - v**2 / 2), v * np.sqrt(1 - u**2 / 2), *z

    return box_mesh([count, count, 1][:dimension], [2, 2, 2 / count][:dimension], move)


def start(problem, step=None, backend="c"):
    """Each kernel costs seconds, so small checks of a single term use the interpreter."""
    return Simulation(problem, step or choose_step(problem).time_step, backend=backend, threads=1)


def record(problem, end, **options):
    """The times, and then each probe's column."""
    simulation = start(problem, **options)
    return simulation.advance(int(end / simulation.time_step), outputs=()).T


def resonance(times, signal, near):
    """The frequency, and the amplitude's rate of decay, of the one mode within 5% of `near`.

    A damped wave seen through the same window at two times differs by exactly exp(s * shift).
    """
    shift = int(2 / near / (times[1] - times[0]))
    window = np.kaiser(len(times) - shift, 12)
    slow = signal * np.exp(-2j * np.pi * near * times)
    s = np.log((window @ slow[shift:]) / (window @ slow[:-shift])) / (times[shift] - times[0])
    return near + s.imag / (2 * np.pi), -s.real


def ringing(problem, near, periods=12, **options):
    return resonance(*record(problem, periods / near, **options), near)


def spectrum(times, signal, frequencies):
    return np.exp(-2j * np.pi * np.outer(frequencies, times)) @ signal * (times[1] - times[0])


def pulse(width):
    """A Gaussian in time, as an expression."""
    return f"exp(-(t/{width} - 5)^2)"


def pulse_spectrum(width, frequencies):
    phase = 2 * np.pi * np.asarray(frequencies) * width
    return np.sqrt(np.pi) * width * np.exp(-(phase**2) / 4 - 5j * phase)


def orders(errors):
    """Of convergence, on meshes that are halved from one to the next."""
    return -np.diff(np.log2(np.abs(errors)))


def warnings_of(problem, frequency=None):
    """What the scheme says of a problem's values."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_of_values(problem, frequency)
    return [str(each.message) for each in caught]
