"""A seeded search for an input on which R or C is not passive. It can refute, and never proves."""

from typing import NamedTuple

import numpy as np

from dscgen.mesh.geometry import Floats
from dscgen.stability.process import Process

_ROUND_OFF = 1e-9


class Counterexample(NamedTuple):
    map: str
    """`R` or `C`."""
    cell: int
    face: int | None
    """For C, the cell's face."""
    gain: float
    """The running sum of alpha that comes out, over that which goes in."""
    incident: Floats
    """`[step, face, channel, cell]`: the fields given to R, up to the step that shows it."""


def find_counterexample(
    process: Process, *, seed: int = 0, trials: int = 60, steps: int = 16, amplitude: float = 1.0
) -> Counterexample | None:
    """Every cell climbs from random waves towards a greater gain. None means only: not found."""
    random = np.random.default_rng(seed)
    count = process.shape[-1]
    times = np.arange(steps).reshape(-1, 1, 1, 1)
    best, record = np.zeros((steps, *process.shape)), np.full(count, -np.inf)
    for trial in range(trials):
        frequency = np.pi * random.uniform(-0.25, 1.25, count).clip(0, 1)
        sizes = amplitude * random.uniform(size=count) * random.normal(size=(2, *process.shape))
        incident = sizes[0] * np.cos(frequency * times) + sizes[1] * np.sin(frequency * times)
        if trial > trials // 3:
            incident = best + incident * random.uniform(size=count) / 2
        in_cells, on_faces = _gains(process, incident)
        for name, gains in (("R", in_cells[:, None]), ("C", on_faces)):
            for step in np.flatnonzero(gains.max(axis=(1, 2)) > 1 + _ROUND_OFF):
                face, cell = divmod(int(gains[step].argmax()), count)
                at, gain = face if name == "C" else None, float(gains[step].max())
                return Counterexample(name, cell, at, gain, incident[: step + 1])
        better = in_cells.max(axis=0) > record
        best[..., better], record[better] = incident[..., better], in_cells.max(axis=0)[better]
    return None


def _gains(process: Process, incident: Floats) -> tuple[Floats, Floats]:
    """Of R as `[step, cell]`, and of C on what R gave out, as `[step, face, cell]`."""
    density = process.alpha.density
    process.rest()
    alphas = np.array([
        [density(z).sum(axis=1) for z in (fields, process.reflect(fields), process.connect())]
        for fields in incident
    ])  # fmt: skip
    given, sent, returned = alphas.cumsum(axis=0).swapaxes(0, 1)
    with np.errstate(all="ignore"):
        in_cells = sent.sum(axis=1) / given.sum(axis=1)
        own, other = ((slice(None), side.faces, side.cells) for side in process.interpreter.sides)
        for sums in (sent, returned):
            sums[own] = sums[other] = sums[own] + sums[other]
        on_faces = np.where(sent > _ROUND_OFF * given, returned / sent, 0)
    return np.nan_to_num(in_cells), np.nan_to_num(on_faces)
