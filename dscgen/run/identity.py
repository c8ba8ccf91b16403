"""Telling a run's own checkpoint from that of another scheme, mesh or case."""

import hashlib
import zlib
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dscgen.derivation.maps.cycle import state_name
from dscgen.derivation.maps.derive import cycle_of
from dscgen.ir.graph import replacing
from dscgen.ir.store import fingerprint
from dscgen.ir.terms import PRIME, Term, number
from dscgen.ir.variables import Role
from dscgen.mesh.ownership import OwnershipMap
from dscgen.pipeline import model_of
from dscgen.problem import Problem
from dscgen.problem.values.entries import is_default
from dscgen.run.case.coupled import CoupledCase
from dscgen.run.case.settings import Case
from dscgen.spec.loading import as_released
from dscgen.support.arrays import Array, Integers
from dscgen.support.errors import InputError
from dscgen.support.threads import threaded_map

_STATE = "state "
_MIXERS = np.array([0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB], np.uint64)

_Table = tuple[Integers, Mapping[str, Any]]
"""Some places, and named values there."""


def identify(case: Case, state_key: str, left_out: Collection[str] = ()) -> dict[str, str]:
    """Digest a case's values, but for the parameters' components that are `left_out`.

    The case's comments and layout may change, and so may the number of ranks.
    """
    problem, mesh = case.problem, case.problem.mesh

    def in_cells(values: Any) -> str:
        return _digest(mesh.ownership(), lambda c: (mesh.numbers(c), values(c)), mesh.chunks())

    def materials(cells: slice) -> dict[str, Any]:
        values = problem.cell_values(cells).items()
        return {name: x for name, x in values if name not in left_out} | {"": problem.laws_key}

    def on_wall(k: int) -> _Table:
        wall = problem.walls[k]
        table = {f"{k} {wall.kind} {wall.laws_key}": np.ones(len(wall.faces))}
        table |= {f"{k} {name}": value for name, value in wall.values.items()}
        return mesh.boundary_faces.searchsorted(wall.faces), table

    return {
        "scheme": problem.scheme.name,
        "mesh": mesh.fingerprint(),
        "precision": case.precision,
        "step": "automatic" if case.time.step is None else repr(case.time.step),
        "materials": in_cells(materials),
        "boundaries": _digest(mesh.ownership(on_boundary=True), on_wall, range(len(problem.walls))),
        "initial values": in_cells(problem.initial_values),
        "probes": _hashed([problem.sampler.groups, _mix(problem)]),
        "equations or form": state_key,
    }


def identify_equations(case: Case, form: str) -> dict[str, str]:
    """Digest a case by what its equations say, not by how they are written or derived.

    Outputs, unused kinds, the order of equations and parameters that stay at their defaults do not
    count. Each array of the state is listed by its meaning, so that `renamed` can find it.
    """
    model, defaults = model_of(case.problem), _defaults(case.problem)
    given = replacing(
        lambda var: defaults.get(var.name) if var.role == Role.PARAMETER else None,
    )
    terms = given.all(relation.term for relation in model.relations)
    equations = sorted(min(term.key, (-term).key) for term in terms)
    cycle = cycle_of(model, form)
    meanings = {_STATE + state_name(v): str(given(cycle.meanings[v]).key) for v in cycle.reflection}
    return identify(case, fingerprint((equations, form)), defaults) | meanings


def renamed(
    state: Mapping[str, Array], stored: Mapping[str, str], ours: Mapping[str, str]
) -> dict[str, Array]:
    """Give stored arrays the names, and the signs, under which this run holds their meanings."""
    before, now = (
        {name.removeprefix(_STATE): int(key) for name, key in each.items() if is_state(name)}
        for each in (stored, ours)
    )
    if before == now:
        return dict(state)
    found = {sign * key % PRIME: (name, sign) for sign in (-1, 1) for name, key in before.items()}
    result = {name: values for name, values in state.items() if name not in before}
    for name, key in now.items():
        if key and key not in found:
            raise InputError(
                "the scheme now keeps a value that this checkpoint lacks, perhaps for a new "
                "output. Resume with the spec that made it, or start again with --overwrite."
            )
        if key and found[key][0] in state:  # a kernel does not keep what stays zero
            result[name] = found[key][1] * state[found[key][0]]
    return result


