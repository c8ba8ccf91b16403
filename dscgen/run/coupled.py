"""Runs of several schemes on one mesh."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from dscgen.run.case.coupled import CoupledCase
from dscgen.run.case.settings import Case
from dscgen.run.identity import identify
from dscgen.run.job import Job
from dscgen.run.network import record_network, record_waves
from dscgen.run.output.checkpoint import Checkpoint
from dscgen.run.recorder import Recorder
from dscgen.run.solve import solver_options
from dscgen.run.stepper import ProbeColumns, Subject
from dscgen.run.transient import step_to_end
from dscgen.solvers.coupling.part import Part
from dscgen.solvers.coupling.wiring import LONE, Wiring
from dscgen.support.errors import inside

if TYPE_CHECKING:
    from dscgen.solvers.coupling.coupled import Coupled


def run_coupled(job: Job[CoupledCase], checkpoint: Checkpoint | None) -> Recorder:
    """Run a case that has parts, from its start or from a checkpoint."""
    from dscgen.solvers.coupling.coupled import Coupled

    case, started = job.case, time.perf_counter()
    if case.implicit and (
        checkpoint.method == "implicit" if checkpoint else _is_quicker(case.implicit)
    ):
        case = case.implicit
        job = replace(job, case=case)
    with inside(case.path):
        coupled = Coupled(
            case.parts if checkpoint is None else _with_methods(case.parts, checkpoint),
            step=case.time.step,
            end=case.time.end,
            every=case.every,
            tolerance=case.tolerance,
            precision=case.precision,
            backend=job.backend,
            threads=job.threads,
            force=job.force or case.time.force,
            mesh=case.mesh,
        )
        if not case.time.steady:
            coupled.require_step()
    recorder = job.recorder_of(
        _subject(case, coupled),
        analysis="steady" if case.time.steady else "transient",
        time_step=checkpoint.time_step if checkpoint else coupled.time_step,
        precision=case.precision,
        backend=job.backend,
        parts=coupled.summary,
        **_method(coupled),
    )
    if case.time.steady:
        parts = coupled.summary.values()
        recorder.finish_solved(
            coupled,
            coupled.probe_row(),
            stepping_seconds=time.perf_counter() - started,
            residual=max(part["residual"] for part in parts),
            iterations=sum(part["iterations"] for part in parts),
        )
    else:
        step_to_end(job, coupled, recorder, checkpoint)
    for name, part in case.parts.items():
        if part.problem.ports and part.frequency:  # with its materials as they are at the end
            solution, options = coupled.solution(name), solver_options(job) | {"step": part.step}
            record_waves(recorder, solution)
            record_network(recorder, solution.problem, part.frequency, **options)
            recorder.report("finished")
    return recorder


def _is_quicker(case: CoupledCase) -> bool:
    """Whether implicit steps win in a case that reads its probes after every `time.step`."""
    from dscgen.solvers.implicit.choice import is_quicker

    end, period = case.time.end or 0, case.time.step or math.inf
    with inside(case.path):
        return is_quicker(Wiring(case.parts).reference_problem(LONE), end, end / period)


def _method(coupled: "Coupled") -> dict[str, str]:
    methods = {part["method"] for part in coupled.summary.values() if "method" in part}
    return {"method": " and ".join(sorted(methods))} if methods else {}


def _with_methods(parts: Mapping[str, Part], checkpoint: Checkpoint) -> dict[str, Part]:
    """Give the parts that may choose their kind of steps the one with which they began."""

    def method(name: str) -> str:
        return "implicit" if f"{name}: past" in checkpoint.state_names else "explicit"

    return {
        name: replace(part, method=method(name)) if part.method == "auto" else part
        for name, part in parts.items()
    }


def _subject(case: CoupledCase, coupled: "Coupled") -> Subject:
    wiring = coupled.wiring
    names = wiring.outputs if case.output.fields is None else case.output.fields
    return Subject(
        scheme=case.scheme_name,
        mesh=coupled.mesh,
        probes={name: ProbeColumns(*group) for name, group in coupled.groups.items()},
        fields=tuple(name for name in names if name in wiring.outputs),
        wall_fields=tuple(name for name in names if name not in wiring.outputs),
        identify=lambda _: _identify(case, coupled),
        ownership_of=coupled.ownership_of,
    )


def _identify(case: CoupledCase, coupled: "Coupled") -> dict[str, str]:
    from dscgen.pipeline import model_of

    wiring = coupled.wiring
    found: dict[str, Any] = {"scheme": case.scheme_name, "mesh": case.mesh.fingerprint()}
    for name, part in case.parts.items():
        problem, feeds = wiring.reference_problem(name), wiring.feeds[name]
        # Stored checkpoints fix this text, so it follows no class's name.
        timing = (part.steady, part.frequency, part.step)
        facts = [repr(fact) for fact in (model_of(problem).fingerprint, *timing)]
        facts += [f"Need(name={f.name!r}, quantity={f.quantity!r}, kind={f.kind!r})" for f in feeds]
        if coupled.summary[name].get("method") == "implicit":
            facts.append(f"implicit to {part.tolerance}")
        facts += [repr((port.mode, port.shift, port.power, port.phase)) for port in problem.ports]
        key = f"({', '.join(facts)})"
        alone = Case(case.path, problem, case.precision, None, case.time, case.output)
        aspects = identify(alone, key)
        found |= {aspect: aspects.pop(aspect) for aspect in ("precision", "step")}
        found |= {f"{aspect} in the part {name!r}": value for aspect, value in aspects.items()}
    return found | {"settings of [coupling]": repr((case.every, case.tolerance, *case.parts))}
