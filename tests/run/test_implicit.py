"""Cases that are run by implicit steps, the choice of the method, and the balance."""

import numpy as np
import pytest

from dscgen import read_case, run_case
from dscgen.run import implicit
from dscgen.run.recorder import Recorder
from dscgen.solvers.implicit import choice
from dscgen.support.errors import DscgenWarning, InputError

IMPLICIT = 'end = 1.0\nmethod = "implicit"'


def test_steps_land_on_the_output_times(case, tmp_path):
    output = "every = 0.3\nprobes_every = 0.25"
    result = run_case(case(time=IMPLICIT, output=output), tmp_path / "out")
    assert result.summary["method"] == "implicit"
    assert result.times.tolist() == [0, 0.25, 0.5, 0.75, 1]
    assert result.field_times.tolist() == [0, 0.3, 0.6, 0.9, 1]


@pytest.mark.slow
def test_it_agrees_with_the_cycle_and_both_balance(case, tmp_path):
    ours, cycle = (
        run_case(case(time=time, wall=1), tmp_path / name)
        for name, time in (("implicit", IMPLICIT), ("explicit", "end = 1.0"))
    )
    assert cycle.summary["method"] == "explicit"
    assert ours.field("T") == pytest.approx(cycle.field("T"), abs=1e-3)
    assert ours.field("q") == pytest.approx(cycle.field("q"), abs=2e-3)
    for result in (ours, cycle):
        total = result.summary["balance"]["heat"]["total"]
        assert total["stored"] == pytest.approx(result.field("T") @ result.mesh.volumes())
        assert (total["in"], total["out"]) == pytest.approx((total["stored"], 0), abs=1e-9)


@pytest.mark.parametrize("output", ["", "balance = true"])
def test_a_long_run_gives_its_totals_if_asked(output, case, tmp_path, monkeypatch):
    monkeypatch.setattr("dscgen.run.transient._MOST_ACCOUNTED", {"steps": 0})
    result = run_case(case(wall=1, output=output), tmp_path / "out", backend="interpreter")
    total = result.summary["balance"]["heat"]["total"]
    assert total["in"] == (pytest.approx(total["stored"], rel=1e-9) if output else None)


def test_given_steps_are_rows(case, tmp_path):
    path = case(time='steps = 4\nstep = 0.5\nmethod = "implicit"')
    assert run_case(path, tmp_path / "out").times.tolist() == [0, 0.5, 1, 1.5, 2]


@pytest.mark.slow
def test_explicit_rows_are_thinned_but_for_the_last(case, tmp_path, monkeypatch):
    whole = run_case(case(), tmp_path / "whole")
    for limit in (0, np.inf):
        monkeypatch.setattr("dscgen.run.transient._MOST_ACCOUNTED", {"steps": limit})
        thinned = run_case(case(output="probes_every = 20"), tmp_path / str(limit))
        assert np.array_equal(thinned.probes["middle"], whole.probes["middle"][[0, 20, 40, 50]])


@pytest.mark.slow
@pytest.mark.parametrize("time", [IMPLICIT, "end = 1.0"])
def test_a_resumed_run_is_the_unbroken_one(time, case, tmp_path, monkeypatch):
    path = case(time=time, conductivity='"1 + T/9"', output="checkpoint_every = 0.25")
    whole, save = run_case(path, tmp_path / "whole"), Recorder.save_checkpoint

    def save_and_crash(recorder, stepper):
        save(recorder, stepper)
        raise MemoryError

    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr(Recorder, "save_checkpoint", save_and_crash)
        run_case(path, tmp_path / "out")
    path.write_text(path.read_text().replace('method = "implicit"', ""))
    resumed = run_case(path, tmp_path / "out", resume=True)
    assert resumed.summary["method"] == whole.summary["method"]
    assert np.array_equal(resumed.probes["middle"], whole.probes["middle"])
    totals = [result.summary["balance"]["heat"]["total"] for result in (resumed, whole)]
    assert totals[0] == pytest.approx(totals[1], rel=1e-9)


@pytest.mark.slow
def test_a_finished_run_goes_further_but_keeps_its_method(case, tmp_path):
    run_case(case(time=IMPLICIT), tmp_path / "out")
    for time, refusal in [
        ('end = 2.0\nmethod = "explicit"', "began with implicit steps"),
        ("end = 2.0\ntolerance = 1e-4", "other tolerance"),
        ("end = 0.5", "the checkpoint is at 1 s"),
    ]:
        with pytest.raises(InputError, match=refusal):
            run_case(case(time=time), tmp_path / "out", resume=True)
    result = run_case(case(time="end = 2.0"), tmp_path / "out", resume=True)
    assert (result.summary["method"], result.times[-1]) == ("implicit", 2)
    assert (np.diff(result.times) > 0).all()


def test_auto_takes_implicit_steps_for_a_long_run_only(case, tmp_path):
    summary = run_case(case(time="end = 1e4", wall=1), tmp_path / "out").summary
    assert summary["method"] == "implicit"
    assert summary["explicit_steps"] > 1e4 * summary["steps"]
    assert choice.costs_of(read_case(case()).problem, 10.0) is None


def test_auto_goes_back_to_the_cycle_if_its_estimate_was_wrong(case, tmp_path, monkeypatch):
    monkeypatch.setattr(choice, "costs_of", lambda *_: implicit.Costs(1000, 3))
    with pytest.warns(DscgenWarning, match="starts again with explicit steps"):
        result = run_case(case(time="end = 1.0"), tmp_path / "out")
    assert result.summary["method"] == "explicit"
    assert len(result.times) == result.summary["steps"] + 1
