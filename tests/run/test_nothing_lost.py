"""Real processes, stopped by real signals and by files that cannot grow."""

import os
import pty
import resource
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest

from dscgen.run.driver import run_case
from dscgen.run.output.checkpoint import read_checkpoint, read_state
from dscgen.run.output.result import open_result

ENDLESS = f"steps = {10**12}"
TIMED = ("summary.json", "checkpoint.h5")


@contextmanager
def running(case, out, *options, largest_file=None, stderr=subprocess.PIPE):
    def prepare():
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # a background job inherits it ignored
        if largest_file:
            resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, largest_file))

    command = [sys.executable, "-m", "dscgen", "run", case, "-o", out, "--threads", "1", *options]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100", "PYTHONDONTWRITEBYTECODE": "1"}
    with subprocess.Popen(
        command, stderr=stderr, text=True, preexec_fn=prepare, env=environment
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(path, process, size=0):
    while not path.exists() or (size and path.stat().st_size < size):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.01)


def assert_resumes_exactly(case, tmp_path, contents, **settings):
    broken, whole = tmp_path / "out", tmp_path / "whole"
    path = case(time=f"steps = {read_checkpoint(broken / TIMED[1]).steps + 333}", **settings)
    run_case(path, broken, resume=True, threads=1)
    run_case(path, whole, threads=1)
    assert contents(broken, TIMED) == contents(whole, TIMED)
    ours, theirs = (read_state(folder / "checkpoint.h5") for folder in (broken, whole))
    assert ours.keys() == theirs.keys()
    assert all(np.array_equal(ours[name], theirs[name]) for name in ours)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_a_checkpoint(case, tmp_path, contents, number):
    out = tmp_path / "out"
    with running(case(time=ENDLESS), out) as process:
        wait_for(out / "probes.csv", process, size=200)
        process.send_signal(number)
        message = process.communicate()[1]
    assert process.returncode == 128 + number
    assert "--resume" in message and "Traceback" not in message
    assert len(open_result(out).times) == read_checkpoint(out / "checkpoint.h5").steps + 1
    assert_resumes_exactly(case, tmp_path, contents)


@pytest.mark.slow
def test_a_kill_while_writing_leaves_the_last_checkpoint(case, tmp_path, contents):
    out, output = tmp_path / "out", "checkpoint_every = 50\nevery = 130"
    with running(case(time=ENDLESS, output=output), out) as process:
        wait_for(out / "fields/step-00000260.vtu", process)
        wait_for(out / ".checkpoint.h5.partial", process)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    assert_resumes_exactly(case, tmp_path, contents, output=output)


@pytest.mark.slow
@pytest.mark.parametrize(("largest", "culprit"), [(3000, "checkpoint.h5"), (60_000, "probes.csv")])
def test_a_full_disk_leaves_the_last_checkpoint(case, tmp_path, contents, largest, culprit):
    out, output = tmp_path / "out", f"fields = []\ncheckpoint_every = {largest // 200}"
    run_case(case(time="steps = 20", output=output), out, threads=1)
    with running(case(time=ENDLESS, output=output), out, "--resume", largest_file=largest) as run:
        message = run.communicate()[1]
    assert run.returncode == 1
    assert f"{culprit}: cannot write" in message and "Traceback" not in message
    assert (out / "probes.csv").read_bytes().endswith(b"\n")
    assert_resumes_exactly(case, tmp_path, contents, output=output)


@pytest.mark.slow
def test_a_terminal_shows_progress_and_the_notice_of_a_long_run(case, tmp_path):
    screen, terminal = pty.openpty()
    shown = b""
    with running(case(time=ENDLESS), tmp_path / "out", stderr=terminal):
        os.close(terminal)
        while not all(words in shown for words in (b"cells/s", b"left", b"limited by cell")):
            shown += os.read(screen, 4096)  # raises if the run ends
            assert len(shown) < 30_000
    os.close(screen)
    assert b"warning: this run will take about" in shown
