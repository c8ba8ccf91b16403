"""Choosing cells or boundary faces by name and by condition."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dscgen.mesh.geometry import place
from dscgen.problem.places import Computed, Places
from dscgen.problem.values.formula import CONDITIONS, ONE, ZERO, Formula, apply, number
from dscgen.problem.values.parser import parse
from dscgen.support.arrays import Flags
from dscgen.support.errors import InputError, brief, inside, unknown_name

# How far a face may lie off the surface of an equality, in distances from its cell's centre.
# Mesh files may hold only six digits.
_OFF_SURFACE = 1e-3
_ROUND_OFF = 1e-12  # of the largest value on either side of an equality


def select(places: Places, region: Any = None, where: Any = None) -> Flags | None:
    """Flag the cells or outer faces that lie in the regions and meet the condition.

    None stands for all places. The sides of a cut are never among those chosen.
    """
    communicator = places.mesh.communicator
    if not places.mesh.uncut.ownership(places.on_boundary).total:
        raise InputError("the mesh has no boundary: all its outer faces are periodic.")
    chosen = places.outer
    if region is not None:
        with inside("region"):
            chosen = _in_regions(places, region_names(region))
    if where is not None:
        with inside("where"):
            test = condition_of(places.held(where), places)
            if test == ONE:
                return chosen
            met = np.zeros(places.total, dtype=bool)
            for chunk in places.chunks():
                met[chunk.index] = test.evaluate(chunk)
            chosen = met if chosen is None else chosen & met
            if not communicator.any(chosen.any()):
                raise InputError(_no_match(places, region, where))
    return None if chosen is None or communicator.all(chosen.all()) else chosen


def region_names(region: Any) -> list[str]:
    """Read a name, a number or a list of them."""
    names = region if isinstance(region, list | tuple) else [region]
    if not names or not all(type(name) is int or isinstance(name, str) for name in names):
        raise InputError(f"expected a name, a number or a list of them, not {brief(region)}.")
    return [str(name) for name in names]


def _in_regions(places: Places, names: list[str]) -> Flags:
    mesh, chosen = places.mesh, np.zeros(places.total, dtype=bool)
    groups, others = (mesh.regions, mesh.boundaries)[:: -1 if places.on_boundary else 1]
    for name in names:
        if name not in groups:
            message = unknown_name("boundary" if places.on_boundary else "region", name, groups)
            if places.on_boundary and name in mesh.surfaces:
                message += f" {name!r} lies inside the mesh: give it an [[interface]] entry."
            elif name in others:
                message += f" {name!r} holds no {places.noun}s."
            elif places.on_boundary and len(mesh.joins.faces):
                message += " A periodic pair is no longer a boundary."
            raise InputError(message if groups else f"{message} Select with `where` instead.")
        members = groups[name]
        chosen[mesh.boundary_faces.searchsorted(members) if places.on_boundary else members] = True
    if not mesh.communicator.any(chosen.any()):
        raise InputError(f"{', '.join(names)} holds no {places.noun}. Choose another.")
    return chosen


def condition_of(where: Any, places: Places) -> Formula:
    """Read a condition on the centres of places: text, a function, flags, or true for all."""
    if isinstance(where, bool):
        return number(where)
    if callable(where):
        return Formula("data", value=Computed(where))
    is_flags = isinstance(where, np.ndarray) and where.dtype == bool and places.side is None
    if is_flags and where.shape == (places.total,):
        return Formula("data", value=places.stored(where))
    if isinstance(where, str):
        test = parse(where, places.axes)
        if test.op in CONDITIONS or test in (ZERO, ONE):
            return _forgiving(test, places)
    raise InputError(f'expected a condition such as "x < 0.5", not {brief(where)}.')


def _forgiving(test: Formula, places: Places) -> Formula:
    """Let `x == 0.3` hold on faces whose centres miss it by round-off."""
    if test.op in ("and", "or", "not"):
        return Formula(test.op, tuple(_forgiving(arg, places) for arg in test.args))
    if test.op not in ("==", "!="):
        return test
    sample = places.sample()
    sizes = np.concatenate([np.abs(side.evaluate(sample)).ravel() for side in test.args])
    slack = number(
        _ROUND_OFF * places.mesh.communicator.max(sizes.max(initial=0, where=np.isfinite(sizes)))
    )
    gap = apply("add", test.args[0], apply("neg", test.args[1]))
    if places.on_boundary or places.side is not None:
        slack = apply("add", slack, Formula("data", value=_FaceSlack(gap)))
    return apply("<=" if test.op == "==" else ">", apply("abs", gap), slack)


@dataclass(frozen=True)
class _FaceSlack:
    """A small part of the change in a formula from the centre of a cell to that of its face."""

    gap: Formula

    def __call__(self, faces: Places) -> Any:
        behind = Places(faces.mesh, index=faces.cells.index)
        change = np.abs(self.gap.evaluate(faces) - self.gap.evaluate(behind))
        return _OFF_SURFACE * np.nan_to_num(change, posinf=0)


def extent(places: Places) -> str:
    """Name the lowest and highest corner of the box around the centres of all such places."""
    own = [[c.centres.min(axis=0), c.centres.max(axis=0)] for c in places.chunks()]
    ends = np.array([pair for pairs in places.mesh.communicator.gather(own) for pair in pairs])
    return f"{place(ends[:, 0].min(axis=0))} and {place(ends[:, 1].max(axis=0))}"


def _no_match(places: Places, region: Any, where: Any) -> str:
    shown = repr(where) if isinstance(where, str) else "the condition"
    return (
        f"{shown} matches no {places.noun}{'' if region is None else f' of {region!r}'}. "
        f"It is tested at their centres, which lie between {extent(places)}. "
        "Check the condition and the mesh's units."
        + " Inner faces need an [[interface]] entry."
        * places.on_boundary
    )
