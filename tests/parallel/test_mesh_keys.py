import numpy as np
import pytest

from dscgen.cli.main import main

CASE = """
scheme = "heat"
time = {{ steps = 60 }}
initial = {{ T = "x * y" }}
material = [{{ conductivity = 1, heat_capacity = 1 }}]
boundary = [{{ where = "x > 1.1", kind = "temperature", value = 3 }}]
probe = [{{ name = "T", field = "T", at = [0.9, 0.3] }}]
output = {{ fields = [] }}
constants = {{ edge = 1.5 }}
[mesh]
refine = 2
axisymmetric = true
{}
"""
GRADED = (
    "x = { breaks = [0, 1, 2], cells = [3, 4], grading = [0.5, 1] }\ny = [0, 0.2, 0.5, 0.7, 1]\n"
)
REMOVE = 'remove = "x > edge and y > 0.5"'


@pytest.mark.slow
@pytest.mark.parametrize("keys", [GRADED, GRADED + REMOVE, 'file = "a.inp"\n' + REMOVE])
def test_changed_meshes_give_the_same_on_three_ranks(mpiexec, tmp_path, keys):
    (tmp_path / "a.inp").write_text(
        "*NODE\n1,0,0\n2,2,0\n3,2,1\n4,0,1\n*ELEMENT,TYPE=CPS3\n1,1,2,3\n2,1,3,4\n"
        "*SURFACE,NAME=S\n1,S1\n"
    )
    (case := tmp_path / "a.toml").write_text(CASE.format(keys))
    assert main(["run", str(case), "-o", str(tmp_path / "one")]) == 0
    if "file" in keys:
        assert main(["partition", str(case), "-n", "3"]) == 0
    done = mpiexec(3, "-m", "dscgen", "run", case, "-o", tmp_path / "three")
    assert done.returncode == 0 and "older than" not in done.stderr, done.stderr
    one, three = (
        np.loadtxt(tmp_path / name / "probes.csv", delimiter=",", skiprows=1)
        for name in ("one", "three")
    )
    assert np.ptp(one[:, -1]) > 1e-5 and np.allclose(one, three, rtol=1e-11, atol=0)
