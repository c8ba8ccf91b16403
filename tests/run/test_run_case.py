"""Whole runs, on compiled kernels."""

import csv

import h5py
import numpy as np
import pytest

from dscgen.run.driver import run_case
from dscgen.run.output.folder import Folder
from dscgen.run.output.result import open_result
from dscgen.support.errors import Diverged, DscgenWarning, InputError, RunError

TIMED = ("summary.json", "checkpoint.h5")


def warmed_slab(x, t):
    """The series for a unit slab at zero, held at one at x = 0 and insulated at x = 1."""
    k = np.pi * (np.arange(200)[:, None] + 0.5)
    return 1 - (2 / k * np.sin(k * x) * np.exp(-(k**2) * t)).sum(axis=0)


@pytest.mark.slow
def test_the_files_hold_the_solution(case, tmp_path):
    out, name = tmp_path / "a" / "b", 'θ, "<a&b>" $x^$'
    run_case(case(time="end = 0.3", wall=1, probe=name, output="every = 0.1"), out)
    result = open_result(out)
    summary, late = result.summary, result.times > 0.05
    assert np.allclose(result.times, summary["time_step"] * np.arange(summary["steps"] + 1))
    assert 0.3 - summary["time_step"] < result.times[-1] <= 0.3 + 1e-12
    assert np.abs(result.probes[name] - warmed_slab(0.5, result.times))[late].max() < 5e-3
    assert result.field_times[[0, 1, -1]] == pytest.approx([0, 0.1, 0.3], abs=summary["time_step"])
    for index in (1, -1):
        exact = warmed_slab(result.mesh.centres()[:, 0], result.field_times[index])
        assert np.abs(result.field("T", index) - exact).max() < 5e-3
    with (out / "probes.csv").open(encoding="utf-8", newline="") as file:
        assert next(csv.reader(file)) == ["t", name]
    assert (summary["cells"], summary["ranks"], summary["status"]) == (120, 1, "finished")
    assert {"stepping_seconds", "setup_seconds", "versions"} <= summary.keys()
    assert {path.name for path in out.glob("*.png")} == {"probes.png", "fields.png"}


def test_pictures_can_be_left_out(case, tmp_path):
    result = run_case(case(output="pictures = false"), tmp_path / "out", backend="interpreter")
    assert result.summary["status"] == "finished" and len(result.field_times)
    assert not list(tmp_path.glob("out/*.png"))


def test_a_steady_run_has_one_row(case, tmp_path):
    result = run_case(case(time="steady = true", wall=2), tmp_path / "out")
    assert result.probes["middle"] == pytest.approx([2])
    assert result.field("T") == pytest.approx(np.full(120, 2))


def test_a_frequency_run_has_one_complex_row(case, tmp_path):
    result = run_case(case(time="frequency = 0.5", wall=1), tmp_path / "out")
    k = np.sqrt(1j * np.pi)
    assert (tmp_path / "out/probes.csv").read_text().startswith("t,middle.re,middle.im\n")
    assert result.probes["middle"] == pytest.approx([np.cosh(k / 2) / np.cosh(k)], abs=1e-2)
    exact = np.cosh(k * (1 - result.mesh.centres()[:, 0])) / np.cosh(k)
    assert result.field("T") == pytest.approx(exact, abs=1e-2)


def test_wall_outputs_are_saved_when_named(case, tmp_path):
    output = 'fields = ["heat_flux"]\nevery = 5'
    run_case(case(time="steps = 5", bend=0, wall=1, output=output), tmp_path / "out")
    path = case(time="steps = 10", bend=0, wall=1, output=output)
    result = run_case(path, tmp_path / "out", resume=True)
    mesh = result.mesh
    heated = np.isin(mesh.boundary_faces, mesh.boundaries["xmin"])
    assert (tmp_path / "out/walls.pvd").read_text().count("walls-") == 3
    assert np.array_equal(np.abs(result.wall_field("heat_flux")) > 1e-9, heated)


def test_no_fields_are_written_if_none_are_wanted(case, tmp_path, contents):
    result = run_case(case(output="fields = []"), tmp_path / "out")
    assert contents(tmp_path / "out").keys() == {"probes.csv", "probes.png", *TIMED}
    with pytest.raises(InputError, match="no fields were saved"):
        result.field("T")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dscgen.DscgenWarning")
