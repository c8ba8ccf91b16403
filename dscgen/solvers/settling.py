"""Whether a fixed point is the one that stepping would reach.

An implicit step multiplies a small disturbance by `e (stiffness + e mass)^-1 mass`. A long one
wipes out all that decays, and leaves what is conserved.
"""

import math

import numpy as np

from dscgen.solvers.krylov import arnoldi, largest
from dscgen.solvers.linear import LinearSolver
from dscgen.solvers.system import Matrix
from dscgen.support.arrays import Array
from dscgen.support.errors import RunError

_NEGLIGIBLE = 1e-11  # of a field's size: a hundredth of the error that a steady state may have
_PATH_DEPENDENT = 1e-5  # inexact solves shift a conserved amount by less than this
_MODES = 24  # Arnoldi steps, enough for the few slowest modes to converge


def conserving(
    solver: LinearSolver,
    mass: Matrix,
    rate: float,
    start: Array,
    state: Array,
    weights: Array,
    is_linear: bool,
) -> Array:
    """The state, with the conserved quantities that inexact solves have shifted put right."""
    shift = state - start
    for _ in range(8):
        before, shift = shift, solver.solve(rate * (mass @ shift), 1e-7)
        if (size := largest(weights * shift)) < _NEGLIGIBLE:
            break
        if largest(weights * (shift - before)) > 1e-3 * size:
            continue
        if is_linear or size < _PATH_DEPENDENT:
            return state - shift
        raise RunError(
            "the steady state is not unique, and which one is reached depends on the way there. "
            "Fix the fields on a boundary, or step through time."
        )
    return state


def require_attractive(
    solver: LinearSolver, mass: Matrix, rate: float, start: Array, state: Array, time_step: float
) -> None:
    """Raises `RunError` if one of the slowest modes of the way from the start does not decay."""
    way = start - state
    if largest(way) <= 1e-9 * largest(state):
        return
    values, errors = arnoldi(lambda x: solver.solve(rate * (mass @ x), 1e-12), way, _MODES)
    values = values[(errors < 1e-7 * abs(values)) & (abs(values) > 1e-6 * largest(values))]
    # A mode's `e` is rate * (1 - 1 / value), and a step multiplies it by 1 / (1 - e).
    shifts = (rate * (1 - 1 / values.astype(complex)))[abs(values - 1) > 1e-3]
    for exponent in -np.log1p(-shifts[abs(shifts) < 0.5]):
        if exponent.real < -1e-5 * abs(exponent):
            continue
        if exponent.real < abs(exponent.imag):
            frequency = abs(exponent.imag) / (2 * math.pi * time_step)
            raise RunError(
                f"there is no steady state: an oscillation at {frequency:.3g} Hz never dies away. "
                "Add a loss, step through time, or give a frequency."
            )
        raise RunError(
            "found no stable steady state: the equations balance, but a disturbance grows by a "
            f"factor of e in {time_step / exponent.real:.3g} s. Step through time to see where to."
        )
