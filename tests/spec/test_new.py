import json
import math
from pathlib import Path

import pytest

from dscgen.cli.main import main
from dscgen.mesh import box_mesh
from dscgen.spec import load_scheme
from dscgen.verify import verify


@pytest.mark.slow
def test_the_new_spec_verifies_and_its_case_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["new", "work/soak"]) == 0
    assert "dscgen run work/soak.toml" in capsys.readouterr().out
    assert load_scheme("work/soak.py").name == "soak"
    assert verify("work/soak.py", box_mesh([3, 2], [1, 1]), backend="interpreter")
    assert main(["run", "work/soak.toml", "-o", "out"]) == 0
    far = float((tmp_path / "out/probes.csv").read_text().rpartition(",")[2])
    assert far == pytest.approx(1 / math.cosh(1), abs=5e-4)


@pytest.mark.parametrize("name", ["my-scheme", "2d", "class", "scheme", "sum", "mine"])
def test_nothing_is_written_or_lost_under_a_bad_name(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.toml").write_text("precious")
    assert main(["new", name]) == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_generate_writes_the_files_that_it_names(tmp_path, capsys):
    assert main(["generate", "tlm_shunt", "-o", str(tmp_path / "c"), "--json"]) == 0
    files = [Path(name) for name in json.loads(capsys.readouterr().out)["files"]]
    assert {".c", ".h"} <= {path.suffix for path in files}
    assert sorted(files) == sorted((tmp_path / "c").iterdir())
