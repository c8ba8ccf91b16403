"""Runs in time: a pulse enters a port, and the waves at all ports are recorded."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from dscgen.problem.problem import Problem
from dscgen.problem.values.formula import Formula
from dscgen.problem.values.parser import parse
from dscgen.runtime.simulation import Simulation
from dscgen.solvers.ports.feeds import Feeds
from dscgen.support.arrays import Array, Floats
from dscgen.support.errors import InputError

_AT_BAND_EDGE = 0.3  # of the spectrum's peak: a broader pulse would ring at the cut-offs
_NARROWEST = 0.15  # half the bandwidth over the centre: a narrower pulse is only longer
_BASEBAND = 0.1  # a band that starts below this share of its end takes a bell without a carrier
_WIDTHS = 4.0  # to each side of the pulse's peak
_POWER = 7  # of a parabola: near a Gaussian, but without the kinks where that is cut off
_SAMPLES_PER_PERIOD = 10  # of the highest frequency, where the pulse has nothing left to alias
_TAPER = 0.3  # the share of the record that fades out, so that ringing outside the band is lost
_GROWTH = 1.2  # of the record from one test to the next
_DRAINED = 1e-4  # of the state's largest squared norm; with more left, an echo may be under way
_PATIENCE = 4  # so then S must stay settled while the record grows by this factor, times the excess
_MOST_PERIODS = 20_000  # of the highest frequency: enough for a loaded Q of about 4,000
_GROWING = 1e4  # the squared norm, over its peak under the pulse, that no passive part reaches
_ENTRIES_AT_ONCE = 1 << 20


class OtherSources(InputError):
    """Something besides the ports drives the fields."""


class Pulse:
    """A bell that covers a band. It is exactly zero in the first step, and after `duration`."""

    def __init__(self, low: float, high: float, time_step: float) -> None:
        centre = 0.0 if low < _BASEBAND * high else (low + high) / 2
        half_band = max(high - centre, _NARROWEST * centre)
        width = math.sqrt(-2 * math.log(_AT_BAND_EDGE)) / (2 * math.pi * half_band)
        peak = _WIDTHS * width + 2 * time_step
        self.duration = 2 * peak
        text = f"max(0, 1 - ((t - {peak!r})*{1 / (_WIDTHS * width)!r})^2)^{_POWER}"
        if centre:  # an odd pulse leaves no static field behind
            text += f" * sin({2 * math.pi * centre!r}*(t - {peak!r}))"
        self.signal: Formula = parse(text, ["t"])


class PulseRun:
    """Steps until the waves' spectra change by less than `tolerance` times the incident one.

    Each port is driven in turn, in one simulation.
    """

    def __init__(
        self, feeds: Feeds, driven: int, time_step: float, tolerance: float, **options: Any
    ) -> None:
        self._feeds, self._tolerance = feeds, tolerance
        low, high = (float(f) for f in feeds.frequencies[[0, -1]])
        self._pulse, sums = Pulse(low, high, time_step), feeds.sums()
        self.simulation = Simulation(
            self._fed(driven), time_step, sums=sums, inputs=["incident"], **options
        )
        require_undriven(self.simulation)
        self._every = max(1, int(1 / (_SAMPLES_PER_PERIOD * high * time_step)))
        self._names, self._interval = list(sums), self._every * time_step
        self._pulse_rows = self._pulse.duration / self._interval
        self._most_rows = _MOST_PERIODS / (high * self._interval)
        self._begin(driven)

    def restart(self, driven: int) -> None:
        """Begin anew, with the pulse at another port."""
        simulation = self.simulation
        simulation.set_inputs(self._fed(driven))
        at_rest = np.zeros(simulation.problem.mesh.n_cells)
        simulation.set_state(0, dict.fromkeys(simulation.state_names, at_rest))
        simulation.advance(1, outputs=())  # as `require_undriven` does
        self._begin(driven)

    def _fed(self, driven: int) -> Problem:
        amplitudes = np.arange(len(self._feeds.bands)) == driven
        return self._feeds.fed(amplitudes, self._pulse.signal)._unprobed()

    def _begin(self, driven: int) -> None:
        self._driven, self._record = driven, np.zeros((0, len(self._names)))
        self.waves = np.zeros((3, len(self._feeds.frequencies), len(self._feeds.bands)), complex)
        self.change = math.inf
        self._next_test = math.ceil(self._pulse_rows / 2)
        self._peak = self._stored = self._settled_since = 0.0
        self._negligible = _DRAINED
        self.is_done = self.has_grown = False

    def advance(self, most_steps: int) -> None:
        """Step on, at most to the next test. The result does not depend on `most_steps`."""
        rows = self._next_test
        left = rows * self._every - self.simulation.steps
        self.simulation.advance(min(most_steps, left), outputs=(), every=self._every)
        found = np.transpose([self.simulation.sums[name] for name in self._names])
        self._record = np.concatenate([self._record, found.real])
        if left <= most_steps:
            self._test(rows)
            self._next_test = math.ceil(max(_GROWTH * rows, self._pulse_rows))

    def _test(self, rows: int) -> None:
        # What has left since the last test lies where the record fades, so it still counts.
        earlier, self._stored = self._stored, self._squared_norm()
        if rows <= self._pulse_rows + 1:
            self._peak = max(self._peak, self._stored)
            return
        left = max(earlier, self._stored) / self._peak
        before, self.waves = self.waves, self._feeds.waves(self._spectra())
        incident = abs(self.waves[0, :, self._driven, None])
        self.change = float((abs(self.waves - before)[:2] / incident).max())
        if self.change > self._tolerance and self._settled_since:  # fainter echoes will follow
            self._negligible = min(self._negligible, self._tolerance**2)
        self._settled_since = (self._settled_since or rows) * (self.change <= self._tolerance)
        patience = _PATIENCE * max(1, left / _DRAINED)
        is_drained = left <= self._negligible or rows >= patience * self._settled_since
        is_settled = bool(self._settled_since) and is_drained
        self.has_grown = left > _GROWING
        self.is_done = is_settled or self.has_grown or rows >= self._most_rows
        if self.is_done and not is_settled:  # what is left may yet reach a port
            self.change = max(self.change, min(1, math.sqrt(left)))

    def _squared_norm(self) -> float:
        simulation = self.simulation
        mesh = simulation.problem.mesh
        own = mesh.ownership().owns(np.arange(mesh.n_cells)) if mesh.division else slice(None)
        parts = (simulation.get_state(name)[own] for name in simulation.state_names)
        return float(mesh.communicator.sum(sum(np.vdot(part, part).real for part in parts)))

    def _spectra(self) -> dict[str, Array]:
        rows = np.arange(len(self._record))
        fading = ((len(rows) - rows) / (_TAPER * len(rows))).clip(max=1)
        spectra = _transform(
            self._record * np.sin(np.pi / 2 * fading)[:, None] ** 2,
            self._feeds.frequencies * self._interval,
        )
        return dict(zip(self._names, spectra.T, strict=True))

    def own_state(self) -> dict[str, Array]:
        """Return all that a continuation needs besides the simulation's state."""
        facts = [self.simulation.steps, self._next_test, self._peak, self._settled_since]
        facts += [self._stored, self._negligible]
        return {"record": self._record, "latest": self.waves, "facts": np.array(facts)}

    def restore(self, own: Mapping[str, Array], fields: Mapping[str, Array]) -> None:
        """Go on from `own_state` and the simulation's."""
        self._record, self.waves = own["record"], own["latest"]
        steps, next_test, self._peak, self._settled_since, *sizes = own["facts"].tolist()
        self._stored, self._negligible = sizes
        self._next_test = int(next_test)
        self.simulation.set_state(int(steps), fields)


def _transform(signals: Floats, cycles_per_row: Floats) -> Array:
    """`[frequency, signal]`. One table of phases serves all stretches of the record."""
    length = min(len(signals), max(16, _ENTRIES_AT_ONCE // len(cycles_per_row)))
    phases = np.exp(-2j * np.pi * np.outer(cycles_per_row, np.arange(length)))
    total = np.zeros((len(cycles_per_row), signals.shape[1]), complex)
    for start in range(0, len(signals), length):
        part = signals[start : start + length]
        delay = np.exp(-2j * np.pi * start * cycles_per_row)[:, None]
        total += delay * (phases[:, : len(part)] @ part)
    return total


def require_undriven(simulation: Simulation) -> None:
    """Take one step, in which the ports feed nothing, and refuse any field that is there then."""
    simulation.advance(1, outputs=())
    found = [simulation.get_state(name).any() for name in simulation.state_names]
    if simulation.problem.mesh.communicator.any(any(found)):
        raise OtherSources(
            "S-parameters need the ports to be all that drives the fields, but there is a source, "
            "an incident wave or an initial value too. Remove it, or solve at one frequency."
        )
