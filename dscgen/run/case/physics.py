"""The tables that belong to one scheme: its materials, boundaries, start, probes and time."""

import warnings
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dscgen.mesh import Mesh
from dscgen.problem import Problem
from dscgen.problem.selection import region_names
from dscgen.problem.value_warnings import warn_of_values
from dscgen.problem.values.vocabulary import user_constants
from dscgen.problem.walls import warn_of_hidden
from dscgen.run.case.document import (
    Table,
    as_path,
    as_reals,
    as_table,
    as_text,
    entries_of,
    required,
)
from dscgen.run.case.meshes import PERIODIC
from dscgen.run.case.ports import read_port, require_use_of_ports
from dscgen.run.case.settings import Time, read_time
from dscgen.support.errors import DscgenWarning, InputError, inside, require_known

PHYSICS_KEYS = ("scheme", "time", "material", "initial", "boundary", "interface", "port", "probe")

_SELECTORS = ("region", "where")


def read_scheme(table: Table, folder: Path) -> Any:
    """Load a shipped scheme, a spec file near the case, or a list of them that stack."""
    from dscgen.spec import load_scheme

    name = required(table, "scheme", "Name a shipped scheme or a spec file, above the first table.")

    def source(name: Any) -> Any:
        is_file = as_text(name).endswith(".py") or "/" in name or "\\" in name
        return as_path(name, folder) if is_file else name

    with inside("scheme"):
        return load_scheme(list(map(source, name)) if isinstance(name, list) else source(name))


def read_physics(table: Table, scheme: Any, mesh: Mesh, folder: Path) -> tuple[Problem, Time]:
    """Return the checked problem and time span of a table with `PHYSICS_KEYS`.

    The mesh must have its periodic pairs joined already.
    """
    with inside("[time]"):
        time = read_time(table.get("time", {}))
    problem = read_problem(table, scheme, mesh, folder, probe_names(table))
    _require_fit(problem, time)
    _warn_of_unused_surfaces(table, problem.mesh)
    if not problem.reads_probes:  # which have no values yet
        problem.check(time.end or (time.steps or 0) * (time.step or 0))
        warn_of_values(problem, max(time.frequencies or [time.frequency or time.above or 0]))
    return problem, time


def probe_names(table: Table) -> list[str]:
    """List the names of a table's probes, which its values may read."""
    names = (entry.get("name") for _, entry in entries_of(table, "probe"))
    return [name for name in names if isinstance(name, str)]


def read_problem(
    table: Table, scheme: Any, mesh: Mesh, folder: Path, probes: Sequence[str] = ()
) -> Problem:
    """Return a table's problem, not yet checked as a whole. Its values may read the `probes`."""
    problem = Problem(scheme, mesh)
    problem = problem.restated(replace(problem.statement, expected_probes=tuple(probes)))
    with inside("[constants]"):
        problem = problem.with_constants(**user_constants())
    steps: dict[str, Callable[[Problem, Table], Problem]] = {
        "material": _material,
        "initial": _initial,
        "interface": _interface,
        "boundary": _boundary,
        "port": read_port,
        "probe": _probe,
    }
    for name, add in steps.items():
        for label, entry in entries_of(table, name):
            with inside(label):
                problem = add(problem, _with_paths(entry, folder))
    return problem


def _with_paths(value: Any, folder: Path) -> Any:
    """Return the value with the files of its tables found from the case's folder."""
    if isinstance(value, list):
        return [_with_paths(item, folder) for item in value]
    if not isinstance(value, dict):
        return value
    if isinstance(value.get("table"), str):
        return {**value, "table": as_path(value["table"], folder)}
    return {key: _with_paths(item, folder) for key, item in value.items()}


def _material(problem: Problem, entry: Table) -> Problem:
    return problem.with_material(**_values(entry, problem.declarations.parameters))


def _initial(problem: Problem, entry: Table) -> Problem:
    return problem.with_initial(**_values(entry, problem.declarations.fields))


def _values(entry: Table, names: Collection[str]) -> Table:
    return as_table(entry, [*names, *_SELECTORS])


