"""S-parameters over a band, and how far they are from passive and reciprocal."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from dscgen.support.arrays import Array, Floats
from dscgen.support.errors import InputError

_PAIRS_IN_A_LINE = 4  # as version 1 of Touchstone demands


@dataclass(frozen=True, repr=False, eq=False)
class Network:
    """The scattering matrices of a part, with time as `exp(+j omega t)`.

    Attributes:
        frequencies: In hertz, rising.
        s: `[frequency, to port, from port]`, between waves of unit power on the reference planes.
        impedances: `[frequency, port]`: that of a line or a lumped port, or else a guide's wave
            impedance.
        gamma: `[frequency, port]`: the propagation constants in 1/m, 0 for a lumped port.
    """

    frequencies: Floats
    s: Array
    impedances: Array
    gamma: Array

    def __repr__(self) -> str:
        low, high = self.frequencies[[0, -1]]
        ports = self.s.shape[1]
        return f"<Network of {ports} ports at {len(self.s)} frequencies, {low:g} to {high:g} Hz>"

    @property
    def passivity_error(self) -> float:
        """By how much the largest singular value exceeds 1, among the modes that propagate.

        The waves of a lossy line are not powers, so that between real impedances counts if it is
        less. It may be more, as such a line's impedance is only nearly that of its waves.
        """
        half = np.angle(self.impedances)[:, :, None] / 2 * ((self.gamma**2).real <= 0)[:, :, None]
        s, unit = self._propagating, np.eye(self.s.shape[1])
        entering = np.cos(half) * unit + 1j * np.sin(half) * s
        leaving = 1j * np.sin(half) * unit + np.cos(half) * s
        real = np.linalg.solve(entering.swapaxes(1, 2), leaving.swapaxes(1, 2))
        return float(max(0, np.linalg.norm([s, real], 2, axis=(2, 3)).min(axis=0).max() - 1))

    @property
    def reciprocity_error(self) -> float:
        """The largest modulus of `S_ij - S_ji`, among the modes that propagate."""
        return float(abs(self._propagating - self._propagating.swapaxes(1, 2)).max())

    @property
    def _propagating(self) -> Array:
        carries = (self.gamma**2).real <= 0
        return self.s * carries[:, :, None] * carries[:, None, :]

    def touchstone(self) -> str:
        """Return the text of a Touchstone file, with the impedances in comments as HFSS does."""
        first = self.impedances[0, 0]
        is_plain = (self.impedances == first.real).all() and not self.gamma.any()
        lines = [
            "! S-parameters from dscgen, with time as exp(+j omega t)",
            *([] if is_plain else ["! Data is not renormalized"]),
            f"# Hz S RI R {first.real if is_plain else 50:.12g}",
        ]
        count = self.s.shape[1]
        for k, frequency in enumerate(self.frequencies):
            rows = [self.s[k].T.ravel()] if count <= 2 else self.s[k]
            starts = range(0, len(rows[0]), _PAIRS_IN_A_LINE)
            parts = [_pairs(row[i : i + _PAIRS_IN_A_LINE]) for row in rows for i in starts]
            lines += [f"{float(frequency)!r} {parts[0]}", *(f"  {part}" for part in parts[1:])]
            if not is_plain:
                lines.append(f"! Gamma ! {_pairs(self.gamma[k])}")
                lines.append(f"! Port Impedance {_pairs(self.impedances[k])}")
        return "\n".join([*lines, ""])

    def write(self, path: str | PathLike[str]) -> None:
        """Write a Touchstone file.

        Args:
            path: It must end in `.s2p` for two ports, and so on.

        Raises:
            InputError: If it ends otherwise, since readers count the ports by that.
        """
        if Path(path).suffix.lower() != (suffix := f".s{self.s.shape[1]}p"):
            raise InputError(f"{path}: the name of this network's file must end in {suffix}.")
        Path(path).write_text(self.touchstone())

    @classmethod
    def from_touchstone(cls, text: str, ports: int) -> "Network":
        """Return the network whose `touchstone` this is. Other programs' files need scikit-rf."""
        lines = text.splitlines()

        def numbers(prefix: str) -> Floats:
            chosen = (line.removeprefix(prefix) for line in lines if line.startswith(prefix))
            return np.array(" ".join(c for c in chosen if c[0] not in "!#").split(), float)

        table = numbers("").reshape(-1, 1 + 2 * ports**2)
        s = table[:, 1:].copy().view(complex).reshape(-1, ports, ports)
        gamma, impedances = (
            numbers(prefix).view(complex).reshape(-1, ports)
            for prefix in ("! Gamma !", "! Port Impedance")
        )
        if not len(gamma):
            gamma = np.zeros((len(s), ports), complex)
            impedances = gamma + numbers("# Hz S RI R")
        return cls(table[:, 0], s.swapaxes(1, 2) if ports == 2 else s, impedances, gamma)


def _pairs(values: Array) -> str:
    return " ".join(f"{value.real: .11e} {value.imag: .11e}" for value in values)
