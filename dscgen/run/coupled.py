"""Runs of several schemes on one mesh."""

import time
from typing import TYPE_CHECKING, Any

from dscgen.run.case.coupled import CoupledCase
from dscgen.run.case.settings import Case
from dscgen.run.identity import identify
from dscgen.run.job import Job
from dscgen.run.output.checkpoint import Checkpoint
from dscgen.run.recorder import Recorder
from dscgen.run.stepper import ProbeColumns, Subject
from dscgen.run.transient import step_to_end
from dscgen.solvers.coupling.wiring import Wiring
from dscgen.support.errors import inside

if TYPE_CHECKING:
    from dscgen.solvers.coupling.coupled import Coupled


def run_coupled(job: Job[CoupledCase], checkpoint: Checkpoint | None) -> Recorder:
    from dscgen.solvers.coupling.coupled import Coupled

    case, started = job.case, time.perf_counter()
    with inside(case.path):
        coupled = Coupled(
            case.parts,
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
    )
    if case.time.steady:
        parts = coupled.summary.values()
        return recorder.finish_solved(
            coupled,
            coupled.probe_row(),
            stepping_seconds=time.perf_counter() - started,
            residual=max(part["residual"] for part in parts),
            iterations=sum(part["iterations"] for part in parts),
        )
    return step_to_end(job, coupled, recorder, checkpoint)


def _subject(case: CoupledCase, coupled: "Coupled") -> Subject:
    wiring = coupled.wiring
    names = wiring.outputs if case.output.fields is None else case.output.fields
    return Subject(
        scheme=case.scheme_name,
        mesh=coupled.mesh,
        probes={name: ProbeColumns(*group) for name, group in coupled.groups.items()},
        fields=tuple(name for name in names if name in wiring.outputs),
        wall_fields=tuple(name for name in names if name not in wiring.outputs),
        identify=lambda _: _identify(case, wiring),
        ownership_of=coupled.ownership_of,
    )


def _identify(case: CoupledCase, wiring: Wiring) -> dict[str, str]:
    from dscgen.pipeline import model_of

    found: dict[str, Any] = {"scheme": case.scheme_name, "mesh": case.mesh.fingerprint()}
    for name, part in case.parts.items():
        problem, feeds = wiring.reference_problem(name), wiring.feeds[name]
        # Stored checkpoints fix this text, so it follows no class's name.
        timing = (part.steady, part.frequency, part.step)
        facts = [repr(fact) for fact in (model_of(problem).fingerprint, *timing)]
        facts += [f"Need(name={f.name!r}, quantity={f.quantity!r}, kind={f.kind!r})" for f in feeds]
        key = f"({', '.join(facts)})"
        alone = Case(case.path, problem, case.precision, None, case.time, case.output)
        aspects = identify(alone, key)
        found |= {aspect: aspects.pop(aspect) for aspect in ("precision", "step")}
        found |= {f"{aspect} in the part {name!r}": value for aspect, value in aspects.items()}
    return found | {"settings of [coupling]": repr((case.every, case.tolerance, *case.parts))}
