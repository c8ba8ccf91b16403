"""The time-harmonic state of a linear scheme."""

import math
import warnings
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dscgen.derivation.maps.derive import has_link_lines
from dscgen.derivation.model.model import Model
from dscgen.pipeline import model_of
from dscgen.problem.preconditions import require_timeless
from dscgen.problem.problem import Problem
from dscgen.problem.value_warnings import warn_of_values
from dscgen.solvers.harmonic import MOST_STEPS, harmonic_state, too_low
from dscgen.solvers.ports.band import bands_of
from dscgen.solvers.ports.feeds import Feeds, stated_amplitudes
from dscgen.solvers.solution import Solution
from dscgen.solvers.stepping import stable_step
from dscgen.support.arrays import Floats, distinct
from dscgen.support.communicator import collective
from dscgen.support.errors import DscgenWarning, InputError, brief

_FEWEST_STEPS_PER_PERIOD = 1000  # where the step is ours to choose and costs nothing


@collective(lambda problem: problem.mesh.communicator)
def solve_frequency(
    problem: Problem,
    frequency: float,
    *,
    step: float | None = None,
    tolerance: float = 1e-8,
    start: Solution | None = None,
    backend: str = "c",
    threads: int | None = None,
    force: bool = False,
) -> Solution:
    """Solve for the amplitudes `X` of the fields `real(X exp(2 pi i frequency t))`.

    Every source and boundary value is such an amplitude, and a `mean_product` becomes its mean
    over a period. Ports feed the `power` that they state; if none does, the first feeds one watt.

    Args:
        problem: A linear problem whose values do not change in time.
        frequency: In hertz.
        step: The time step of the scheme's equations; by default a long stable one.
        tolerance: For the residual, relative to the sources.
        start: The solution of a similar problem on the same mesh.
        backend: "c" or "interpreter".
        threads: How many the kernel uses.
        force: Take a `step` that is known to be unstable.

    Returns:
        The solution. With ports, its `waves` are those on their reference planes.

    Raises:
        InputError: If the problem is nonlinear, or the mesh does not resolve the frequency.
        RunError: If the iteration does not converge.

    Examples:
        >>> from dscgen import Problem, box_mesh
        >>> duct = Problem("acoustics", box_mesh([40, 1], [0.343, 0.01]))
        >>> duct = duct.with_material(density=1.2, sound_speed=343)
        >>> duct = duct.with_boundary("matched", region="xmin", incident=1)
        >>> round(float(abs(solve_frequency(duct, 250).field("p")).max()), 2)
        2.0
    """
    for name, value in (("frequency", frequency), ("tolerance", tolerance)):
        if not isinstance(value, Real) or not 0 < value < math.inf:
            raise InputError(f"the {name} must be a positive number, not {value!r}.")
    frequencies = np.array([frequency], float)
    time_step = harmonic_step(problem, frequencies, step, force)
    feeds = None
    if problem.ports:
        feeds = Feeds(problem, frequencies, bands_of(problem, frequencies, time_step))
    options: dict[str, Any] = {"start": start, "backend": backend, "threads": threads}
    return driven_state(problem, feeds, frequency, time_step, tolerance, **options)


def rising_frequencies(frequencies: ArrayLike) -> Floats:
    """Return them sorted, each once, or refuse them."""
    try:
        found = distinct(np.asarray(frequencies, dtype=float))
    except (TypeError, ValueError):
        found = np.zeros(0)
    if not len(found) or not 0 < found[0] <= found[-1] < math.inf:
        raise InputError(f"the frequencies must be positive numbers, not {brief(frequencies)}.")
    return found


def harmonic_step(problem: Problem, frequencies: Floats, step: float | None, force: bool) -> float:
    """Return the time step for some rising frequencies, once the problem is found fit for them."""
    model = model_of(problem.check())
    require_timeless(problem, model, "a state at one frequency")
    require_linear(problem, model, "a state at one frequency")
    time_step, highest = stable_step(problem, step, force), frequencies[-1]
    warn_of_values(problem, float(highest))
    if not has_link_lines(model) and step is None and model.time_step is None:
        time_step = min(time_step, 1 / (_FEWEST_STEPS_PER_PERIOD * highest))
    if highest * time_step >= 0.5:
        raise InputError(
            f"a period at {highest:g} Hz is no longer than two steps of {time_step:g} s. "
            "Check the frequency and the mesh's units, or use a finer mesh."
        )
    if has_link_lines(model) and highest * time_step * MOST_STEPS < 1:
        cause = too_low(highest, time_step)
        if problem.ports and len(frequencies) > 1 and not problem.is_complex:
            raise InputError(f"the sweep's pulse would take too long: {cause}")
        warnings.warn(f"the fields are all but static: {cause}", DscgenWarning, stacklevel=3)
    return float(time_step)


def driven_state(
    problem: Problem,
    feeds: Feeds | None,
    frequency: float,
    *step_and_tolerance: float,
    **options: Any,
) -> Solution:
    """Return `harmonic_state` with the ports, if there are any, feeding what they state."""
    fed = feeds.fed(stated_amplitudes(problem)) if feeds else problem
    solution = harmonic_state(fed, frequency, *step_and_tolerance, **options)
    if not problem.mesh.communicator.any(solution.unknowns.any()):
        message = "nothing drives the fields, so they are zero. Give a source or a boundary value."
        warnings.warn(message, DscgenWarning, stacklevel=3)
    if feeds is None:
        return solution
    incident, outgoing = feeds.shifted(feeds.waves_in(solution.on_walls))[:, 0]
    return replace(solution, problem=problem, waves=(incident, outgoing))


def require_linear(problem: Problem, model: Model, goal: str) -> None:
    """Refuse a nonlinear problem, which has no `goal`."""
    if relation := model.first_nonlinear:
        laws = dict.fromkeys(q for name in model.outputs for q in problem.depending_on(name))
        cause = (
            f"{' and '.join(laws)} depends on the fields"
            if laws
            else f"the equation at {relation.place} is nonlinear"
        )
        raise InputError(
            f"only a linear problem has {goal}, but {cause}. Step through time instead."
        )