def is_state(aspect: str) -> bool:
    """Whether an entry of an identity is the meaning of an array."""
    return aspect.startswith(_STATE)


def _defaults(problem: Problem) -> dict[str, Term]:
    """Return the components of the parameters that no entry gives."""
    dimension = problem.mesh.dimension
    return {
        name: number(value)
        for field in problem.statement.materials.values()
        if is_default(field)
        for name, value in zip(
            field.quantity.components(dimension),
            field.quantity.defaults(dimension) or (),
            strict=False,
        )
    }


def state_key(case: Case, form: str, state_names: tuple[str, ...]) -> str:
    """Digest the whole model and the names of its arrays, as checkpoint format 1 did."""
    return fingerprint((model_of(case.problem).fingerprint, form, case.precision, state_names))


def as_begun(case: Case | CoupledCase, release: int | None) -> Case | CoupledCase:
    """Return the case with the shipped specs of the release under which its run began."""

    def then(problem: Problem) -> Problem:
        if not release:
            return problem
        return problem.with_scheme(as_released(problem.scheme, release))._probed_as_released()

    if isinstance(case, Case):
        return replace(case, problem=then(case.problem))
    parts = {name: replace(part, problem=then(part.problem)) for name, part in case.parts.items()}
    return replace(case, parts=parts)


def _mix(problem: Problem) -> list[str]:
    """What the probes make of fixed samples, which shows their places and weights."""
    mesh, sampler = problem.mesh, problem.sampler
    faces = mesh.ownership(on_boundary=True).numbers(
        mesh.boundary_faces.searchsorted(sampler.faces)
    )

    def samples(components: Iterable[str], numbers: Integers) -> Any:
        phases = np.array([zlib.crc32(name.encode()) % 1000 for name in components])
        return 2 + np.cos(phases[:, None] + numbers)

    in_cells = samples(sampler.cell_components, mesh.ownership().numbers(sampler.cells))
    mixed = sampler.combine(in_cells, samples(sampler.face_components, faces + 0.5))
    return [f"{value:.8g}" for value in mixed.tolist()]


def _digest(
    ownership: OwnershipMap, table_of: Callable[[Any], _Table], parts: Iterable[Any]
) -> str:
    """Each array enters as a sum over its places, so their order and owners do not matter."""

    def summed(part: Any) -> dict[str, int | str]:
        places, table = table_of(part)
        own = ownership.owns(places)
        numbers = ownership.numbers(places)[own].astype(np.uint64)
        arrays = {id(value): value for value in table.values() if isinstance(value, np.ndarray)}
        sums = {key: _sum(array[own], numbers) for key, array in arrays.items()}
        return {name: sums[id(x)] if id(x) in sums else str(x) for name, x in table.items()}

    plain: dict[str, str] = {}
    sums: Counter[str] = Counter()
    for found in threaded_map(summed, parts):
        plain |= {name: value for name, value in found.items() if isinstance(value, str)}
        sums.update({name: value for name, value in found.items() if isinstance(value, int)})
    totals = sum(ownership.communicator.gather(sums), Counter[str]())
    return _hashed(
        [sorted(plain.items()), sorted((n, total % 2**64) for n, total in totals.items())]
    )


def _sum(values: Any, numbers: Any, part: int = 0) -> int:
    if np.iscomplexobj(values):
        return _sum(values.real, numbers) + _sum(values.imag, numbers, 1)
    words = values.astype(float).view(np.uint64) ^ (2 * numbers + part + 1) * _MIXERS[0]
    for mixer in _MIXERS[1:]:
        words = (words ^ words >> 29) * mixer
    return int((words ^ words >> 32).sum())


def _hashed(facts: object) -> str:
    return hashlib.sha256(ascii(facts).encode()).hexdigest()[:32]