def _boundary(problem: Problem, entry: Table) -> Problem:
    kinds = {**problem.declarations.boundary_kinds, PERIODIC: {}}
    if "kind" not in entry:
        _values(entry, {"kind": None} | {a: None for kind in kinds.values() for a in kind})
    kind = required(entry, "kind", f"Give one of: {', '.join(kinds)}.")
    with inside("kind"):
        if isinstance(kind, str) and kind in problem.declarations.interfaces:
            raise InputError(f"{kind!r} joins two sides. Put it in an [[interface]] entry.")
        require_known("boundary kind", [kind], kinds)
    if kind == PERIODIC:  # the mesh has joined its faces, but messages still count it
        return problem.restated(problem.statement.with_entry("boundary"))
    arguments = dict(_values(entry, ["kind", *kinds[kind]]))
    if entry.keys().isdisjoint(_SELECTORS):
        raise InputError("choose its faces with region or where; where = true takes them all.")
    bounded = problem.with_boundary(arguments.pop("kind"), **arguments)
    warn_of_hidden(problem.statement, bounded.statement, of_own_kind=True)
    return bounded


def _interface(problem: Problem, entry: Table) -> Problem:
    kinds = {**problem.declarations.interfaces, **problem.declarations.boundary_kinds}
    keys = ["kind", "between", "side"]
    if "kind" not in entry:
        _values(entry, dict.fromkeys([*keys, *(a for kind in kinds.values() for a in kind)]))
    kind = required(entry, "kind", f"Give one of: {', '.join(kinds)}.")
    with inside("kind"):
        require_known("interface or boundary kind", [kind], kinds)
    arguments = dict(_values(entry, [*keys, *kinds[kind]]))
    cut = problem.with_interface(arguments.pop("kind"), **arguments)
    warn_of_hidden(problem.statement, cut.statement, of_own_kind=True)
    return cut


def _probe(problem: Problem, entry: Table) -> Problem:
    _values(entry, ["name", "field", "at", "on", "between", "side", "reduce"])
    required(entry, "name", "It heads the probe's column in the results.")
    required(entry, "field", f"Give one of: {', '.join(problem.declarations.outputs)}.")
    if entry.keys().isdisjoint(["at", "between", "on", *_SELECTORS]):
        raise InputError("give a point with at, or choose a mean with region or where.")
    with inside("at"):
        at = as_reals(entry["at"]) if "at" in entry else None
    return problem.with_probe(**{**entry, "at": at})


def _warn_of_unused_surfaces(table: Table, mesh: Mesh) -> None:
    """Warn of named inner surfaces, where one may expect the default wall as on the outside."""
    entries = (entry for _, entry in entries_of(table, "boundary") if "region" in entry)
    named = [name for entry in entries for name in region_names(entry["region"])]
    told = [mesh.surfaces[name] for name in named if name in mesh.surfaces]
    known = np.concatenate([mesh.cuts.faces, *told])
    unused = [
        name
        for name, faces in mesh.surfaces.items()
        if not mesh.communicator.any(np.isin(faces, known).any())
    ]
    if unused:
        warnings.warn(
            f"no entry uses the inner surface {' or '.join(map(repr, unused))}, so fields pass "
            "through it freely. For a sheet or a contact there, add an [[interface]] with that "
            "region.",
            DscgenWarning,
            stacklevel=2,
        )


def _has_complex_equations(problem: Problem) -> bool:
    from dscgen.derivation.maps.derive import cycle_of
    from dscgen.pipeline import lawless_model_of

    return cycle_of(lawless_model_of(problem)).is_complex


def _require_fit(problem: Problem, time: Time) -> None:
    require_use_of_ports(problem, time)
    goals = ("steady", "frequency", "frequencies", "modes")
    goal = next((name for name in goals if getattr(time, name)), None)
    if goal and (timed := problem.depending_on("t")):
        raise InputError(
            f"[time]: {goal} needs values that do not change, but {' and '.join(timed)} "
            "depends on t. Remove t, or give end instead."
        )
    if problem.is_complex and goal in (None, "steady") and not _has_complex_equations(problem):
        raise InputError("[time]: complex values are amplitudes at one frequency. Give frequency.")
