"""The time loop and its files, on a stepper whose values are known."""

import signal
import warnings
from types import SimpleNamespace

import numpy as np
import pytest

from dscgen.mesh import box_mesh
from dscgen.run import progress
from dscgen.run import time_loop as march_module
from dscgen.run.explicit import ExplicitIntegrator
from dscgen.run.output.checkpoint import read_checkpoint, read_state
from dscgen.run.output.folder import Folder
from dscgen.run.output.result import open_result
from dscgen.run.recorder import Recorder
from dscgen.run.schedule import WHOLE_PASSES, OutputSchedule, Pace, steps_within
from dscgen.run.signals import Interrupted
from dscgen.run.stepper import ProbeColumns, Subject
from dscgen.run.time_loop import time_loop
from dscgen.support.errors import Diverged, DscgenWarning, InputError

MESH = box_mesh([4, 3], [1.0, 1.0])
CELLS = np.arange(MESH.n_cells)


class Counter:
    """Each cell holds its number plus `increment` times the steps taken."""

    time_step, state_names = 0.25, ("u/now",)

    def __init__(self, increment=1.0, after=lambda counter, rows: None):
        self.steps, self.increment, self.after = 0, increment, after
        self.values, self.valid, self.calls = CELLS + 0 * increment, ("u",), []

    def advance(self, steps, *, outputs=None):
        taken = np.arange(1, steps + 1)
        rows = np.c_[(self.steps + taken) * self.time_step, self.values[0] + self.increment * taken]
        self.steps, self.values = self.steps + steps, self.values + self.increment * steps
        self.valid = outputs
        self.calls.append((steps, outputs))
        self.after(self, rows)
        return rows

    def probe_row(self):
        return np.array([self.steps * self.time_step, self.values[0]])

    def field(self, name):
        assert name in self.valid
        return self.values

    def get_state(self, name):
        return self.values

    def set_state(self, steps, state):
        self.steps, self.values, self.valid = steps, state["u/now"], ()


def run(directory, schedule, stepper=None, resume=False, cell=None):
    stepper, folder = stepper or Counter(), Folder(directory)
    subject = Subject(
        "count", MESH, {"first": ProbeColumns("u", ["first"])}, ("u",), (), lambda _: {}
    )
    summary = {"analysis": "transient", "time_step": 0.25, "limiting_cell": cell}
    recorder = Recorder(folder, subject, summary)
    with folder.claimed():
        if resume:
            recorder.resume(stepper, read_checkpoint(folder.checkpoint))
        else:
            recorder.begin(stepper.probe_row())
        time_loop(ExplicitIntegrator(stepper, recorder, schedule), recorder)
    return open_result(directory)


def test_a_row_a_step_and_fields_only_when_due(tmp_path):
    stepper = Counter()
    result = run(tmp_path, OutputSchedule(1000, fields_every=400), stepper)
    assert np.array_equal(result.times, 0.25 * np.arange(1001))
    assert np.array_equal(result.probes["first"], np.arange(1001))
    assert result.field_times.tolist() == [0, 100, 200, 250]
    assert np.array_equal(result.field("u", 1), CELLS + 400)
    assert np.array_equal(result.mesh.corners(), MESH.corners())
    assert sum(bool(outputs) for _, outputs in stepper.calls) == 3
    assert all(steps % 16 == 0 for steps, outputs in stepper.calls if not outputs)


def test_complex_values_come_back_complex(tmp_path):
    result = run(tmp_path, OutputSchedule(5), Counter(1 + 2j))
    assert np.array_equal(result.probes["first"], (1 + 2j) * np.arange(6))
    assert np.array_equal(result.field("u"), CELLS + 5 + 10j)
    assert result.last_row() == {"first": 5 + 10j}
    assert len(result.plot_probes().axes[0].lines) == 2
    assert result.plot_fields().axes[0].get_title().startswith("|u|")


def test_divergence_keeps_the_rows_and_fields_before_it(tmp_path):
    def diverge(counter, rows):
        if counter.steps > 25:
            raise Diverged("it blew up", 26, 0, rows[rows[:, 1] <= 25])

    with pytest.raises(Diverged):
        run(tmp_path, OutputSchedule(100, fields_every=10), Counter(after=diverge))
    result = open_result(tmp_path)
    assert (result.summary["status"], result.summary["steps"]) == ("diverged", 25)
    assert np.array_equal(result.probes["first"], np.arange(26))
    assert np.array_equal(result.field("u"), CELLS + 20)
    assert (tmp_path / "probes.png").exists()


