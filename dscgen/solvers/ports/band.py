"""A port over a band: its mode is solved for at a few frequencies and interpolated between."""

import warnings
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from dscgen.problem.ports import Port, is_same_piece
from dscgen.problem.problem import Problem
from dscgen.solvers.ports.congruence import as_copy_of
from dscgen.solvers.ports.mode import ModeFinder
from dscgen.solvers.ports.propagation import Guide
from dscgen.solvers.ports.section import Section, section_of
from dscgen.support.arrays import Array, Floats, Integers
from dscgen.support.blas import one_blas_thread
from dscgen.support.communicator import ALONE
from dscgen.support.errors import DscgenWarning, inside

# The range for that of a prediction, which is then improved by the value that tested it.
_TOLERANCES = 1e-4, 1e-2
_LEAKY = 2e-3  # nepers a radian, about what a substrate and copper lose together
_ASYMMETRIC = 1e-3
_SAME_MODE = 0.1  # unit profiles with less overlap are those of modes that have crossed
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
    integral of the field's effort times `dual_flow`, and `I` of its flow times `dual_effort`.
    """

    port: Port
    effort: Profile
    flow: Profile
    dual_effort: Profile
    dual_flow: Profile
    admittance: Array
    """`I / V` of a wave that enters."""
    gamma: Array
    impedance: Array
    """What the port's waves refer to, as an engineer would name it."""
    is_open: bool = False
    """Whether it reaches an absorbing layer, and so takes in radiation too."""

    def part(self, chosen: slice) -> "PortBand":
        """Return the same at some of the frequencies."""
        profiles = (Profile(p.weights[chosen], p.shapes) for p in self[1:5])
        numbers = (values[chosen] for values in self[5:8])
        return PortBand._make((self.port, *profiles, *numbers, self.is_open))


@one_blas_thread()
def bands_of(
    problem: Problem, frequencies: Floats, time_step: float, tolerance: float = 0.0
) -> list[PortBand]:
    """Return each port at these rising frequencies, and warn of too few or too many modes.

    Args:
        problem: Has the ports.
        frequencies: In hertz.
        time_step: That of the run, since the modes are the mesh's own.
        tolerance: The error in S that does not matter, if that is known.
    """
    bands, guides = [], list[Guide]()
    tolerance = float(np.clip(10 * tolerance, *_TOLERANCES))
    for number, port in enumerate(problem.ports, 1):
        with inside(f"port {number}"):
            if port.kind == "lumped":
                bands.append(_lumped(port, len(frequencies)))
            else:
                guide, held = _guide_of(section_of(problem, port), time_step, guides)
                bands.append(_modal(problem, number, frequencies, guide, held, tolerance))
    return bands


def _guide_of(section: Section, time_step: float, known: list[Guide]) -> tuple[Guide, Integers]:
    """Ports that are alike share one, and so its modes. Its cells for their faces come with it."""
    with ALONE.together():
        for guide in known:
            if copy := as_copy_of(section, guide.section):
                return guide, copy.held
        known.append(Guide(section, time_step))
    return known[-1], section.held


def _lumped(port: Port, count: int) -> PortBand:
    assert port.direction is not None
    ones = np.ones(count, complex)
    shape = np.tile(port.direction / np.sqrt(port.area), (1, len(port.faces), 1))
    effort = Profile(ones[:, None], shape)
    flow = Profile(ones[:, None], shape / 2 if port.is_inner else shape)
    numbers = ones / port.face_impedance, 0 * ones, ones * port.impedance
    return PortBand(port, effort, flow, effort, flow, *numbers)


def _modal(
    problem: Problem,
    number: int,
    frequencies: Floats,
    guide: Guide,
    held: Integers,
    tolerance: float,
) -> PortBand:
    port = problem.ports[number - 1]
    sharing = [other for other in problem.ports if is_same_piece(problem.mesh, port, other)]
    section, squares = guide.section, {}
    with ALONE.together():
        find = ModeFinder(guide, port.mode, max(p.mode for p in sharing))
        root = np.sqrt(find.areas)[:, None]

        def sample(index: int) -> list[Array]:
            """Quantities that are smooth in the squared frequency, also at a cut-off."""
            mode = find(frequencies[index])
            squares[index], half = mode.squares, np.sinh(mode.gamma * section.thickness / 2)
            numbers = (half**2, frequencies[index] * mode.admittance * half, mode.impedance_ratio)
            return [*(field * root for field in mode[2:6]), *map(np.asarray, numbers)]

        weights, samples = _interpolated(sample, frequencies**2, tolerance)
    square, product, ratio = (weights @ values for values in samples[4:])
    half = np.sqrt(-1j * square) * np.sqrt(1j)  # the root that decays or travels forwards
    gamma, admittance = 2 * np.arcsinh(half) / section.thickness, product / (frequencies * half)
    _warn_of_cut_off(number, frequencies[square.real > 0])
    _warn_of_leakage(number, find.leakage)
    _warn_of_asymmetry(number, find.asymmetry)
    if port is sharing[0]:
        _warn_of_other_modes(number, {p.mode for p in sharing}, frequencies, squares)
    compressed = [_compressed(weights, values) for values in samples[:4]]
    profiles = (Profile(w, (shapes / root)[:, held]) for w, shapes in compressed)
    numbers = admittance, gamma, ratio / admittance
    return PortBand._make((port, *profiles, *numbers, guide.layered is not None))


def _interpolated(
    sample: Callable[[int], list[Array]], places: Floats, tolerance: float
) -> tuple[Floats, list[Array]]:
    """Weights `[place, sample]`, and the samples: halves intervals until they are predicted."""
    last = len(places) - 1
    known = {last: sample(last)}

    def add(index: int) -> list[Array]:
        values = sample(index)
        nearest = known[min(known, key=lambda other: abs(other - index))]
        sign = -1 if np.vdot(nearest[0], values[0]).real < -_SAME_MODE else 1
        known[index] = [sign * value if value.ndim else value for value in values]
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
        if max(misses) > tolerance:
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


def _warn_of_leakage(number: int, leakage: float) -> None:
    if leakage > _LEAKY:
        warnings.warn(
            f"port {number}: its mode reaches the absorbing layer beside the line, which changes "
            f"its amplitude by up to {2 * np.pi * leakage:.1%} a wavelength. Unless the line "
            "truly leaks, move the layer further from it.",
            DscgenWarning,
            stacklevel=2,
        )


def _warn_of_asymmetry(number: int, asymmetry: float) -> None:
    if asymmetry > _ASYMMETRIC:
        warnings.warn(
            f"port {number}: its line is not reciprocal, or differs from its mirror image in the "
            f"port, so S may be off by roughly {asymmetry:.1g}. End a gyrotropic or tilted "
            "material before the port.",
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
            f"port {number}: a second mode propagates, its mode {other}, {when}. If the part "
            "turns power into it, the port reflects some of that, and all of S is off. Add a port "
            f"with mode = {other} on the same faces, or lower the frequency.",
            DscgenWarning,
            stacklevel=2,
        )
