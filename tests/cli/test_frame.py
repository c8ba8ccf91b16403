"""Exit statuses, messages and JSON, and the commands list, mesh and run."""

import json
import subprocess
import sys
import warnings

import meshio
import numpy as np
import pytest

from dscgen import __version__
from dscgen.cli import list as list_command
from dscgen.cli.main import COMMANDS, main
from dscgen.cli.report import Report
from dscgen.mesh import box_mesh
from dscgen.support.errors import DscgenWarning, RunError, SpecError
from dscgen.support.resources import shipped

CASE = """
scheme = "heat"
mesh = { file = "plate.vtk" }
time = { steps = 20 }
material = [{ conductivity = 1, heat_capacity = 2, power = 6 }]
probe = [{ name = "middle", field = "T", at = [0.5, 1] }]
"""


@pytest.fixture
def dscgen(capsys, tmp_path, monkeypatch):
    """Runs a command in a folder that holds a mesh and a case."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("DSCGEN_TRACEBACK", raising=False)
    points, nodes = box_mesh([4, 5], [1.0, 2.0]).points_and_cells()
    meshio.write_points_cells("plate.vtk", np.pad(points, ((0, 0), (0, 1))), {"quad": nodes})
    (tmp_path / "case.toml").write_text(CASE)
    return lambda line: (main(line.split()), *capsys.readouterr())


def test_help_and_version_import_no_heavy_library():
    for option, expected in (("--help", COMMANDS), ("--version", [__version__])):
        command = [sys.executable, "-X", "importtime", "-m", "dscgen", option]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
        assert all(word in done.stdout for word in expected)
        assert "dscgen.support.errors" in imported
        assert not imported & {"numpy", "sympy", "scipy", "matplotlib", "h5py", "meshio", "rich"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("", "COMMAND"),
        ("rnu", "Did you mean 'run'?"),
        ("run case.toml", "-o/--output"),
        ("run case.toml -o out --threads 0", "above zero"),
        ("run case.toml -o out --resume --overwrite", "not allowed with"),
        ("run absent.toml -o out", "absent.toml"),
        ("run case.toml -o case.toml", "cannot make the directory"),
        ("mesh absent.msh", "absent.msh"),
        ("mesh plate.vtk --draw plate.vtk", ".png"),
        ("mesh plate.vtk --draw absent/plate.png", "absent/plate.png"),
    ],
)
def test_bad_input_exits_with_2_and_a_short_message(dscgen, tmp_path, line, complaint):
    status, out, err = dscgen(line)
    assert (status, out) == (2, "")
    assert complaint in err and len(err.splitlines()) <= 3
    assert {path.name for path in tmp_path.iterdir()} == {"case.toml", "plate.vtk"}


@pytest.mark.parametrize(
    ("error", "status"),
    [(SpecError("why"), 2), (RunError("why"), 1), (KeyError("why"), 1), (KeyboardInterrupt(), 130)],
)
def test_each_kind_of_error_has_its_status(dscgen, monkeypatch, error, status):
    def fail(arguments):
        raise error

    monkeypatch.setattr(list_command, "execute", fail)
    found, _, err = dscgen("list")
    assert found == status
    assert err.startswith("dscgen: ") and str(error) in err


def test_a_failed_check_prints_strict_json_and_plain_warnings(dscgen, monkeypatch):
    def check(arguments):
        warnings.warn("a doubt", DscgenWarning, stacklevel=1)
        return Report("", {"errors": np.array([1, np.nan]), "ok": np.False_}, passed=False)

    monkeypatch.setattr(list_command, "execute", check)
    for line in ("list --json", "--json list"):
        status, out, err = dscgen(line)
        assert (status, err) == (1, "dscgen: warning: a doubt\n")
        assert json.loads(out) == {"errors": [1, None], "ok": False}


def test_list_names_every_shipped_scheme(dscgen):
    schemes = json.loads(dscgen("list --json")[1])["schemes"]
    assert schemes.keys() == {path.stem for path in shipped("specs").glob("[!_]*.py")}
    assert all(schemes.values())
    assert schemes["heat"] in dscgen("list")[1]


@pytest.mark.slow
def test_mesh_measures_and_draws(dscgen, tmp_path):
    found = json.loads(dscgen("mesh plate.vtk --scale 10 --json")[1])
    assert (found["cells"], found["dimension"], found["volume"]) == (20, 2, pytest.approx(200))
    assert dscgen("mesh plate.vtk --draw plate.png")[0] == 0
    assert (tmp_path / "plate.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_run_reports_its_probes_and_is_quiet_off_a_terminal(dscgen, tmp_path):
    status, out, err = dscgen("run case.toml -o out --json")
    summary = json.loads(out)
    assert (status, err) == (0, "")
    assert summary == json.loads((tmp_path / "out/summary.json").read_text())
    assert dscgen("run case.toml -o out")[0] == 2
    out = dscgen("run case.toml -o out --overwrite --backend interpreter")[1]
    heated = 6 / 2 * 20 * summary["time_step"]
    assert float(out.partition("middle")[2].split()[0]) == pytest.approx(heated)


@pytest.mark.slow
def test_a_warm_run_draws_without_matplotlib(dscgen, tmp_path):
    line = "run case.toml -o out --overwrite --backend interpreter"
    assert dscgen(line)[0] == 0
    command = [sys.executable, "-X", "importtime", "-m", "dscgen", *line.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "PIL" in imported and not imported & {"matplotlib", "sympy", "unittest"}
    assert {path.name for path in tmp_path.glob("out/*.png")} == {"fields.png", "probes.png"}
