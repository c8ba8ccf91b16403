"""What the cache holds of a shipped scheme stands in for running its file."""

import shutil
import subprocess
import sys

import pytest

from dscgen import Problem, box_mesh, load_scheme
from dscgen.pipeline import model_of
from dscgen.spec import loading
from dscgen.support.resources import shipped

RUN = """
import sys
from dscgen import Problem, Simulation, box_mesh, choose_step

problem = Problem("tlm_shunt", box_mesh([5, 4], [5, 4])).with_initial(U="x * y")
simulation = Simulation(problem, choose_step(problem).time_step, backend="interpreter")
simulation.advance(3)
print("sympy" in sys.modules, simulation.field("U").tolist())
"""


@pytest.mark.slow
def test_a_second_run_gives_the_same_without_sympy(tmp_path, monkeypatch):
    monkeypatch.setenv("DSCGEN_CACHE", str(tmp_path))
    cold, warm = (subprocess.check_output([sys.executable, "-c", RUN], text=True) for _ in "12")
    assert cold.startswith("True [") and warm == cold.replace("True", "False")


def test_an_edited_spec_is_run_again(tmp_path, monkeypatch):
    shutil.copytree(shipped("specs"), tmp_path, dirs_exist_ok=True)
    monkeypatch.setattr(loading, "shipped", lambda _: tmp_path)

    def equations():
        return model_of(Problem(load_scheme("tlm_shunt"), box_mesh([2, 2], [1, 1]))).fingerprint

    before, path = equations(), tmp_path / "tlm_shunt.py"
    path.write_text(path.read_text() + '\n    s.output("twice", 2 * s["U"].n[new])\n')
    assert equations() != before
