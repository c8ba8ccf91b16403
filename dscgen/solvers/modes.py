"""The resonances of a linear scheme: their frequencies, quality factors and fields."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from dscgen.ir.linearity import Kind, kind_of
from dscgen.ir.terms import Term
from dscgen.pipeline import model_of
from dscgen.problem.preconditions import require_timeless
from dscgen.problem.problem import Problem
from dscgen.problem.value_warnings import warn_of_values
from dscgen.runtime.simulation import Simulation
from dscgen.solvers.frequency import require_linear
from dscgen.solvers.harmonic import amplitudes
from dscgen.solvers.krylov import norm
from dscgen.solvers.matrix_free import HUGE, MatrixFreeSolver, next_outputs
from dscgen.solvers.roughness import roughness_forms
from dscgen.solvers.solution import Solution
from dscgen.solvers.stepping import simulation_of, stable_step
from dscgen.solvers.windows import REACH, Search, Window
from dscgen.support.arrays import Array, Floats
from dscgen.support.blas import one_blas_thread
from dscgen.support.communicator import collective
from dscgen.support.errors import DscgenWarning, InputError, RunError

_STEPS_PER_CELL_ACROSS = 4  # a little more than the period of a cube's lowest mode takes
_EMPTY_WINDOWS = 2  # each spans a factor of 2.6; the way down ends after so many without a mode
_PERIODS = 2  # of a window unless it is crowded; it then spans a factor of 1.56
_MOST_PERIODS = 512
_HIGHEST = 0.4  # in cycles a step
_SPURIOUS = 0.45  # the roughness of a chequerboard is 1, and of a wave of four cells 0.17
_MOST_SPURIOUS = 10  # for each true mode that is sought, and as many more for five
_MOST_INTERPRETED = 20_000  # cells, on which a step for each mode is quicker than compiling
_LEAST_Q = 0.5  # a field with less does not swing


@dataclass(frozen=True, repr=False, eq=False)
class Modes:
    """Resonances, in rising order. A degenerate one stands as often as it has shapes.

    Attributes:
        frequencies: In hertz.
        Q: The radians in which the energy falls by a factor e. It is infinite if the loss is too
            small to tell from the tolerance, and negative if the mode grows.
        solutions: The fields of each, scaled so that the first has a largest component of 1.
        searched_from: The frequency from which none has been left out.
        spurious: How many modes of the mesh alone lay among them.
    """

    frequencies: Floats
    Q: Floats
    solutions: tuple[Solution, ...]
    searched_from: float
    spurious: int

    def __repr__(self) -> str:
        low, high = self.frequencies[[0, -1]]
        return f"<{len(self.frequencies)} modes from {low:g} to {high:g} Hz>"


@collective(lambda problem: problem.mesh.communicator)
@one_blas_thread()
def solve_modes(
    problem: Problem,
    count: int,
    *,
    above: float | None = None,
    step: float | None = None,
    tolerance: float = 1e-8,
    backend: str = "c",
    threads: int | None = None,
    force: bool = False,
) -> Modes:
    """Find the lowest eigenmodes of a linear problem, without static and spurious ones.

    Sources and incident waves play no part. Modes with a Q below about 5 may be missed.

    Args:
        problem: A linear problem whose values do not change in time.
        count: How many modes.
        above: The frequency in hertz from which they are counted.
        step: The time step; by default a long stable one.
        tolerance: Of the eigensolver. A Q above its inverse is given as infinite.
        backend: "c" or "interpreter".
        threads: How many the kernel uses.
        force: Take a `step` that is known to be unstable.

    Returns:
        The modes. They are fewer, with a warning, if the mesh resolves no more.

    Raises:
        InputError: If the problem is nonlinear, or an argument is out of range.
        RunError: If there is no mode, or the fields grow.

    Examples:
        >>> from dscgen import Problem, box_mesh
        >>> duct = Problem("acoustics", box_mesh([40, 1], [0.343, 0.01]))
        >>> modes = solve_modes(duct.with_material(density=1.2, sound_speed=343), 2)
        >>> modes.frequencies.round(-1).tolist()
        [500.0, 1000.0]
    """
    if isinstance(count, bool) or not isinstance(count, Integral) or count < 1:
        raise InputError(f"the number of modes must be a whole number from 1, not {count!r}.")
    if above is not None and (not isinstance(above, Real) or not 0 <= above < math.inf):
        raise InputError(f"above must be a frequency of at least 0, not {above!r}.")
    if not isinstance(tolerance, Real) or not 0 < tolerance < 1:
        raise InputError(f"the tolerance must lie between 0 and 1, not {tolerance!r}.")
    model = model_of(problem.check())
    require_timeless(problem, model, "a search for modes")
    require_linear(problem, model, "modes")
    time_step = stable_step(problem, step, force)
    if (lowest := (above or 0) * time_step) >= _HIGHEST:
        raise InputError(
            f"a period at {above:g} Hz is hardly longer than two steps of {time_step:g} s. "
            "Check the frequency and the mesh's units, or use a finer mesh."
        )
    solver = MatrixFreeSolver(simulation_of(problem, time_step, False, backend, threads), 0)
    search = Search(solver, tolerance)
    low, searched = _bottom(search, problem, lowest)
    found: list[tuple[complex, Array]] = []
    spurious = 0
    for exponents, vectors in _rising(
        search, low, problem.mesh.dimension, lambda: count / max(len(found), 1)
    ):
        for exponent, state in _true_modes(
            solver, exponents, [*map(search.held, vectors)], tolerance
        ):
            if len(found) < count and state is None:
                spurious += 1
            elif len(found) < count and state is not None:
                found.append((exponent, state))
        if len(found) == count or spurious > _MOST_SPURIOUS * (count + 5):
            break
    _require_enough(len(found), count, searched / time_step)
    exponents = np.array([exponent for exponent, _ in found])
    is_lossless = abs(exponents.real) < tolerance * exponents.imag / 2
    with np.errstate(divide="ignore"):
        quality = np.where(is_lossless, np.inf, -exponents.imag / (2 * exponents.real))
    reader = solver.simulation
    if solver.is_real:  # a mean over a period needs complex fields
        backend = "interpreter" if problem.mesh.ownership().total <= _MOST_INTERPRETED else backend
        reader = simulation_of(problem, time_step, True, backend, threads)
    facts = (problem, solver, reader, search.applications)
    solutions = tuple(_solution(*facts, *mode) for mode in found)
    frequencies = exponents.imag / (2 * np.pi * time_step)
    warn_of_values(problem, float(frequencies[-1]))
    return Modes(frequencies, quality, solutions, searched / time_step, spurious)


def _bottom(search: Search, problem: Problem, lowest: float) -> tuple[float, float]:
    """Where the modes begin, and down to where that has been tested, in cycles a step.

    Each window lower takes longer, so the way down ends in an empty stretch above `lowest`. That
    stretch is one window longer if the user has asked for so low a frequency.
    """
    mesh = problem.mesh
    start = 1 / (_STEPS_PER_CELL_ACROSS * mesh.ownership().total ** (1 / mesh.dimension))
    low = tested = max(lowest, min(start, _HIGHEST / 2))
    empty = 0
    while tested > lowest and empty < _EMPTY_WINDOWS + bool(lowest):
        window = Window.starting(max(lowest, 0.9 * tested * (1 - REACH) / (1 + REACH)), 1)
        tested = max(lowest, window.edge(-1))
        empty += 1
        if search.dominant(window) is not None:
            low, empty = tested, 0
        elif empty == 1:  # a damped mode may lie between this window and the last
            low = max(lowest, min(low, window.edge(1)))
    return low, tested


def _rising(
    search: Search, low: float, dimension: int, shortfall: Callable[[], float]
) -> Iterator[tuple[Array, Array]]:
    """The modes of one window after another, in rising order.

    `shortfall` gives the modes that are wanted over those found. Their number grows with the
    frequency to the power of the dimension, so the last window need not be wide.
    """
    periods = _PERIODS
    while low < _HIGHEST:
        window = Window.starting(low, periods)
        if not search.exhaust(window):
            if (periods := 2 * periods) > _MOST_PERIODS:
                raise RunError(
                    "the modes lie too close together to be told apart. Give a lower `above`, or "
                    "a looser tolerance."
                )
            continue
        exponents, vectors = search.modes(window, low)
        swings = exponents.imag > 2 * _LEAST_Q * abs(exponents.real)
        yield exponents[swings], vectors[swings]
        low = window.edge(1)
        if swings.any():  # a window of more periods misses modes of a higher Q
            needed = 2 * REACH / (1.1 * shortfall() ** (1 / dimension) - 1)
            least_q = (exponents.imag / (2 * abs(exponents.real) + 1e-300))[swings].min()
            periods = max(periods, int(min(needed + 1, least_q / 100)))


def _true_modes(
    solver: MatrixFreeSolver, exponents: Array, states: list[Array], tolerance: float
) -> Iterator[tuple[complex, Array | None]]:
    """Each mode's exponent, and its state unless it is spurious.

    On cubes a spurious mode can be the twin of a true one, so twins are first combined into the
    smoothest and the roughest shapes.
    """
    from scipy.linalg import eigh

    gaps = abs(np.diff(exponents)) > 10 * tolerance * exponents.imag[1:]
    for twins in np.split(np.arange(len(states)), 1 + np.flatnonzero(gaps)) if states else ():
        outputs = [solver.linear_outputs(states[k]) for k in twins]
        jumps, sizes = roughness_forms(solver.simulation.problem, outputs)
        # A mode in which the field vanishes, as one of the links alone does, counts as rough.
        floor = (1e-12 * np.trace(sizes).real or 1) * np.eye(len(twins))
        is_lone = solver.simulation.problem.mesh.ownership().total == 1
        for roughness, weights in zip(*_columns(eigh(jumps + floor, sizes + floor)), strict=True):
            state = weights @ np.array([states[k] for k in twins])
            is_true = roughness < _SPURIOUS or is_lone
            yield exponents[twins].mean(), state / norm(state) if is_true else None


def _columns(pair: tuple[Array, Array]) -> tuple[Array, Array]:
    return pair[0], pair[1].T


def _solution(
    problem: Problem,
    solver: MatrixFreeSolver,
    reader: Simulation,
    iterations: int,
    exponent: complex,
    state: Array,
) -> Solution:
    model, declared = model_of(problem), problem.declarations
    residual = norm(solver.advanced(state, 1) - np.exp(exponent) * state) / abs(exponent)
    reader.set_state(0, solver.by_name(HUGE * state))
    in_cells, on_walls = next_outputs(reader)
    in_cells = amplitudes(in_cells, model.outputs, np.exp(-exponent / 2))
    on_walls = amplitudes(on_walls, model.wall_outputs, 1)
    first = next(iter((declared.fields or declared.outputs).values()), None)
    values = [in_cells[name] for name in first.components(declared.dimension)] if first else [state]
    peaks = problem.mesh.communicator.gather([v[abs(v).argmax()] for v in values])
    peak = max((value for found in peaks for value in found), key=abs)

    def scaled(outputs: Mapping[str, Array], terms: Mapping[str, Term]) -> dict[str, Array]:
        return {
            name: values / (peak if kind_of(terms[name]) == Kind.LINEAR else abs(peak) ** 2)
            for name, values in outputs.items()
        }

    outputs = scaled(in_cells, model.outputs), scaled(on_walls, model.wall_outputs)
    return Solution(problem, *outputs, state, residual, iterations, solver.simulation.time_step)


def _require_enough(found: int, count: int, lowest: float) -> None:
    if not found:
        raise RunError(
            f"found no mode from {lowest:.4g} Hz up. Nothing in this problem rings with a Q above "
            "about 5 and a wavelength that the mesh resolves."
        )
    if found < count:
        warnings.warn(
            f"only {found} of the {count} modes were found: any others have a Q below about 5, or "
            "are too short for this mesh. Use a finer one.",
            DscgenWarning,
            stacklevel=3,
        )
