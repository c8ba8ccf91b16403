"""A port over a band: its mode is solved for at a few frequencies and interpolated between."""

import warnings
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from dscgen.problem.ports import Port, is_same_piece
from dscgen.problem.problem import Problem
from dscgen.support.arrays import Array, Floats
from dscgen.support.blas import one_blas_thread
from dscgen.support.communicator import ALONE
from dscgen.support.errors import DscgenWarning, inside

_TOLERANCE = 1e-4  # of a prediction that is then improved by the value that tested it
_NEIGHBOURS = 5  # more would swing where the frequencies are uneven
_RANK = 1e-6  # profiles that differ by less need no sum of their own


class Profile(NamedTuple):
    """Complex `weights[frequency, shape]` of real `shapes[shape, face, component]`."""

    weights: Array
    shapes: Floats

    def at(self, index: int) -> Array:
        return np.tensordot(self.weights[index], self.shapes, 1)


class PortBand(NamedTuple):
    """What a port is at each frequency, on the faces that this rank holds.

    A field with the voltage `V` and the current `I` is `V * effort` and `I * flow`. So `V` is the
    integral of the field's effort times `flow`, and `I` of its flow times `effort`.
    """

    port: Port
    effort: Profile
    flow: Profile
    admittance: Array
    """`I / V` of a wave that enters."""
    gamma: Array
    impedance: Array
    """What the port's waves refer to, as an engineer would name it."""

    def part(self, chosen: slice) -> "PortBand":
        """Return the same at some of the frequencies."""
        effort, flow = (Profile(p.weights[chosen], p.shapes) for p in (self.effort, self.flow))
        numbers = (self.admittance[chosen], self.gamma[chosen], self.impedance[chosen])
        return PortBand(self.port, effort, flow, *numbers)


@one_blas_thread()
def bands_of(problem: Problem, frequencies: Floats, time_step: float) -> list[PortBand]:
    """Return each port at these rising frequencies, and warn of too few or too many modes."""
    bands = []
    for number, port in enumerate(problem.ports, 1):
        with inside(f"port {number}"):
            if port.kind == "lumped":
                bands.append(_lumped(port, len(frequencies)))
            else:
                bands.append(_modal(problem, number, frequencies, time_step))
    return bands


def _lumped(port: Port, count: int) -> PortBand:
    assert port.direction is not None
    ones = np.ones(count, complex)
    shape = np.tile(port.direction / np.sqrt(port.area), (1, len(port.faces), 1))
    effort = Profile(ones[:, None], shape)
    flow = Profile(ones[:, None], shape / 2 if port.is_inner else shape)
    return PortBand(port, effort, flow, ones / port.face_impedance, 0 * ones, ones * port.impedance)


def _modal(problem: Problem, number: int, frequencies: Floats, time_step: float) -> PortBand:
    from dscgen.solvers.ports.mode import ModeFinder
    from dscgen.solvers.ports.propagation import Guide
    from dscgen.solvers.ports.section import section_of

    port = problem.ports[number - 1]
    sharing = [other for other in problem.ports if is_same_piece(problem.mesh, port, other)]
    section, squares = section_of(problem, port), {}
    with ALONE.together():
        find = ModeFinder(Guide(section, time_step), port.mode, max(p.mode for p in sharing))
        root = np.sqrt(find.areas)[:, None]

        def sample(index: int) -> list[Array]:
            """Quantities that are smooth in the squared frequency, also at a cut-off."""
            mode = find(frequencies[index])
            squares[index], half = mode.squares, np.sinh(mode.gamma * section.thickness / 2)
            numbers = (half**2, frequencies[index] * mode.admittance * half, mode.impedance_ratio)
            return [mode.effort * root, mode.flow * root, *map(np.asarray, numbers)]

        weights, (efforts, flows, *numbers) = _interpolated(sample, frequencies**2)
    square, product, ratio = (weights @ values for values in numbers)
    half = np.sqrt(-1j * square) * np.sqrt(1j)  # the root that decays or travels forwards
    gamma, admittance = 2 * np.arcsinh(half) / section.thickness, product / (frequencies * half)
    _warn_of_cut_off(number, frequencies[square.real > 0])
    if port is sharing[0]:
        _warn_of_other_modes(number, {p.mode for p in sharing}, frequencies, squares)
    profiles = [_compressed(weights, values) for values in (efforts, flows)]
    effort, flow = (Profile(w, (shapes / root)[:, section.held]) for w, shapes in profiles)
    return PortBand(port, effort, flow, admittance, gamma, ratio / admittance)


