"""Writing what a run has found of ports and far fields."""

import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from dscgen.problem.problem import Problem
from dscgen.run.case.settings import Case
from dscgen.run.output.files import replacing
from dscgen.run.output.spectra import far_field_columns, write_columns
from dscgen.run.recorder import Recorder
from dscgen.support.errors import DscgenWarning, inside

if TYPE_CHECKING:
    from dscgen.solvers.far_field import FarField
    from dscgen.solvers.ports.network import Network
    from dscgen.solvers.solution import Solution


def record_network(recorder: Recorder, problem: Problem, frequency: float, **options: Any) -> None:
    """Solve for a problem's S-parameters at one frequency, and write them.

    Args:
        recorder: Of a run that has begun.
        problem: Has ports. If it has other sources too, there is no S, and nothing is written.
        frequency: In hertz.
        **options: Those of `solve_network`.
    """
    from dscgen.solvers.ports.pulse import OtherSources
    from dscgen.solvers.ports.sweep import solve_network

    try:
        network = solve_network(problem, [frequency], **options)
    except OtherSources:
        message = "something besides the ports drives the fields, so no S-parameters are written."
        warnings.warn(message, DscgenWarning, stacklevel=2)
        return
    write_network(recorder, network)


def write_network(recorder: Recorder, network: "Network", **facts: Any) -> None:
    """Write the Touchstone file, and put its checks and these facts into the summary."""
    ports = network.s.shape[1]
    path = recorder.folder.network(ports)
    if recorder.communicator.leads:
        with replacing(path) as file:
            file.write(network.touchstone().encode())
    recorder.summary["network"] = {
        "file": path.name,
        "ports": ports,
        "frequencies": len(network.frequencies),
        "passivity_error": network.passivity_error,
        "reciprocity_error": network.reciprocity_error,
        **facts,
    }


def record_waves(recorder: Recorder, solution: "Solution") -> None:
    """Put the power that enters and leaves at each port into the summary."""
    assert solution.waves is not None
    recorder.summary["ports"] = [
        {"incident_power": abs(incident) ** 2 / 2, "outgoing_power": abs(outgoing) ** 2 / 2}
        for incident, outgoing in zip(*(waves.tolist() for waves in solution.waves), strict=True)
    ]


def require_far_field(case: Case) -> None:
    """Refuse, before any work, a case whose far fields cannot be computed."""
    if case.far_fields:
        from dscgen.solvers.huygens import surface_of

        quietly = warnings.catch_warnings(action="ignore", category=DscgenWarning)
        with inside(case.path), inside("[[far_field]]"), quietly:
            surface_of(case.problem)


def far_fields_in_time(case: Case, end: float) -> Any:
    """Return the `TransientFarFields` of a run that lasts so long, or None if it has none."""
    if not case.far_fields:
        return None
    from dscgen.solvers.transient_far_field import TransientFarFields

    with inside(case.path), inside("[[far_field]]"):
        return TransientFarFields(case.problem, case.far_fields, end)


def record_far_fields(
    recorder: Recorder, case: Case, known: Mapping[float, "Solution"], **options: Any
) -> None:
    """Write the case's far fields, and solve for those states that are not `known`."""
    if not case.far_fields:
        return
    from dscgen.solvers.far_field import far_field
    from dscgen.solvers.frequency import solve_frequency

    fields = [
        far_field(known.get(f) or solve_frequency(case.problem, f, **options), f)
        for f in case.far_fields
    ]
    write_far_fields(recorder, fields)


def write_far_fields(recorder: Recorder, fields: Sequence["FarField"]) -> None:
    """Write their table, and put their totals into the summary."""
    if recorder.communicator.leads:
        write_columns(recorder.folder.far_field, far_field_columns(fields))
    totals = [{"directivity": f.directivity, "radiated_power": f.radiated_power} for f in fields]
    entries = [{"frequency": f.frequency, **t} for f, t in zip(fields, totals, strict=True)]
    recorder.summary.update(totals[0], far_fields=entries)
