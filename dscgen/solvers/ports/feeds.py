"""Launching waves at a problem's ports, and telling which enter and leave."""

from collections.abc import Mapping

import numpy as np

from dscgen.problem.places import Stored
from dscgen.problem.ports import whole_numbers, with_feed
from dscgen.problem.probes.monitors import Reduction, Weighted
from dscgen.problem.problem import Problem
from dscgen.problem.values.formula import Formula, apply
from dscgen.solvers.ports.band import PortBand, Profile
from dscgen.support.arrays import Array, Floats, distinct, scrambled

_MOST_CONTRAST = 10.0  # between a face's impedance and its port's: beyond it the field is feeble
_ROUND_OFF = 1e-7
_TRIALS = 8  # random sums, whose mean square is a field's norm within a factor of about two


class Feeds:
    """A problem's ports at some rising frequencies.

    Each port is closed by the resistance that matches its mode in the middle of the band. What
    that reflects elsewhere is measured as an incident wave, and so does not spoil S.
    """

    def __init__(self, problem: Problem, frequencies: Floats, bands: list[PortBand]) -> None:
        self.problem, self.frequencies, self.bands = problem, frequencies, bands
        mesh, pair = problem.mesh, problem.declarations.wave_port
        assert pair is not None
        self._effort, self._flow = (
            problem.declarations.wall_outputs[name].components(mesh.dimension)
            for name in (pair.effort, pair.flow)
        )
        self._positions = [mesh.boundary_faces.searchsorted(port.faces) for port in problem.ports]
        self._impedance = np.ones(len(mesh.boundary_faces))
        for band, at in reversed(list(zip(self.bands, self._positions, strict=True))):
            self._impedance[at] = self._resistance(band)

    def at(self, index: int) -> "Feeds":
        """Return the ports at one of the frequencies, and matched there."""
        one = slice(index, index + 1)
        return Feeds(self.problem, self.frequencies[one], [band.part(one) for band in self.bands])

    def middle(self, band: PortBand) -> int:
        """The index of the frequency midway through those at which the mode propagates."""
        lowest = self.frequencies[(band.gamma**2).real <= 0].min(initial=self.frequencies[-1])
        return int(abs(self.frequencies - (lowest + self.frequencies[-1]) / 2).argmin())

    def _resistance(self, band: PortBand) -> Floats | float:
        index = self.middle(band)
        whole = float(1 / abs(band.admittance[index]))
        if band.port.kind == "lumped":
            return whole
        effort, flow = (np.linalg.norm(p.at(index), axis=1) for p in (band.effort, band.flow))
        floor = 1e-3 / np.sqrt(band.port.area)  # where a profile vanishes its ratio is noise
        ratios = ((effort + floor) / (flow + floor)).clip(1 / _MOST_CONTRAST, _MOST_CONTRAST)
        return whole * np.where(abs(ratios - 1) < 1e-4, 1, ratios)

    def fed(self, amplitudes: Array, signal: Formula | None = None) -> Problem:
        """Return the problem with these incident waves, times a signal in time if there is one."""
        incident = np.zeros((len(self._impedance), len(self._effort)), complex)
        for band, at, amplitude in zip(self.bands, self._positions, amplitudes, strict=True):
            index = self.middle(band)
            admittance, wave = band.admittance[index], band.effort.at(index)
            if signal is None and band.port.kind == "mode":
                wave = (wave + self._impedance[at, None] * admittance * band.flow.at(index)) / 2
            incident[at] += amplitude * wave / np.sqrt(abs(admittance) if signal else admittance)
        communicator = self.problem.mesh.communicator
        noise = _ROUND_OFF * communicator.max(abs(incident).max(initial=0))
        is_real = signal is not None or communicator.all((abs(incident.imag) <= noise).all())
        columns = (np.ascontiguousarray(c) for c in (incident.real if is_real else incident).T)
        parts = [Formula("data", value=Stored(column, per_cell=False)) for column in columns]
        parts = [apply("mul", part, signal) for part in parts] if signal else parts
        values = {"impedance": self._impedance, "incident": parts if parts[1:] else parts[0]}
        problem = self.problem
        for is_inner in sorted({port.is_inner for port in problem.ports}):
            faces = [port.faces for port in problem.ports if port.is_inner == is_inner]
            problem = with_feed(problem, distinct(np.concatenate(faces)), is_inner, **values)
        return problem

    def sums(self) -> dict[str, Reduction]:
        """Return the integrals from which `waves` follow."""
        found = {}
        for number, band in enumerate(self.bands):
            faces = band.port.faces
            areas = np.linalg.norm(self.problem.mesh.face_vectors(faces), axis=1)
            readings = [(name, parts, p.shapes) for name, parts, p in self._readings(number)]
            readings.append((f"rest {number}", self._effort, self._trials(number, areas)))
            for name, components, shapes in readings:
                for k, shape in enumerate(shapes):
                    columns = zip(components, shape.T * areas, strict=True)
                    terms = (Weighted(c, faces, weights, True) for c, weights in columns)
                    found[f"{name} {k}"] = Reduction(tuple(terms))
        return found

    def _trials(self, number: int, areas: Floats) -> Floats:
        """Random shapes that are blind to the port's modes, and weigh what else it absorbs."""
        mesh, port = self.problem.mesh, self.bands[number].port
        if port.kind == "lumped" or self.bands[number].is_open:
            return np.zeros((0, len(areas), len(self._effort)))
        scale = np.sqrt(areas / self._impedance[self._positions[number]])[:, None]
        sharing = [band for band in self.bands if band.port.first_face == port.first_face]
        modes = np.concatenate([band.effort.shapes for band in sharing]) * scale
        numbers = whole_numbers(mesh, port.faces)[:, None]  # the same on any number of ranks
        words = scrambled(numbers * len(self._effort) + np.arange(len(self._effort)))
        trials = 1.0 - 2 * (words >> np.arange(_TRIALS, dtype=np.uint64)[:, None, None] & 1)
        is_own = mesh.ownership().owns(port.faces // (2 * mesh.dimension))
        products = np.einsum("afc,bfc,f->ab", modes, np.concatenate([modes, trials]), is_own)
        gram, overlaps = np.split(mesh.communicator.sum(products), [len(modes)], axis=1)
        trials -= np.tensordot(np.linalg.lstsq(gram, overlaps)[0].T, modes, 1)
        return trials * scale / areas[:, None]

    def _readings(self, number: int) -> list[tuple[str, tuple[str, ...], Profile]]:
        band = self.bands[number]
        return [
            (f"V {number}", self._effort, band.dual_flow),
            (f"I {number}", self._flow, band.dual_effort),
        ]

    def waves(self, spectra: Mapping[str, Array]) -> Array:
        """Return the waves on the ports' faces, `[3, frequency, port]`.

        They are the incident one, the outgoing one, and about the size of all that a port absorbs
        in other shapes than its modes.

        Args:
            spectra: Each of the `sums` at each frequency.
        """
        found = np.empty((3, len(self.frequencies), len(self.bands)), complex)
        for number, band in enumerate(self.bands):
            voltage, current = (
                sum(weights * spectra[f"{name} {k}"] for k, weights in enumerate(profile.weights.T))
                for name, _, profile in self._readings(number)
            )
            root = np.sqrt(band.admittance)
            found[:2, :, number] = (voltage * root + np.outer([1, -1], current / root)) / 2
            rests = np.array([spectra.get(f"rest {number} {k}", 0) for k in range(_TRIALS)])
            found[2, :, number] = np.linalg.norm(rests, axis=0) / _TRIALS**0.5
        return found

    def waves_in(self, on_walls: Mapping[str, Array]) -> Array:
        """Return `waves` from the amplitudes of the wall outputs, at the one frequency."""
        mesh = self.problem.mesh

        def value(term: Weighted) -> complex:
            at = mesh.boundary_faces.searchsorted(term.places)
            owned = mesh.ownership(on_boundary=True).owns(at)
            return np.sum((on_walls[term.component][at] * term.weights)[owned])

        sums = self.sums()
        totals = mesh.communicator.sum(np.array([sum(map(value, r.terms)) for r in sums.values()]))
        return self.waves(dict(zip(sums, totals, strict=True)))

    def shifted(self, waves: Array) -> Array:
        """Return the first two `waves`, each `[..., frequency, port]`, on the reference planes."""
        factors = np.transpose([np.exp(-band.gamma * band.port.shift) for band in self.bands])
        return np.array([waves[0] * factors, waves[1] / factors])


def stated_amplitudes(problem: Problem) -> Array:
    """Return the waves that the ports' `power` asks for, or else one watt at the first."""
    powers = [port.power or 0.0 for port in problem.ports]
    if all(port.power is None for port in problem.ports):
        powers[0] = 1.0
    phases = np.radians([port.phase for port in problem.ports])
    return np.sqrt(2 * np.array(powers)) * np.exp(1j * phases)
