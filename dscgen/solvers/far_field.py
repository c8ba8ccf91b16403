"""What a time-harmonic state radiates: its pattern, power and directivity."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from dscgen.mesh.base import Mesh
from dscgen.solvers.huygens import Mirror, Surface, surface_of
from dscgen.solvers.solution import Solution
from dscgen.support.arrays import Array, Floats
from dscgen.support.blas import one_blas_thread
from dscgen.support.communicator import collective
from dscgen.support.errors import InputError

_INTERVALS = 36  # from pole to pole, or a multiple: so every fifth degree is among the angles
_EXCESS = 6  # a source of radius R has no harmonics to speak of beyond k R and this many
_ZOOMS = 3  # each looks four times as closely at the main lobe
_ENTRIES_AT_ONCE = 1 << 21

Pattern = Callable[[Floats], Array]
"""From `[direction, coordinate]` to `[direction, component]`."""


@dataclass(frozen=True, repr=False, eq=False)
class FarField:
    """Far away the field is `amplitude * exp(-j k r) / r`, with `r` from the origin.

    Behind a reflecting plane that bounds the mesh there is no field, and no power is counted.

    Attributes:
        frequency: In hertz.
        theta: The angles from the z axis, in degrees.
        phi: The angles from the x axis about it, in degrees.
        amplitude: `[theta, phi, component]`: a scalar, or the components along theta and phi.
        intensity: `[theta, phi]`, in watts a steradian.
        radiated_power: In watts.
        directivity: In the best direction, as a ratio.
    """

    frequency: float
    theta: Floats
    phi: Floats
    amplitude: Array
    intensity: Floats
    radiated_power: float
    directivity: float

    def __repr__(self) -> str:
        power = f"{self.radiated_power:.4g} W"
        return f"<FarField at {self.frequency:g} Hz: {power}, directivity {self.directivity:.4g}>"

    @property
    def pattern(self) -> Floats:
        """The directivity in each direction, `[theta, phi]`."""
        return 4 * np.pi * self.intensity / self.radiated_power


@collective(lambda solution: solution.problem.mesh.communicator)
@one_blas_thread()
def far_field(solution: Solution, frequency: float) -> FarField:
    """Compute what a solution at one frequency, or a mode, radiates into open space.

    Args:
        solution: Of a problem with absorbing walls or layers around its sources, and two cells
            of one uniform medium inside those.
        frequency: That of the solution, in hertz.

    Raises:
        InputError: If the scheme states no far field, the problem is not open, or nothing radiates.

    Examples:
        >>> from dscgen import Problem, box_mesh, solve_frequency
        >>> air = Problem("acoustics", box_mesh([12] * 3, [0.6] * 3))
        >>> air = air.with_material(density=1.2, sound_speed=343).with_boundary("matched")
        >>> middle = "max(abs(x - 0.3), abs(y - 0.3), abs(z - 0.3)) < 0.05"
        >>> air = air.with_material(where=middle, injection=1)
        >>> round(far_field(solve_frequency(air, 343), 343).directivity)
        1
    """
    if not isinstance(frequency, Real) or not 0 < frequency < math.inf:
        raise InputError(f"the frequency must be a positive number, not {frequency!r}.")
    if not np.iscomplexobj(solution.unknowns):
        raise InputError("a far field needs a solution at one frequency, not a steady one.")
    surface = surface_of(solution.problem)
    values = [solution.in_cells[name][surface.cells] for name in surface.radiation.components]
    return radiated(solution.problem.mesh, surface, np.transpose(values), frequency)


def radiated(mesh: Mesh, surface: Surface, values: Array, frequency: float) -> FarField:
    """Return the far field of amplitudes `[cell, component]` on a closed surface."""
    wavenumber = 2 * np.pi * frequency / surface.speed
    pattern = _pattern(mesh, surface, values, wavenumber)
    for mirror in surface.mirrors:
        pattern = _with_image(pattern, mirror, wavenumber)
    centres = np.concatenate(mesh.communicator.gather(mesh.centres(surface.cells)))
    radius = np.linalg.norm(np.ptp(centres, axis=0)) * (1 if surface.mirrors else 0.5)
    intervals = _INTERVALS * math.ceil(2 * (wavenumber * radius + _EXCESS) / _INTERVALS)
    theta, phi = (np.arange(count) * np.pi / intervals for count in (intervals + 1, 2 * intervals))

    def intensities(fields: Array) -> Floats:
        return (abs(fields) ** 2).sum(axis=-1) / (2 * surface.impedance)

    radial, *tangents = _unit_vectors(theta, phi)
    fields = pattern(radial.reshape(-1, 3)).reshape(len(theta), len(phi), -1)
    intensity = intensities(fields)
    power = 2 * np.pi * _sphere_weights(theta) @ intensity.mean(axis=1) / 2 ** len(surface.mirrors)
    if not power > 0:
        raise InputError("nothing radiates, so there is no far field. Give a source or a port.")
    peak = _peak(lambda at: intensities(pattern(at)), theta, phi, intensity)
    if fields.shape[2] > 1:
        fields = np.stack([(fields * tangent).sum(axis=2) for tangent in tangents], axis=2)
    fields = fields * _is_open(radial, surface.mirrors)[..., None]
    theta, phi = (np.degrees(angle).round(9) for angle in (theta, phi))
    directivity = float(4 * np.pi * peak / power)
    return FarField(
        float(frequency), theta, phi, fields, intensities(fields), float(power), directivity
    )


def _pattern(mesh: Mesh, surface: Surface, values: Array, wavenumber: float) -> Pattern:
    from sympy import lambdify

    radiation = surface.radiation
    sources = (surface.vectors[:, :, None] * values[:, None, :]).reshape(-1, 3 * values.shape[1])
    centres = mesh.centres(surface.cells)
    entries = lambdify(
        radiation.variables, [entry for slope in radiation.slopes for entry in slope]
    )

    def pattern(directions: Floats) -> Array:
        pieces = np.array_split(directions, 1 + len(directions) * len(centres) // _ENTRIES_AT_ONCE)
        sums = np.concatenate([np.exp(1j * wavenumber * (u @ centres.T)) @ sources for u in pieces])
        sums = mesh.communicator.sum(sums).reshape(len(directions), 3, -1)
        slopes = np.broadcast_arrays(*entries(*directions.T, surface.impedance), directions[:, 0])
        table = np.reshape(slopes[:-1], (3, *radiation.slopes[0].shape, len(directions)))
        return 1j * wavenumber / (4 * np.pi) * np.einsum("nocd,dnc->do", table, sums)

    return pattern


def _with_image(pattern: Pattern, mirror: Mirror, wavenumber: float) -> Pattern:
    reflection = np.eye(3) - 2 * np.outer(mirror.normal, mirror.normal)

    def both(directions: Floats) -> Array:
        image = pattern(directions @ reflection)
        phases = np.exp(2j * wavenumber * mirror.offset * (directions @ mirror.normal))
        image = image @ reflection if image.shape[1] == 3 else image
        return pattern(directions) + mirror.sign * phases[:, None] * image

    return both


def _is_open(directions: Floats, mirrors: Sequence[Mirror]) -> Array:
    normals = np.reshape([mirror.normal for mirror in mirrors], (-1, 3))
    return np.asarray((directions @ normals.T < 1e-9).all(axis=-1))


def _unit_vectors(theta: Floats, phi: Floats) -> list[Floats]:
    """Along r, theta and phi, each `[theta, phi, coordinate]`."""
    t, p = np.meshgrid(theta, phi, indexing="ij")
    vectors = (
        (np.sin(t) * np.cos(p), np.sin(t) * np.sin(p), np.cos(t)),
        (np.cos(t) * np.cos(p), np.cos(t) * np.sin(p), -np.sin(t)),
        (-np.sin(p), np.cos(p), 0 * p),
    )
    return [np.stack(vector, axis=-1) for vector in vectors]


def _sphere_weights(theta: Floats) -> Floats:
    """Clenshaw and Curtis's, for `sin(theta) d theta` at equal steps."""
    orders = np.arange(len(theta))
    integrals = np.where(orders % 2, 0, 2 / (1 - (orders - orders % 2) ** 2))
    return np.linalg.solve(np.cos(np.outer(orders, theta)), integrals)


def _peak(
    intensity: Callable[[Floats], Floats], theta: Floats, phi: Floats, table: Floats
) -> float:
    offsets = np.linspace(-1, 1, 9) * theta[1]
    for _ in range(_ZOOMS):
        row, column = np.unravel_index(table.argmax(), table.shape)
        theta, phi, offsets = theta[row] + offsets, phi[column] + offsets, offsets / 4
        table = intensity(_unit_vectors(theta, phi)[0].reshape(-1, 3)).reshape(len(theta), -1)
    return float(table.max())
