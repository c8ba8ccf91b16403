import json
from pathlib import Path

import pytest

from dscgen.cli.main import main
from dscgen.support.resources import shipped

CASES = Path(__file__).parents[1] / "cases"

CASE = """
scheme = "heat"
mesh = { cells = [8, 8], size = [8, 8] }
time = { end = 9.5 }
material = [{ conductivity = 1, heat_capacity = 1 }]
"""


def stability(capsys, *words):
    status = main(["stability", *map(str, words), "--json"])
    return status, json.loads(capsys.readouterr().out)


def test_a_scheme_alone(capsys):
    status, report = stability(capsys, "maxwell")
    assert (status, report["verdict"], report["limiting_cell"]) == (0, "proven", 0)
    assert report["time_step"] == pytest.approx(0.5 / 299792458, rel=1e-13)
    assert report["formulas"] == {"3-D": "h*Min(eps_r, mu_r)/599584916"}
    assert set(report["walls"].values()) == {"proven"}


def test_a_nonlinear_scheme_is_searched(capsys):
    assert main(["stability", "reaction_diffusion"]) == 0
    text = capsys.readouterr().out
    assert "estimated:" in text
    assert "R is not passive" in text


def test_a_case_and_a_given_step(tmp_path, capsys):
    case = tmp_path / "case.toml"
    case.write_text(CASE)
    status, report = stability(capsys, case)
    assert (status, report["verdict"], report["time_step"]) == (0, "proven", pytest.approx(0.2375))
    status, report = stability(capsys, case, "--step", 0.3)
    assert (status, report["verdict"], report["smaller_step_helps"]) == (1, "unstable", True)


@pytest.mark.parametrize("words", [["haet"], ["absent.toml"], ["heat", "--step", "-1"]])
def test_bad_input(words, capsys):
    assert main(["stability", *words]) == 2
    assert "dscgen: error:" in capsys.readouterr().err


def test_kershaw_with_the_papers_scheme_is_refused(tmp_path, capsys):
    text = (CASES / "kershaw.toml").read_text()
    text = text.replace('scheme = "heat"', 'scheme = "heat_hein"')
    case = tmp_path / "case.toml"
    case.write_text(text.replace("kershaw.vtk", (CASES / "kershaw.vtk").as_posix()))
    status, report = stability(capsys, case)
    assert (status, report["verdict"], report["smaller_step_helps"]) == (1, "unstable", False)
    assert report["growth"] == pytest.approx(1.73, abs=0.005)
    assert main(["run", str(case), "-o", str(tmp_path / "out")]) == 1
    assert "no time step is stable" in capsys.readouterr().err
    assert not (tmp_path / "out/probes.csv").exists()


@pytest.mark.slow
def test_the_parts_of_a_coupled_case_are_judged_alone(capsys):
    status, report = stability(capsys, shipped("examples") / "microwave_heating.toml")
    assert (status, report["verdict"]) == (0, "estimated")
    assert len(report["parts"]) == 2
    assert report["time_step"] == min(part["time_step"] for part in report["parts"].values())
