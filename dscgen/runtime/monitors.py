"""Reductions and Fourier transforms of outputs: their checks, and their values from samples."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import NamedTuple

import numpy as np

from dscgen.mesh.base import Mesh
from dscgen.mesh.ownership import positions_in
from dscgen.problem.probes.monitors import OPERATIONS, Reduction, Transform, Weighted
from dscgen.problem.problem import Problem
from dscgen.support.arrays import Array, Flags, Integers, distinct
from dscgen.support.errors import InputError, inside, unknown_name

UFUNCS = {"sum": np.add, "min": np.minimum, "max": np.maximum}
NEUTRAL = {"sum": 0.0, "min": np.inf, "max": -np.inf}


class Monitors(NamedTuple):
    """What an engine records, at places that its rank owns: terms with their operations."""

    terms: Sequence[tuple[Weighted, str]] = ()
    transforms: Sequence[Transform] = ()


class Recording:
    """Turns reductions into an engine's `monitors`, and its results into those of all ranks."""

    def __init__(
        self,
        problem: Problem,
        reductions: Sequence[tuple[str, Reduction]],
        transforms: Mapping[str, Transform],
    ) -> None:
        self._mesh = mesh = problem.mesh
        self._operations = [reduction.operation for _, reduction in reductions]
        self._columns: list[int] = []
        terms = []
        for column, (name, reduction) in enumerate(reductions):
            with inside(name):
                for term in reduction.terms:
                    terms.append(
                        (_own_term(problem, term, reduction.operation), reduction.operation)
                    )
                    self._columns.append(column)
        self._is_complex = mesh.communicator.any(any(np.iscomplexobj(t.weights) for t, _ in terms))
        self.transforms: dict[str, Transform] = {}
        for name, transform in transforms.items():
            with inside(name):
                self.transforms[name] = _checked_transform(problem, transform)
        owned = [
            given._replace(places=distinct(given.places[_owned(mesh, given)]))
            for given in self.transforms.values()
        ]
        self.monitors = Monitors(terms, owned)

    def reduced(self, values: Array) -> Array:
        """Combines an engine's `[step, term]` into `[step, reduction]` of the whole mesh."""
        kind = complex if self._is_complex else values.dtype
        rows = np.empty((len(values), len(self._operations)), kind)
        rows[:] = [NEUTRAL[operation] for operation in self._operations]
        with np.errstate(invalid="ignore", over="ignore"):  # divergence is reported elsewhere
            for term, column in enumerate(self._columns):
                combine = UFUNCS[self._operations[column]]
                rows[:, column] = combine(rows[:, column], values[:, term])
            if self._mesh.division and self._operations:
                ranks = np.array(self._mesh.communicator.gather(rows))
                for column, operation in enumerate(self._operations):
                    rows[:, column] = UFUNCS[operation].reduce(ranks[..., column])
        return rows

    def whole(self, position: int, own: Array) -> Array:
        """Joins the ranks' `[..., place]` of a transform, by rising numbers in the whole mesh."""
        values = np.concatenate(self._mesh.communicator.gather(own), axis=-1)
        return values[..., self._numbers(position).argsort()]

    def own_part(self, position: int, whole: Array) -> Array:
        """Returns this rank's part of what `whole` gives, after a check of its shape."""
        own, numbers = self.monitors.transforms[position], np.sort(self._numbers(position))
        shape = (len(own.frequencies), len(own.components), len(numbers))
        if whole.shape != shape:
            name = list(self.transforms)[position]
            raise InputError(f"the state needs the transform {name!r}, of shape {shape[::-1]}.")
        return whole[..., numbers.searchsorted(self._in_whole(own))]

    def as_given(self, position: int, own: Array) -> Array:
        """Returns a transform at the places that were given. It is 0 at any that no rank owns."""
        numbers, values = np.sort(self._numbers(position)), self.whole(position, own)
        at = positions_in(numbers, self._in_whole(list(self.transforms.values())[position]))
        return np.concatenate([values, np.zeros((*values.shape[:2], 1))], axis=-1)[..., at]

    def _numbers(self, position: int) -> Integers:
        own = self._in_whole(self.monitors.transforms[position])
        return np.concatenate(self._mesh.communicator.gather(own))

    def _in_whole(self, transform: Transform) -> Integers:
        """Where the places stand among the whole mesh's cells or boundary faces."""
        ownership = self._mesh.ownership(transform.on_boundary)
        return np.asarray(ownership.numbers(_positions(self._mesh, transform)))


