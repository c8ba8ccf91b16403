"""The fixed point of a linear cycle that turns at one frequency, and the ways to find it."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dscgen.derivation.maps.derive import has_link_lines
from dscgen.ir.linearity import Kind, kind_of
from dscgen.ir.terms import Term
from dscgen.pipeline import model_of
from dscgen.problem.problem import Problem
from dscgen.problem.values.entries import PiecewiseFields
from dscgen.problem.values.formula import Formula, apply, number
from dscgen.solvers.krylov import norm
from dscgen.solvers.matrix_free import MatrixFreeSolver, Outputs
from dscgen.solvers.roughness import roughness_forms
from dscgen.solvers.solution import FixedPoint, Solution
from dscgen.solvers.stepping import simulation_of
from dscgen.support.arrays import Array
from dscgen.support.blas import one_blas_thread
from dscgen.support.errors import DscgenWarning, InputError, RunError

if TYPE_CHECKING:
    from dscgen.solvers.system import Matrix, System

MOST_STEPS = 5e7
"""In a period. A pulse lasts several, which would take days on a mesh of any size."""

_MOST_ITERATIONS = 1000  # an oven with a light load takes some hundreds
_MOST_REFINEMENTS = 3  # each gains what the linear solver was asked for
_MOST_FILL = 1.5e6  # cells times cells in a cross-section, up to which elimination takes seconds
_SPURIOUS = 0.7  # the roughness of a source's near field stays below this
_NEARBY = 0.05  # modes this close to the frequency are resonances
_NEGLIGIBLE = 1e-30  # times an imaginary part: it has no effect, but the kernel stays the same


@one_blas_thread()
def harmonic_state(
    problem: Problem,
    frequency: float,
    time_step: float,
    tolerance: float,
    *,
    start: Solution | None = None,
    backend: str,
    threads: int | None,
) -> Solution:
    """Solve at one frequency with a given step. Ports are just the walls that they have made."""
    model, rotation = model_of(problem), 2 * math.pi * frequency * time_step
    # Link lines carry a signal across the mesh in few steps, so the cycle itself solves well.
    if has_link_lines(model):
        options = (backend, threads)
        attempt = _by_stepping(problem, time_step, rotation, tolerance, start, options)
    else:
        attempt = _by_matrix(problem, time_step, rotation, tolerance, _solve_sparse)
    found, (in_cells, on_walls), cause = attempt
    if cause:
        raise RunError(
            f"the state at {frequency:g} Hz did not converge: its residual is {found.residual:.2g} "
            f"after {found.iterations:,} iterations. {cause}"
        )
    # Sources and walls belong to the ports' time, and the nodes are half a step later.
    in_cells = amplitudes(in_cells, model.outputs, np.exp(-0.5j * rotation))
    on_walls = amplitudes(on_walls, model.wall_outputs, 1)
    if has_link_lines(model):
        _warn_of_spurious_mode(problem, in_cells, frequency)
    return Solution(problem, in_cells, on_walls, *found, time_step)


def too_low(frequency: float, time_step: float) -> str:
    """Return why a frequency is out of the reach of steps, and the likely cause."""
    return (
        f"a period at {frequency:g} Hz is {1 / (frequency * time_step):.2g} steps of "
        f"{time_step:.3g} s. Frequencies are in hertz, as in 2.45e9, and lengths in metres."
    )


class _Attempt(NamedTuple):
    found: FixedPoint
    outputs: Outputs
    cause: str
    """Why it has not converged, or nothing if it has."""


def _by_stepping(
    problem: Problem,
    time_step: float,
    rotation: float,
    tolerance: float,
    start: Solution | None,
    options: tuple[str, int | None],
) -> _Attempt:
    """Where the steps are tiny or the resonances many, a small mesh falls back on elimination."""
    solver = MatrixFreeSolver(simulation_of(problem, time_step, True, *options), rotation)
    fits = start is not None and start.unknowns.shape == solver.start.shape
    guess = start.unknowns.astype(complex) if start and fits else np.zeros_like(solver.start)
    is_small, frequency = _is_small(problem), rotation / (2 * math.pi * time_step)
    is_slow = frequency * time_step * MOST_STEPS < 1
    found, converged = solver.fixed_point(
        guess,
        tolerance,
        _MOST_ITERATIONS,
        lambda: simulation_of(_real_part(problem), time_step, True, *options),
        may_lengthen=not (is_small or is_slow),
    )
    if is_slow and not (converged or is_small):
        raise InputError(f"the solve would take too long: {too_low(frequency, time_step)}")
    if converged:
        return _Attempt(found, solver.outputs(found.state), "")
    if is_small:
        attempt = _by_matrix(problem, time_step, rotation, tolerance, _eliminate)
        iterations = found.iterations + attempt.found.iterations
        return attempt._replace(found=attempt.found._replace(iterations=iterations))
    cause = "The cause is not known. A sweep with ports, or a run in time, needs no iteration."
    if (detuning := solver.detuning(found.state)) < _NEARBY:
        cause = (
            f"What is left lies in resonances within about {detuning:.0e} of this frequency, "
            "relative to it, that lose little or nothing. Add a loss, or change the frequency."
        )
    return _Attempt(found, ({}, {}), cause)


def _is_small(problem: Problem) -> bool:
    """Whether elimination is bearable. The mesh is taken to be a box with as many faces."""
    mesh = problem.mesh
    if mesh.division or mesh.n_cells > _MOST_FILL / 10:
        return False
    inner_per_cell = mesh.dimension - len(mesh.boundary_faces) / (2 * mesh.n_cells)
    return mesh.n_cells ** (1.5 if inner_per_cell <= 2 else 5 / 3) <= _MOST_FILL


def _real_part(problem: Problem) -> Problem:
    def real(formula: Formula) -> Formula:
        if not formula.is_complex:
            return formula
        imaginary = apply("mul", number(_NEGLIGIBLE * 1j), apply("imag", formula))
        return apply("add", apply("real", formula), imaginary)

    def within(given: PiecewiseFields) -> PiecewiseFields:
        changed = {}
        for name, field in given.items():
            pieces = (p._replace(components=tuple(map(real, p.components))) for p in field.pieces)
            changed[name] = replace(field, cover=field.cover._replace(pieces=tuple(pieces)))
        return changed

    said = problem.statement
    walls = said._with_arguments(lambda wall: within(wall.arguments))
    return problem.restated(replace(said, materials=within(said.materials), boundaries=walls))


def _by_matrix(
    problem: Problem,
    time_step: float,
    rotation: float,
    tolerance: float,
    solve: Callable[..., FixedPoint],
) -> _Attempt:
    from dscgen.solvers.system import System

    system = System(problem, time_step)
    rest = np.zeros(system.size, complex)
    matrix = system.stiffness(rest) - np.expm1(-1j * rotation) * system.mass(rest)
    found = solve(system, matrix, -system.residual(rest), tolerance)
    if not found.residual <= tolerance:
        cause = (
            "The equations are singular there, or too nearly so for this tolerance, as at a "
            "resonance without losses. Add a loss, or change the frequency."
        )
        unknown = "The linear solver failed, for a cause that is not known."
        return _Attempt(found, ({}, {}), cause if solve is _eliminate else unknown)
    outputs = system.outputs(found.state, np.exp(-1j * rotation))
    return _Attempt(
        found._replace(state=system.numbering.by_cell(found.state).ravel()), outputs, ""
    )


def _eliminate(system: "System", matrix: "Matrix", right: Array, _: float) -> FixedPoint:
    from dscgen.solvers.condensation import Condensation

    try:
        state = Condensation(matrix, system.numbering).solve(right)
    except (RuntimeError, np.linalg.LinAlgError):
        return FixedPoint(right, 1.0, 1)
    scales = 1 / abs(matrix).max(axis=1).toarray().ravel()
    return FixedPoint(state, norm(scales * (right - matrix @ state)) / norm(scales * right), 1)


def _warn_of_spurious_mode(
    problem: Problem, in_cells: Mapping[str, Array], frequency: float
) -> None:
    jumps, sizes = roughness_forms(problem, [in_cells])
    if jumps.real.item() > _SPURIOUS * sizes.real.item():
        warnings.warn(
            f"at {frequency:g} Hz the fields change sign from cell to cell. Unless a wavelength is "
            "only a few cells, this is a spurious resonance of the mesh, and no true one. Spread "
            "each source over two or more cells in every direction, or feed through a port.",
            DscgenWarning,
            stacklevel=4,
        )


def _solve_sparse(system: "System", matrix: "Matrix", right: Array, tolerance: float) -> FixedPoint:
    """The same fixed point, where the cycle diffuses and would take too long to cross the mesh."""
    from dscgen.solvers.linear import LinearSolver, NotSolved

    state = np.zeros(system.size, complex)
    try:
        solver = LinearSolver(matrix, system.numbering)
        for _ in range(_MOST_REFINEMENTS):
            state = state + solver.solve(right - matrix @ state, tolerance / 10)
            if solver.relative(right - matrix @ state, right) <= tolerance:
                break
    except NotSolved as failure:
        return FixedPoint(state, 1.0, failure.iterations)
    return FixedPoint(state, solver.relative(right - matrix @ state, right), solver.iterations)


def amplitudes(
    values: Mapping[str, Array], terms: Mapping[str, Term], phase: complex
) -> dict[str, Array]:
    """Return linear outputs times `phase`, mean products as real numbers, and others as NaN."""
    results = {}
    for name, value in values.items():
        kind = kind_of(terms[name])
        if kind == Kind.OTHER:
            message = (
                f"{name} is neither linear nor a mean_product, so it has no value at one "
                "frequency and is given as NaN."
            )
            warnings.warn(message, DscgenWarning, stacklevel=3)
            results[name] = np.full(len(value), np.nan)
        else:
            results[name] = value * phase if kind == Kind.LINEAR else value.real.copy()
    return results
