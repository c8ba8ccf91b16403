"""Files of format version 1 must open in every later release."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from dscgen.run.driver import run_case
from dscgen.run.output.checkpoint import read_checkpoint, read_state
from dscgen.run.output.probes import ProbeTable
from dscgen.run.output.result import open_result
from dscgen.support.errors import InputError

STORED = Path(__file__).parent / "results_1" / "results"


def test_a_stored_result_opens():
    result = open_result(STORED)
    assert np.array_equal(result.times, np.arange(9) / 16)
    assert np.allclose(result.probes["middle"], 10 + 3 * result.times)
    assert result.field_times.tolist() == [0, 0.5]
    assert np.allclose([result.field("T", 0), result.field("T")], [[10], [11.5]])
    assert np.allclose(result.mesh.volumes(), 0.5)
    assert result.plot_fields().axes[0].get_title() == "T, t = 0.5 s"


def test_a_stored_checkpoint_opens_and_fits_its_probes(tmp_path):
    checkpoint = read_checkpoint(STORED / "checkpoint.h5")
    assert (checkpoint.steps, checkpoint.time_step) == (8, 1 / 16)
    assert checkpoint.identity["scheme"] == "heat"
    assert [snapshot.time for snapshot in checkpoint.snapshots] == [0, 0.5]
    state = read_state(STORED / "checkpoint.h5")
    assert len(state) == 5 and all(values.shape == (6,) for values in state.values())
    table = ProbeTable(Path(shutil.copy(STORED / "probes.csv", tmp_path)))
    table.rewind(checkpoint.probes)
    assert table.path.read_bytes() == (STORED / "probes.csv").read_bytes()


@pytest.mark.slow
def test_a_stored_run_resumes(tmp_path):
    case = Path(shutil.copytree(STORED.parent, tmp_path / "copy")) / "case.toml"
    case.write_text(case.read_text().replace("steps = 8", "steps = 16"))
    result = run_case(case, case.with_name("results"), resume=True)
    assert np.array_equal(result.times, np.arange(17) / 16)
    assert np.allclose(result.probes["middle"], 10 + 3 * result.times, rtol=1e-13)


@pytest.mark.parametrize(("version", "complaint"), [(2, "Upgrade"), (None, "did not write")])
def test_other_formats_are_refused(tmp_path, version, complaint):
    (tmp_path / "summary.json").write_text(json.dumps({"format_version": version}))
    with pytest.raises(InputError, match=complaint):
        open_result(tmp_path)
