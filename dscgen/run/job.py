"""A case together with where and how it is to be run."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from dscgen.mesh.ownership import OwnershipMap
from dscgen.run.case.coupled import CoupledCase
from dscgen.run.case.settings import Case
from dscgen.run.output.folder import Folder
from dscgen.run.recorder import Recorder
from dscgen.run.stepper import ProbeColumns, Subject

AnyCase = TypeVar("AnyCase", Case, CoupledCase)


@dataclass(frozen=True)
class Job(Generic[AnyCase]):
    """A case, its folder of results, and the options of `run_case`."""

    case: AnyCase
    folder: Folder
    threads: int | None
    backend: str
    force: bool
    started: float

    def recorder(
        self: "Job[Case]",
        identify: Callable[[tuple[str, ...]], Mapping[str, str]] = lambda _: {},
        ownership_of: Callable[[str], OwnershipMap | None] | None = None,
        **summary: Any,
    ) -> Recorder:
        """Ends the set-up, and returns the recorder of the case's probes and fields."""
        problem, asked = self.case.problem, self.case.output.fields
        in_cells = problem.declarations.outputs
        names = tuple(in_cells) if asked is None else asked
        subject = Subject(
            scheme=problem.scheme.name,
            mesh=problem.mesh,
            probes={name: ProbeColumns(*group) for name, group in problem.sampler.groups.items()},
            fields=tuple(name for name in names if name in in_cells),
            wall_fields=tuple(name for name in names if name not in in_cells),
            identify=identify,
            ownership_of=ownership_of,
        )
        return self.recorder_of(subject, **summary)

    def recorder_of(self, subject: Subject, **summary: Any) -> Recorder:
        """Ends the set-up, and returns the recorder of any subject."""
        setup_seconds = time.perf_counter() - self.started
        return Recorder(self.folder, subject, {**summary, "setup_seconds": setup_seconds})