@pytest.mark.parametrize("crash_at", [31, 41, 95])
def test_resuming_drops_what_came_after_the_checkpoint(tmp_path, crash_at):
    def crash(counter, rows):
        if counter.steps >= crash_at:
            raise MemoryError

    schedule = OutputSchedule(100, fields_every=20, checkpoint_every=30)
    run(tmp_path / "whole", schedule)
    with pytest.raises(MemoryError):
        run(tmp_path / "broken", schedule, Counter(after=crash))
    assert open_result(tmp_path / "broken").summary["status"] == "failed"
    (tmp_path / "broken/.checkpoint.h5.partial").write_text("half")
    run(tmp_path / "broken", schedule, resume=True)
    whole, resumed = (
        {path.name: path.read_bytes() for path in (tmp_path / name).rglob("*.*")}
        for name in ("whole", "broken")
    )
    assert whole.keys() == resumed.keys()
    assert {name for name in whole if whole[name] != resumed[name]} <= {
        "summary.json",
        "checkpoint.h5",
    }


def test_a_signal_waits_for_a_checkpoint_and_the_handler_is_restored(tmp_path):
    before = signal.getsignal(signal.SIGTERM)
    stepper = Counter(after=lambda *_: signal.raise_signal(signal.SIGTERM))
    with pytest.raises(Interrupted, match=f"SIGTERM at step {WHOLE_PASSES} of 100"):
        run(tmp_path, OutputSchedule(100), stepper)
    assert np.array_equal(read_state(tmp_path / "checkpoint.h5")["u/now"], CELLS + WHOLE_PASSES)
    assert signal.getsignal(signal.SIGTERM) is before


def test_checkpoints_are_also_written_by_the_clock(tmp_path, monkeypatch):
    def crash(counter, rows):
        if counter.steps > WHOLE_PASSES:
            raise MemoryError

    monkeypatch.setattr(march_module, "CHECKPOINT_SECONDS", -1)
    with pytest.raises(MemoryError):
        run(tmp_path, OutputSchedule(100), Counter(after=crash))
    assert read_checkpoint(tmp_path / "checkpoint.h5").steps == WHOLE_PASSES


def test_damage_to_a_checkpoint_never_gives_other_values(tmp_path):
    run(tmp_path, OutputSchedule(10))
    path = tmp_path / "checkpoint.h5"
    sound, record, refused = path.read_bytes(), read_checkpoint(path), 0
    for at in range(0, len(sound), 23):
        path.write_bytes(sound[:at] + bytes([sound[at] ^ 4]) + sound[at + 1 :])
        try:
            found = read_checkpoint(path), read_state(path)
        except InputError:
            refused += 1
        else:
            assert found[0] == record
            assert np.array_equal(found[1]["u/now"], CELLS + 10)
    assert refused > 20


def test_a_long_run_is_announced_once_with_its_cell(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(perf_counter=lambda: clock.now))
    graded = box_mesh([10, 10], [1.0, 1.0], lambda x, y: (x**4, y))
    short, long = (progress.Watch(graded, 0, last, 1e-9, 30) for last in (1000, 10**6))
    clock.now = 2.0
    with pytest.warns(DscgenWarning, match=r"(?s)6 hours.*cell 30 at \(5e-05, 0.35\).*0.0001 m"):
        long.reached(100)
    with warnings.catch_warnings(action="error"):
        long.reached(200)
        short.reached(100)


@pytest.mark.parametrize("rate", [3, 20, 200, 1e5])
def test_chunks_settle_on_whole_tiles_and_short_waits(rate):
    pace = Pace(columns=1)
    for _ in range(8):
        pace.observe(pace.steps, pace.steps / rate)
    assert pace.steps % WHOLE_PASSES == 0 or 2 * rate < WHOLE_PASSES
    assert 0.2 <= pace.steps / rate <= (0.5 if rate > 2 * WHOLE_PASSES else 2)


def test_round_off_does_not_cost_the_last_step():
    counts = np.random.default_rng(0).integers(1, 10**9, 1000).tolist()
    assert [steps_within(0.3, 0.3 / count) for count in counts] == counts
    assert steps_within(1.0, 0.3) == 3
