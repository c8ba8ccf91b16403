"""Runs over a band: the pulse runs of a network, and then the states that probes or files need."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dscgen.run.identity import identify, state_key
from dscgen.run.job import Job
from dscgen.run.network import record_far_fields, require_far_field, write_network
from dscgen.run.output.checkpoint import Checkpoint
from dscgen.run.progress import Watch
from dscgen.run.recorder import Recorder
from dscgen.run.schedule import Pace
from dscgen.run.signals import abandoned_on_signal
from dscgen.run.solve import begin_rows, record_row, solver_options
from dscgen.run.time_loop import time_loop
from dscgen.solvers.frequency import driven_state, harmonic_step
from dscgen.solvers.ports.sweep import FIELDS, Sweep
from dscgen.support.arrays import Array
from dscgen.support.cache import digest
from dscgen.support.errors import InputError

_TOLERANCE = 1e-8  # of each state, as at a single frequency


def run_sweep(job: Job, checkpoint: Checkpoint | None) -> Recorder:
    """Run a case with `frequencies` from its start or from a checkpoint, and write its results."""
    case, options = job.case, solver_options(job)
    if case.problem.ports and case.output.fields is None:  # each would cost a solve
        job = replace(job, case=replace(case, output=replace(case.output, fields=())))
    require_far_field(case)
    frequencies = np.array(case.time.frequencies)
    time_step = harmonic_step(case.problem, frequencies, options["step"], options["force"])
    integrator: Any = _SweepIntegrator(job, checkpoint.time_step if checkpoint else time_step)
    if checkpoint:
        integrator.recorder.resume(integrator, checkpoint)
    else:
        begin_rows(integrator.recorder, "frequency")
    time_loop(integrator, integrator.recorder)
    return integrator.recorder


class _SweepIntegrator:
    """A sweep as the time loop takes it, which is also the state that a recorder saves."""

    fields_due = False

    def __init__(self, job: Job, time_step: float) -> None:
        self._job, self.time_step, self._solved = job, time_step, 0
        self.stepper, self.is_finished, self.checkpoint_due = self, False, False
        case, mesh = job.case, job.case.mesh
        self._options: dict[str, Any] = {"backend": job.backend, "threads": job.threads}
        subject = replace(
            job.recorder(lambda _: self._identity()).subject,
            ownership_of=lambda name: mesh.ownership() if name.startswith(FIELDS) else None,
        )
        needs_states = subject.probes or subject.fields or subject.wall_fields
        if not (needs_states or case.problem.ports or case.far_fields):
            raise InputError(
                f"{case.path}: nothing would be written. Add ports, probes or [output] fields."
            )
        self._frequencies = case.time.frequencies if needs_states else ()
        self._sweep = None
        if case.problem.ports:
            facts = (case.problem, case.time.frequencies, time_step, case.time.tolerance)
            self._sweep = Sweep(*facts, precision=case.precision, form=case.form, **self._options)
        self.recorder = job.recorder_of(
            subject,
            analysis="sweep",
            frequencies=list(case.time.frequencies),
            time_step=time_step,
            precision=case.precision,
            backend=job.backend,
        )
        every = case.output.checkpoint_every or math.inf
        self._interval = max(1, every / time_step) if isinstance(every, float) else every
        self._pace, self._state = Pace(0), dict[str, Array]()

    def _identity(self) -> dict[str, str]:
        case = self._job.case
        ports = [
            (p.kind, p.mode, p.shift, p.impedance, p.power, p.phase, p.direction, p.first_face)
            for p in case.problem.ports
        ]
        band = (case.time.frequencies, case.time.tolerance, bool(self._frequencies))
        own = {"ports": ports, "frequencies or tolerance": band}
        digests = {name: digest(repr(facts).encode()) for name, facts in own.items()}
        return identify(case, state_key(case, str(case.form), ())) | digests

    @property
    def steps(self) -> int:
        return self._sweep.steps if self._sweep else 0

    @property
    def position(self) -> str:
        if self._sweep and not self._sweep.is_done:
            return f"run {len(self._sweep.changes) + 1} of {self._sweep.runs}"
        return f"frequency {self._solved} of {len(self._frequencies)}"

    def watch(self) -> Watch:
        """A run stops when S has settled, so there is no end to show the way to."""
        return Watch(self._job.case.mesh, 0, 1, self.time_step, None)

    def advance(self, watch: Watch) -> None:
        """Step for a moment, or solve for one state, or write the results."""
        before, started, self._state = self.steps, time.perf_counter(), {}
        if (sweep := self._sweep) and not sweep.is_done:
            if sweep.is_pulsed:
                sweep.advance(int(min(self._pace.steps, self._interval)))
            else:
                self._solving(lambda: sweep.advance(1))
        elif self._solved < len(self._frequencies):
            self._solve_next()
        else:
            self._finish()
        seconds = time.perf_counter() - started
        self.recorder.summary["stepping_seconds"] += seconds
        self.recorder.reached(self.steps)
        if self.steps > before:
            self._pace.observe(self.steps - before, self.recorder.communicator.max(seconds))
        self.checkpoint_due = self.steps // self._interval > before // self._interval

    def _solve_next(self) -> None:
        case, frequency = self._job.case, self._frequencies[self._solved]
        feeds = self._sweep.feeds.at(self._solved) if self._sweep else None
        tolerance = _TOLERANCE if self._sweep else case.time.tolerance or _TOLERANCE
        facts = (case.problem, feeds, frequency, self.time_step, tolerance)
        solutions = []
        self._solving(lambda: solutions.append(driven_state(*facts, **self._options)))
        for solution in solutions:
            self._solved += 1
            record_row(self.recorder, solution, self._solved, frequency)

    def _solving(self, solve: Callable[[], object]) -> None:
        """A signal drops the solve, unless other ranks would then wait for this one."""
        if self._job.case.mesh.division:
            solve()
        else:
            abandoned_on_signal(solve)

    def _finish(self) -> None:
        if self._sweep:
            change = float(self._sweep.changes.max())
            facts = {"settled": change <= self._sweep.tolerance, "last_change": change}
            write_network(self.recorder, self._sweep.network(), **facts)
        record_far_fields(self.recorder, self._job.case, {}, **solver_options(self._job))
        self.is_finished = True

    @property
    def state_names(self) -> tuple[str, ...]:
        if not self._state:
            self._state = self._sweep.state() if self._sweep else {}
            self._state["solved"] = np.array([self._solved])
        return tuple(self._state)

    def get_state(self, name: str) -> Array:
        return self._state[name]

    def set_state(self, steps: int, state: Mapping[str, Array]) -> None:
        self._solved = int(state["solved"][0])
        if self._sweep:
            self._sweep.restore(state)
