import signal
import subprocess
import sys

import numpy as np
import pytest

from dscgen.run.driver import run_case
from dscgen.solvers.ports.sweep import Sweep
from dscgen.support.errors import DscgenWarning, InputError

DUCT = """
scheme = "acoustics"
mesh = { cells = [40, 4], size = [1, 0.1] }
material = [{ density = 1, sound_speed = 1 }, { where = "abs(x - 0.5) < 0.1", density = 4 }]
"""
PORTS = 'port = [{ region = "xmin" }, { region = "xmax" }]\n'
BAND = "time = { frequencies = [0.4, 0.6, 0.8] }\n"
PROBE = 'probe = [{ name = "out", field = "outflow", region = "xmax" }]\n'


@pytest.fixture
def run(tmp_path):
    def run(text, folder="out", **options):
        (tmp_path / "case.toml").write_text(DUCT + text)
        return run_case(tmp_path / "case.toml", tmp_path / folder, threads=1, **options)

    return run


def test_probes_of_a_sweep_agree_with_its_network(run):
    result = run(PORTS + BAND + PROBE)
    assert result.times.tolist() == [0.4, 0.6, 0.8]
    passed = abs(result.network.s[:, 1, 0]) ** 2
    assert 0.1 * result.probes["out"].real == pytest.approx(passed, abs=1e-4)
    assert result.summary["network"]["settled"]
    assert (result.directory / "network.png").exists()


@pytest.mark.slow
def test_a_small_sweep_with_a_warm_cache_imports_no_large_library(tmp_path):
    guide = 'scheme = "maxwell"\nmesh = { cells = [10, 10, 1], size = [0.02, 0.02, 0.002] }\n'
    (tmp_path / "case.toml").write_text(guide + PORTS + "time = { frequencies = [9e9, 1e10] }")
    command = [sys.executable, "-X", "importtime", "-m", "dscgen", "run", tmp_path / "case.toml"]
    command += ["-o", tmp_path / "out", "--overwrite", "--threads=1"]
    for _ in ("cold", "warm"):
        log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.split()[-1] for line in log.splitlines()}
    large = {"sympy", "scipy", "matplotlib", "jinja2", "h5py", "cffi", "importlib.metadata"}
    assert imported & {"numpy", *large} == {"numpy"}


def test_a_sweep_without_ports_gives_a_row_for_each_frequency(run):
    fed = 'boundary = [{ region = "xmin", kind = "matched", incident = 1 }]\n'
    result = run(fed + BAND + 'probe = [{ name = "p", field = "wall_pressure", region = "xmin" }]')
    assert abs(result.probes["p"] - 1) == pytest.approx([1, 1, 1], abs=1e-6)  # all is reflected


def test_one_frequency_gives_the_same_network_and_overwrites_the_other(run):
    swept = run(PORTS + BAND).network
    single = run(PORTS + "time = { frequency = 0.6 }", overwrite=True)
    assert single.network.s[0] == pytest.approx(swept.s[1], abs=2e-5)
    assert single.summary["ports"][0]["incident_power"] == pytest.approx(1)
    modes = run("time = { modes = 2 }", overwrite=True)
    assert len(modes.modes["frequency"]) == len(modes.field_times) == 2
    assert not list(modes.directory.glob("network*"))


def test_an_interrupted_sweep_resumes_bit_for_bit(run, monkeypatch):
    whole, advance = run(PORTS + BAND, "whole"), Sweep.advance

    def interrupted(sweep, steps):
        advance(sweep, min(steps, 50))
        if len(sweep.changes) == 1 and sweep.steps > 0.8 * whole.summary["steps"]:
            signal.raise_signal(signal.SIGTERM)

    with monkeypatch.context() as patch:
        patch.setattr(Sweep, "advance", interrupted)
        with pytest.raises(KeyboardInterrupt, match="run 2 of 2"):
            run(PORTS + BAND)
    with pytest.raises(InputError, match="other frequencies"):
        run(PORTS + BAND.replace("0.6", "0.7"), resume=True)
    resumed = run(PORTS + BAND, resume=True)
    assert np.array_equal(resumed.network.s, whole.network.s)
    assert resumed.summary["steps"] == whole.summary["steps"]


def test_a_long_pulse_is_taken_in_short_pieces(run, monkeypatch):
    advance = Sweep.advance

    def interrupted(sweep, steps):
        advance(sweep, steps)
        assert sweep.steps == 1 + steps
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(Sweep, "advance", interrupted)
    with pytest.raises(KeyboardInterrupt, match="run 1 of 2"):
        run(PORTS + "time = { frequencies = [1e-5, 2e-5] }")


@pytest.mark.parametrize(
    ("text", "where"),
    [(PORTS + "time = { frequencies = [0.6] }", "run 1 of 2"), (PORTS + BAND + PROBE, "0 of 3")],
)
def test_a_signal_drops_a_solve_which_is_then_begun_anew(run, monkeypatch, text, where):
    def interrupted(*_):
        signal.raise_signal(signal.SIGTERM)
        pytest.fail("the solve went on")

    with monkeypatch.context() as patch:
        patch.setattr("dscgen.solvers.harmonic._by_stepping", interrupted)
        with pytest.raises(KeyboardInterrupt, match=where):
            run(text)
    assert np.array_equal(run(text, resume=True).network.s, run(text, "whole").network.s)


def test_a_frequency_far_too_low_is_solved_for_only_if_that_is_quick(run, monkeypatch):
    with pytest.warns(DscgenWarning, match="in hertz"):
        assert run(PORTS + "time = { frequency = 1e-7 }").summary["status"] == "finished"
    monkeypatch.setattr("dscgen.solvers.harmonic._MOST_FILL", 0)
    piston = 'boundary = [{ region = "xmin", kind = "rigid", velocity = 1 }]\n'
    with pytest.warns(DscgenWarning), pytest.raises(InputError, match="in hertz"):
        run(piston + "time = { frequency = 1e-9 }", "closed")


def test_a_shift_longer_than_the_mesh_gets_a_warning(run):
    with pytest.warns(DscgenWarning, match="port 2: shift = 50 .* in metres"):
        run(PORTS.replace('"xmax"', '"xmax", shift = 50') + BAND)


def test_a_run_killed_while_setting_up_starts_again(run, tmp_path):
    (tmp_path / "out").mkdir()
    with pytest.warns(DscgenWarning, match="starts again"):
        assert run("time = { steps = 5 }", resume=True).summary["steps"] == 5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PORTS + "time = { frequencies = [1e-9, 2e-9] }", "Frequencies are in hertz"),
        (PORTS + "time = { steps = 5 }", "ports need frequencies"),
        ("time = { modes = 1 }\nfar_field = [{ frequency = 1 }]", "sources that swing"),
        ("time = { frequency = 1 }\nfar_field = [{ frequency = 1 }]", "solid mesh"),
    ],
)
def test_tables_that_a_run_cannot_use_are_refused(run, text, message):
    with pytest.raises(InputError, match=message):
        run(text)
