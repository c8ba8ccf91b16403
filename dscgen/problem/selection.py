"""Choosing cells or boundary faces by name and by condition."""

from typing import Any

import numpy as np

from dscgen.mesh.geometry import place
from dscgen.problem.places import Computed, Places, Stored
from dscgen.problem.values.formula import CONDITIONS, ONE, ZERO, Formula, number
from dscgen.problem.values.parser import parse
from dscgen.support.arrays import Flags
from dscgen.support.errors import InputError, brief, inside, unknown_name


def select(places: Places, region: Any = None, where: Any = None) -> Flags | None:
    """Which places lie in the regions and meet the condition. None stands for all."""
    communicator = places.mesh.communicator
    if not places.mesh.ownership(places.on_boundary).total:
        raise InputError("the mesh has no boundary: all its outer faces are periodic.")
    chosen = None
    if region is not None:
        with inside("region"):
            chosen = _in_regions(places, region_names(region))
    if where is not None:
        with inside("where"):
            test = _condition(places.held(where), places)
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
            if name in others:
                message += f" {name!r} holds no {places.noun}s."
            elif places.on_boundary and len(mesh.joins.faces):
                message += " A periodic pair is no longer a boundary."
            raise InputError(message if groups else f"{message} Select with `where` instead.")
        members = groups[name]
        chosen[mesh.boundary_faces.searchsorted(members) if places.on_boundary else members] = True
    if not mesh.communicator.any(chosen.any()):
        raise InputError(f"{', '.join(names)} holds no {places.noun}. Choose another.")
    return chosen


def _condition(where: Any, places: Places) -> Formula:
    if isinstance(where, bool):
        return number(where)
    if callable(where):
        return Formula("data", value=Computed(where))
    if isinstance(where, np.ndarray) and where.dtype == bool and where.shape == (places.total,):
        return Formula("data", value=Stored(where, not places.on_boundary))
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
        1e-12 * places.mesh.communicator.max(sizes.max(initial=0, where=np.isfinite(sizes)))
    )
    template = parse(f"abs(a - b) {'<=' if test.op == '==' else '>'} slack", ["a", "b", "slack"])
    return template.substituted({"a": test.args[0], "b": test.args[1], "slack": slack})


def _no_match(places: Places, region: Any, where: Any) -> str:
    own = [[c.centres.min(axis=0), c.centres.max(axis=0)] for c in places.chunks()]
    ends = np.array([pair for pairs in places.mesh.communicator.gather(own) for pair in pairs])
    shown = repr(where) if isinstance(where, str) else "the condition"
    return (
        f"{shown} matches no {places.noun}{'' if region is None else f' of {region!r}'}. "
        f"It is tested at their centres, which lie between {place(ends[:, 0].min(axis=0))} "
        f"and {place(ends[:, 1].max(axis=0))}. Check the condition and the mesh's units."
    )
