"""A case of several schemes on one mesh, each in a table `[part.NAME]`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from dscgen.mesh import Mesh
from dscgen.problem.places import Places
from dscgen.problem.selection import select
from dscgen.problem.values.constants import require_distinct
from dscgen.problem.values.vocabulary import user_constants
from dscgen.run.case.document import (
    Table,
    as_count,
    as_flag,
    as_positive,
    as_table,
    as_text,
    converted,
    entries_of,
)
from dscgen.run.case.meshes import PERIODIC
from dscgen.run.case.parts import read_case_part
from dscgen.run.case.physics import PHYSICS_KEYS, probe_names, read_problem, read_scheme
from dscgen.run.case.settings import Case, Output, Time, read_output, read_time
from dscgen.solvers.coupling.part import Part
from dscgen.support.errors import InputError, inside

_KEYS = ("part", "mesh", "boundary", "time", "coupling", "output", "precision", "constants")


@dataclass(frozen=True)
class CoupledCase:
    """Parts on one mesh, with how they are to be run and what is to be written."""

    path: Path
    mesh: Mesh
    parts: Mapping[str, Part]
    precision: str
    time: Time
    output: Output
    every: int | float = 1
    tolerance: float | None = None
    implicit: "CoupledCase | None" = None
    """The same case with implicit steps, if `auto` may choose those."""

    @property
    def scheme_name(self) -> str:
        return " + ".join(part.problem.scheme.name for part in self.parts.values())


def read_coupled(path: Path, document: Table, precision: str) -> CoupledCase:
    """Read a document that has parts."""
    from dscgen.solvers.coupling.wiring import Wiring

    for key in sorted(document.keys() & set(PHYSICS_KEYS) - set(_KEYS)):
        raise InputError(f"{key} belongs to one scheme. Put it under its [part.NAME].")
    as_table(document, _KEYS)
    for label, entry in entries_of(document, "boundary"):
        if entry.get("kind") != PERIODIC:
            raise InputError(
                f"{label}: parts share only periodic pairs. Use [[part.NAME.boundary]]."
            )
    with inside("[time]"):
        time = read_time(document.get("time", {}))
        if not (time.is_transient or time.steady):
            raise InputError("give the frequency to a part, and end, steps or steady = true here.")
        if time.steady and time.tolerance:
            raise InputError("give the tolerance under [coupling], or in the time of a part.")
    with inside("[coupling]"):
        options = converted(document.get("coupling", {}), every=as_count, tolerance=as_positive)
    tables, mesh = document["part"], read_case_part(document, path.parent)
    if not isinstance(tables, dict) or not all(isinstance(t, dict) for t in tables.values()):
        raise InputError("part: give each part a name, in a table such as [part.thermal].")
    with inside("[constants]"):
        require_distinct(user_constants(), tables, "the part")
    parts, probes = {}, [name for table in tables.values() for name in probe_names(table)]
    for name, table in tables.items():
        with inside(f"[part.{name}]"):
            parts[name] = _read_part(table, mesh, path.parent, time, probes)
    if len(driven := [name for name, part in parts.items() if part.problem.ports]) > 1:
        raise InputError(
            f"the parts {driven[0]!r} and {driven[1]!r} both have ports, but a case has one "
            "network. Feed one of them through a boundary entry."
        )
    wiring = Wiring(parts, mesh)
    with inside("[output]"):
        output = read_output(document.get("output", {}), {**wiring.outputs, **wiring.wall_outputs})
    return CoupledCase(path, mesh, parts, precision, time, output, **options)


def with_feedback(case: Case) -> CoupledCase:
    """Return a case whose values read its probes as one part, which is coupled to itself."""
    from dscgen.solvers.coupling.wiring import LONE, Wiring

    time = case.time
    if not (time.is_transient or time.steady):
        raise InputError("[time]: a value that reads a probe needs end, steps or steady = true.")
    every, method = case.output.probes_every or 1, "explicit"
    if time.method == "implicit" and time.is_transient and not time.step:
        if not isinstance(every, float):
            raise InputError(
                "[time]: implicit steps grow long, so a value that reads a probe would follow it "
                "late. Say how often it is read, with probes_every in seconds under [output]."
            )
        method, every, time = "implicit", 1, replace(time, step=every)
    elif time.is_transient and time.method == "implicit":
        method = "implicit"
    keys: Table = {"form": case.form, "method": method, "tolerance": time.tolerance}
    parts = {LONE: Part(case.problem, steady=time.steady, step=case.time.step, **keys)}
    mesh = Wiring(parts).mesh
    implicit = None
    if (
        time.method == "auto"
        and time.end
        and isinstance(every, float)
        and not (time.step or case.form)
    ):
        implicit = with_feedback(replace(case, time=replace(time, method="implicit")))
    return CoupledCase(
        case.path, mesh, parts, case.precision, time, case.output, every, None, implicit
    )


def _read_part(table: Table, mesh: Mesh, folder: Path, shared: Time, probes: Sequence[str]) -> Part:
    as_table(table, [*PHYSICS_KEYS, "region", "where"])
    if (cells := select(Places(mesh), table.get("region"), table.get("where"))) is not None:
        mesh = mesh.subset(cells)
    for label, entry in entries_of(table, "boundary"):
        if entry.get("kind") == PERIODIC:
            raise InputError(f"{label}: a periodic pair holds for all parts. Use [[boundary]].")
    with inside("time"):
        time = converted(
            table.get("time", {}),
            steady=as_flag,
            method=as_text,
            **dict.fromkeys(("frequency", "step", "tolerance"), as_positive),
        )
    if shared.steady and "frequency" not in time:
        time["steady"] = True
    if not time.get("steady") and "frequency" not in time:
        time = {"method": shared.method, "tolerance": shared.tolerance} | time
        if time["method"] == "auto" and ("step" in time or shared.step or shared.steps):
            time["method"] = "explicit"
    return Part(read_problem(table, read_scheme(table, folder), mesh, folder, probes), **time)
