"""Checking a certificate on a mesh."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dscgen.ir.evaluate import Evaluator
from dscgen.mesh.base import Cells, Mesh, slices
from dscgen.problem.inputs import WallInputs
from dscgen.problem.lookups import (
    START,
    Lookup,
    across_faces,
    describe_cell,
    every_cell,
    in_cells,
    spread,
)
from dscgen.problem.problem import Problem
from dscgen.stability.certificates.certificate import UNDECIDED, Certificate, Condition, holds
from dscgen.stability.certificates.gain import Activity, activity, surely_passive
from dscgen.stability.certificates.linear_map import LinearMap
from dscgen.stability.certificates.specialising import specialised
from dscgen.support.arrays import Flags, Integers

_Places = Iterable[tuple[Integers, Lookup]]

# Different maps that are decided from their numbers. Each takes a millisecond or more.
_DECIDED_IN_SAMPLE, _MOST_DECIDED = 32, 30_000
_AT_ONCE = 512  # maps whose matrices stay in the cache


class Gap(NamedTuple):
    """Where a certificate fails, and how."""

    reason: str
    cell: int


def gaps(
    problem: Problem, certificate: Certificate, time_step: float, sample: int | None = None
) -> Iterator[Gap]:
    """Find the first failure of a certificate in cells, on faces and on each wall.

    Args:
        problem: The mesh and values.
        certificate: What is checked.
        time_step: At which it is checked.
        sample: To look at only so many cells and their faces, which can show no proof.
    """
    mesh = problem.mesh

    def chunks(checked: Sequence[Condition]) -> Iterable[Cells]:
        terms = [x for each in checked for row in (*each.matrix, each.scale) for x in row]
        terms += certificate.maps.cell.terms if certificate.maps.cell else []
        return [spread(mesh.n_cells, sample)] if sample else every_cell(problem, terms)

    def faces() -> _Places:
        for chunk in [spread(mesh.n_cells, sample)] if sample else mesh.chunks():
            met = mesh.neighbours(chunk)
            rows, local = inner = np.nonzero((met[0] >= 0) & ~_is_cut(mesh, chunk, met))
            cells = mesh.numbers(chunk)[rows]
            yield cells, across_faces(problem, time_step, (cells, local), [x[inner] for x in met])

    def first_gap(
        checked: Sequence[Condition], exact: LinearMap | None, places: _Places, where: str
    ) -> Iterator[Gap]:
        decider = _Decider(exact, time_step, sample is not None) if exact else None
        for cell, fault in islice(_faults(problem, checked, decider, places), 1):
            yield Gap(f"{where} {describe_cell(problem, cell)}, {fault}", cell)

    checked, maps = [*certificate.cells, *certificate.limits], certificate.maps
    checked.sort(key=lambda each: each == UNDECIDED)  # it says least about the fault
    cells = ((mesh.numbers(c), in_cells(problem, c, time_step)) for c in chunks(checked))
    yield from first_gap(checked, maps.cell, cells, "in")
    yield from first_gap(certificate.faces, maps.face, faces(), "at a face of")
    for number, (wall, demanded) in enumerate(zip(problem.walls, certificate.walls, strict=True)):
        where = f"at the {wall.kind} {'interface' if wall.two_sided else 'wall'} of"
        if not len(wall.faces):  # it lies on other ranks
            continue
        if isinstance(demanded, str):
            cell = int(wall.faces[0] // (2 * mesh.dimension))
            yield Gap(f"{where} {describe_cell(problem, cell)}, {demanded}", cell)
        else:
            parts = (WallInputs(problem, wall, time_step, part) for part in slices(len(wall.faces)))
            places = ((part.cells, part) for part in parts)
            yield from first_gap(demanded, maps.walls.get(number), places, where)


def _is_cut(mesh: Mesh, cells: Cells, met: Sequence[Integers]) -> Flags:
    """Where a rank's part ends, a face meets itself."""
    return (met[0] == mesh.numbers(cells)[:, None]) & (met[1] == np.arange(2 * mesh.dimension))


class _Decider:
    """Decides a map's passivity from its numbers, once for each different set of them."""

    def __init__(self, linear_map: LinearMap, time_step: float, is_sample: bool) -> None:
        self._map, self._time_step, self._is_sample = linear_map, time_step, is_sample
        self._passive: set[bytes] = set()

    def first_fault(self, lookup: Lookup, faults: NDArray[Any]) -> tuple[int, str] | None:
        """Find the first place that is not passive, of those whose `faults` name a fault."""
        (doubtful,) = np.nonzero(faults)
        values = self._map.values(lookup, len(faults))[doubtful]
        keys = _rounded(values)
        for i in self._unproven(values, keys):
            place, numbers, key = int(doubtful[i]), values[i], keys[i]
            if key.tobytes() in self._passive:
                continue
            if self._is_sample and len(self._passive) == _DECIDED_IN_SAMPLE:
                return None
            if len(self._passive) == _MOST_DECIDED:
                return place, f"passivity is left undecided, after {_MOST_DECIDED:,} different maps"
            if found := activity(self._map.systems(numbers[None]).at(0)):
                return place, faults[place] + self._described(found)
            self._passive.add(key.tobytes())
        return None

    def _unproven(self, values: NDArray[Any], keys: NDArray[Any]) -> Iterator[int]:
        """Go through the places that the quick proof for stubs does not cover."""
        fresh = np.flatnonzero(np.append(True, (keys[1:] != keys[:-1]).any(axis=1)))
        for part in slices(len(fresh), _AT_ONCE):
            chosen = fresh[part]
            yield from chosen[~surely_passive(self._map.systems(values[chosen]))].tolist()

    def _described(self, found: Activity) -> str:
        if math.isinf(found.gain):
            return ""
        frequency = found.angle / (2 * math.pi * self._time_step)
        return f": it amplifies by {found.gain - 1:.3g} of the amplitude at {frequency:.3g} Hz"


def _rounded(values: NDArray[Any]) -> NDArray[Any]:
    """Drop the last few bits, by which equal cells differ."""
    return np.ascontiguousarray(values + 0.0).view(np.int64) >> 8


def _faults(
    problem: Problem, checked: Sequence[Condition], decider: _Decider | None, places: _Places
) -> Iterator[tuple[int, str]]:
    """Give a cell and its fault, from each of the groups of places that has one."""
    if not checked:
        return
    tests = specialised(problem, checked, lambda: (holds([each]) for each in checked), rotated=True)
    evaluator = Evaluator(tests)
    for cells, inputs in places:
        lookup, faults = START.lookup(inputs), np.full(len(cells), None)
        for condition, passes in reversed([*zip(checked, evaluator(lookup), strict=True)]):
            faults[np.broadcast_to(passes == 0, faults.shape)] = condition.fault
        (doubtful,) = np.nonzero(faults)
        if len(doubtful) and not decider:
            yield int(cells[doubtful[0]]), faults[doubtful[0]]
        elif len(doubtful) and decider and (found := decider.first_fault(lookup, faults)):
            yield int(cells[found[0]]), found[1]