class Tally:
    """Evaluates monitors from `cell_components` in `cells` and `face_components` on `faces`."""

    def __init__(self, monitors: Monitors, time_step: float, wall_lead: float) -> None:
        self._monitors, self._time_step, self._wall_lead = monitors, time_step, wall_lead
        asked = list[tuple[Sequence[str], Weighted | Transform]]()
        asked += [((t.component,), t) for t, _ in monitors.terms if len(t.places)]
        asked += [(t.components, t) for t in monitors.transforms if len(t.places)]
        self.cell_components, self.face_components = (
            tuple(dict.fromkeys(c for cs, t in asked if t.on_boundary == side for c in cs))
            for side in (False, True)
        )
        self.cells, self.faces = (
            _union(t.places for _, t in asked if t.on_boundary == side) for side in (False, True)
        )
        self.transforms = [
            np.zeros((len(t.frequencies), len(t.components), len(t.places)), complex)
            for t in monitors.transforms
        ]

    def __call__(self, in_cells: Array, on_faces: Array, steps: Integers) -> Array:
        """Returns `[step, term]` from `[step, component, place]`, and adds to the `transforms`."""

        def taken(component: str, asked: Weighted | Transform) -> Array:
            samples, components, places = (
                (on_faces, self.face_components, self.faces)
                if asked.on_boundary
                else (in_cells, self.cell_components, self.cells)
            )
            return samples[:, components.index(component)].take(
                places.searchsorted(asked.places), axis=-1
            )

        terms = self._monitors.terms
        kind = np.result_type(float, in_cells, on_faces, *(term.weights for term, _ in terms))
        values = np.empty((len(steps), len(terms)), kind)
        with np.errstate(invalid="ignore", over="ignore"):  # divergence is reported elsewhere
            for column, (term, operation) in enumerate(terms):
                values[:, column] = NEUTRAL[operation]
                if len(term.places):
                    # No BLAS, and contiguous rows: the order of summation must not depend on how
                    # many steps come at once, or a resumed run would differ in its last bits.
                    found = taken(term.component, term)
                    weighted = np.multiply(
                        abs(found) if term.modulus else found, term.weights, order="C"
                    )
                    compared = weighted if operation == "sum" else weighted.real
                    values[:, column] = UFUNCS[operation].reduce(compared, axis=-1)
            for transform, sums in zip(self._monitors.transforms, self.transforms, strict=True):
                factors = phases(transform, steps, self._time_step, self._wall_lead)
                for row, component in enumerate(transform.components if sums.size else ()):
                    for factor, sample in zip(factors, taken(component, transform), strict=True):
                        sums[:, row] += np.outer(factor, sample)
        return values


def phases(transform: Transform, steps: Integers, time_step: float, wall_lead: float) -> Array:
    """Returns `[step, frequency]`, the factors with which these steps enter a transform."""
    times = (steps + wall_lead * transform.on_boundary) * time_step
    interval = transform.every * time_step * (steps % transform.every == 0)
    return interval[:, None] * np.exp(-2j * np.pi * np.outer(times, transform.frequencies))


def _union(places: Iterable[Integers]) -> Integers:
    return distinct(np.concatenate([np.empty(0, np.int64), *places]))


def _positions(mesh: Mesh, asked: Weighted | Transform) -> Integers:
    return positions_in(mesh.boundary_faces, asked.places) if asked.on_boundary else asked.places


def _owned(mesh: Mesh, asked: Weighted | Transform) -> Flags:
    return mesh.ownership(asked.on_boundary).owns(_positions(mesh, asked))


def _checked_places(
    problem: Problem, asked: Weighted | Transform, components: Iterable[str]
) -> Integers:
    mesh, declared = problem.mesh, problem.declarations
    outputs = declared.wall_outputs if asked.on_boundary else declared.outputs
    known = [part for output in outputs.values() for part in output.components(mesh.dimension)]
    for component in components:
        if component not in known:
            raise InputError(unknown_name("output", component, known))
    places = np.asarray(asked.places)
    if places.ndim != 1 or (len(places) and places.dtype.kind not in "iu"):
        raise InputError("the places must be a list of whole numbers.")
    places = places.astype(np.int64, copy=False)
    at = _positions(mesh, asked._replace(places=places))
    if len(bad := places[(at < 0) | (not asked.on_boundary) & (at >= mesh.n_cells)]):
        raise InputError(
            f"the mesh has no {'boundary face' if asked.on_boundary else 'cell'} {bad[0]}."
        )
    return places


def _own_term(problem: Problem, term: Weighted, operation: str) -> Weighted:
    if operation not in OPERATIONS:
        raise InputError(unknown_name("operation", str(operation), OPERATIONS))
    places, weights = _checked_places(problem, term, [term.component]), np.asarray(term.weights)
    if weights.shape not in ((), places.shape) or not np.isfinite(weights).all():
        raise InputError(f"the {len(places):,} places need a finite weight each.")
    if operation != "sum" and np.iscomplexobj(weights):
        raise InputError(f"the weights of a {operation} must be real.")
    weights = np.broadcast_to(
        weights.astype(np.result_type(float, weights), copy=False), len(places)
    )
    is_kept = _owned(problem.mesh, term._replace(places=places)) & (weights != 0)
    kept = slice(None) if is_kept.all() else is_kept
    return term._replace(places=places[kept], weights=weights[kept])


def _checked_transform(problem: Problem, transform: Transform) -> Transform:
    frequencies, every = np.atleast_1d(transform.frequencies), transform.every
    if frequencies.ndim != 1 or np.iscomplexobj(frequencies) or not np.isfinite(frequencies).all():
        raise InputError("the frequencies must be a list of finite real numbers.")
    if not isinstance(every, Integral) or every < 1:
        raise InputError(f"`every` must be a whole number from 1, not {every!r}.")
    places = _checked_places(problem, transform, transform.components)
    return transform._replace(places=places, frequencies=frequencies.astype(float))