def _interpolated(
    sample: Callable[[int], list[Array]], places: Floats
) -> tuple[Floats, list[Array]]:
    """Weights `[place, sample]`, and the samples: halves intervals until they are predicted."""
    last = len(places) - 1
    known = {last: sample(last)}

    def add(index: int) -> list[Array]:
        effort, flow, *rest = sample(index)
        nearest = known[min(known, key=lambda other: abs(other - index))]
        sign = 1 if np.vdot(nearest[0], effort).real >= 0 else -1
        known[index] = [sign * effort, sign * flow, *rest]
        return known[index]

    def predict(at: Floats) -> tuple[Floats, list[Array]]:
        order = sorted(known)
        samples = [np.array(values) for values in zip(*map(known.get, order), strict=True)]
        return _lagrange(places[order], at), samples

    intervals = [(0, last)] if last and add(0) else []
    while intervals:
        low, high = intervals.pop(0)
        if high - low < 2:
            continue
        inner = places[low + 1 : high]
        middle = low + 1 + int(abs(inner - (places[low] + places[high]) / 2).argmin())
        weights, samples = predict(places[[middle]])
        misses = (
            np.linalg.norm(np.tensordot(weights[0], values, 1) - true) / np.linalg.norm(true)
            for values, true in zip(samples, add(middle), strict=True)
        )
        if max(misses) > _TOLERANCE:
            intervals += [(low, middle), (middle, high)]
    return predict(places)


def _lagrange(nodes: Floats, places: Floats) -> Floats:
    """The weights of the polynomials through the nodes around each place."""
    count, rows = min(_NEIGHBOURS, len(nodes)), np.arange(len(places))
    first = (nodes.searchsorted(places) - (count + 1) // 2).clip(0, len(nodes) - count)
    weights = np.zeros((len(places), len(nodes)))
    for i in range(count):
        others = [nodes[first + k] for k in range(count) if k != i]
        factors = [(places - other) / (nodes[first + i] - other) for other in others]
        weights[rows, first + i] = np.prod(factors, axis=0)
    return weights


def _compressed(weights: Floats, samples: Array) -> Profile:
    """With as few shapes as will do: one, where the filling is uniform."""
    rows = samples.reshape(len(samples), -1)
    _, sizes, shapes = np.linalg.svd(np.concatenate([rows.real, rows.imag]), full_matrices=False)
    shapes = shapes[sizes > _RANK * sizes[0]]
    return Profile(weights @ rows @ shapes.T, shapes.reshape(-1, *samples.shape[1:]))


def _warn_of_cut_off(number: int, below: Floats) -> None:
    if len(below):
        warnings.warn(
            f"port {number}: its mode is below cut-off up to {below[-1]:.6g} Hz. It carries no "
            "power there, and S is a ratio of decaying fields. Raise the frequency, or check the "
            "port's size and the mesh's units.",
            DscgenWarning,
            stacklevel=2,
        )


def _warn_of_other_modes(
    number: int, ported: Collection[int], frequencies: Floats, squares: dict[int, Floats]
) -> None:
    other = min(set(range(1, max(ported) + 2)).difference(ported))
    order = sorted(squares)
    values = np.array([squares[index][other - 1] for index in order])
    if values[-1] < 0:
        onset = np.sqrt(np.interp(0, -values.clip(max=1e300), frequencies[order] ** 2))
        when = f"from about {onset:.4g} Hz" if values[0] > 0 else "at all these frequencies"
        warnings.warn(
            f"port {number}: a second mode propagates, its mode {other}, {when}. Power that the "
            f"part turns into it is missing from S. Add a port with mode = {other} on the same "
            "faces, or lower the frequency.",
            DscgenWarning,
            stacklevel=2,
        )