def test_an_unstable_step_is_refused_and_diverges_when_forced(case, tmp_path):
    path, out = case(time="steps = 100000\nstep = 0.02"), tmp_path / "out"
    with pytest.raises(RunError) as refusal:
        run_case(path, out)
    assert not isinstance(refusal.value, Diverged)
    assert not out.exists()
    with pytest.raises(Diverged):
        run_case(path, out, force=True)
    result = open_result(out)
    assert result.summary["status"] == "diverged"
    assert 1 < len(result.times) == result.summary["steps"] + 1 < 10000


@pytest.mark.slow
def test_results_are_replaced_only_when_asked_and_other_files_never(case, tmp_path, contents):
    out = tmp_path / "out"
    (out / "fields").mkdir(parents=True)
    mine = {out / "notes.png": b"mine", out / "fields/own.vtu": b"mine too"}
    for path, text in mine.items():
        path.write_bytes(text)
    run_case(case(output="every = 10"), out)
    before = contents(out)
    with pytest.raises(InputError, match=r"earlier results.*--overwrite"):
        run_case(case(), out)
    with pytest.raises(InputError, match="conductivity"):
        run_case(case(conductivity=-1), out, overwrite=True)
    with Folder(out).claimed(), pytest.raises(InputError, match="another run is writing"):
        run_case(case(), out, overwrite=True)
    assert contents(out) == before
    assert len(run_case(case(time="steps = 7"), out, overwrite=True).times) == 8
    assert contents(out / "fields").keys() == {"own.vtu", "step-00000007.vtu"}
    assert {path: path.read_bytes() for path in mine} == mine


@pytest.mark.slow
@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_a_finished_run_goes_on_to_a_later_end(case, tmp_path, contents, precision):
    def until(steps):
        return case(time=f"steps = {steps}", output="every = 37", precision=precision)

    run_case(until(100), tmp_path / "whole")
    run_case(until(37), tmp_path / "parts", threads=1)
    for _ in range(2):  # the second time there is nothing left to do
        run_case(until(100), tmp_path / "parts", resume=True, threads=2)
        assert contents(tmp_path / "parts", TIMED) == contents(tmp_path / "whole", TIMED)


@pytest.mark.slow
def test_a_checkpoint_of_another_case_is_refused(case, tmp_path, contents):
    out = tmp_path / "out"
    run_case(case(), out)
    before = contents(out)
    for change, complaint in [
        ({"scheme": "heat_hein"}, "scheme 'heat', not 'heat_hein'"),
        ({"bend": 0.031}, "another mesh"),
        ({"cells": [10, 12]}, "another mesh"),
        ({"precision": "float32"}, "precision"),
        ({"conductivity": 0.9}, "other materials"),
        ({"wall": '"1 + sin(4*t)"'}, "other boundaries"),
        ({"initial": 1.0}, "other initial values"),
        ({"at": [0.501, 0.5]}, "other probes"),
        ({"time": "steps = 60\nstep = 1e-5"}, "step"),
        ({"time": "steps = 49"}, "checkpoint is at step 50"),
    ]:
        with pytest.raises(InputError, match=complaint):
            run_case(case(**change), out, resume=True)
        assert contents(out) == before


@pytest.mark.slow
def test_newer_and_broken_checkpoints_are_refused(case, tmp_path):
    out = tmp_path / "out"
    with pytest.raises(InputError, match="no checkpoint"):
        run_case(case(), out, resume=True)
    run_case(case(), out)
    with h5py.File(out / "checkpoint.h5", "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match="format version 99"):
        run_case(case(), out, resume=True)
    (out / "checkpoint.h5").write_bytes((out / "checkpoint.h5").read_bytes()[:2000])
    with pytest.raises(InputError, match="damaged"):
        run_case(case(), out, resume=True)


@pytest.mark.slow
def test_a_run_cut_off_before_its_first_checkpoint_starts_again(case, tmp_path, contents):
    folder = Folder(tmp_path / "out")
    summary = run_case(case(), folder.path).summary
    whole = contents(folder.path, TIMED)
    folder.checkpoint.unlink()
    with pytest.raises(InputError, match="no checkpoint"):
        run_case(case(), folder.path, resume=True)
    folder.write_summary({**summary, "status": "running"})
    with pytest.warns(DscgenWarning, match="starts again"):
        run_case(case(), folder.path, resume=True)
    assert contents(folder.path, TIMED) == whole
