import pytest

from dscgen.run.driver import run_case
from dscgen.run.output.result import open_result

DUCT = """
scheme = "acoustics"
mesh = { cells = [16, 40], size = [0.4, 1] }
material = [{ density = 1, sound_speed = 1 }, { where = "y > 0.6", density = 2 }]
"""
SWEEP = """
time = { frequencies = [0.1, 0.2, 0.3] }
port = [{ region = "xmin" }, { kind = "lumped", where = "x == 0.3", impedance = 2 }]
"""


@pytest.mark.slow
@pytest.mark.parametrize("goal", [SWEEP, "time = { modes = 2, above = 0.3 }"], ids=["S", "modes"])
def test_two_ranks_find_what_one_does(goal, mpiexec, tmp_path):
    (case := tmp_path / "case.toml").write_text(DUCT + goal)
    alone = run_case(case, tmp_path / "alone")
    done = mpiexec(2, "-m", "dscgen", "run", case, "-o", tmp_path / "shared")
    assert done.returncode == 0, done.stderr
    shared = open_result(tmp_path / "shared")
    if goal == SWEEP:
        assert shared.network.s == pytest.approx(alone.network.s, abs=1e-8)
    else:
        assert shared.modes["frequency"] == pytest.approx(alone.modes["frequency"], rel=1e-7)


MONOPOLE = """
scheme = "acoustics"
mesh = { cells = [10, 10, 14], size = [1, 1, 1.4] }
boundary = [{ where = "z > 0", kind = "matched" }]
far_field = [{ frequency = 1 }]
[[material]]
density = 1
sound_speed = 1
[[material]]
where = "max(abs(x - 0.5), abs(y - 0.5), abs(z - 0.3)) < 0.1"
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "goal",
    ["injection = 1\n[time]\nfrequency = 1", 'injection = "exp(-(4*t - 4)^2)"\n[time]\nend = 8'],
    ids=["harmonic", "transient"],
)
def test_two_ranks_find_the_far_field_that_one_does(goal, mpiexec, tmp_path):
    (case := tmp_path / "case.toml").write_text(MONOPOLE + goal)
    (alone,) = run_case(case, tmp_path / "alone").far_fields
    done = mpiexec(2, "-m", "dscgen", "run", case, "-o", tmp_path / "shared")
    assert done.returncode == 0, done.stderr
    (shared,) = open_result(tmp_path / "shared").far_fields
    assert shared.amplitude == pytest.approx(alone.amplitude, abs=1e-6 * abs(alone.amplitude).max())
