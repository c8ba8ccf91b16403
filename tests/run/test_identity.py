"""A checkpoint outlives changes to a spec that leave its equations as they are."""

import numpy as np
import pytest

import dscgen

SPEC = """
from dscgen.spec import Eq, new, old, scheme

@scheme(extends="heat_hein")
def stored(s):
    T, V = s["T"].n, s.cell.volume
    u, w = s.variable("u"), s.variable("w")
    first = Eq(u[new] - u[old], s.tau * (T[old] - u[old]))
    second = Eq(w[new] - w[old], s.tau * (3 * u[old] - w[old]))
    s.node(first, second)
    s.deflect("energy", V * (T[old] - w[old]))
"""
CASE = """
scheme = "stored.py"
mesh = { cells = [4, 3], size = [1.0, 1.0], map = ["x + 0.1*x*y", "y"] }
time = { steps = 8, step = 0.005 }
initial = { T = "x*y", u = "x", w = "2 - y" }
material = [{ conductivity = 1.0, heat_capacity = 1.0 }]
probe = [{ name = "middle", field = "T", at = [0.4, 0.4] }]
output = { fields = [] }
"""


def run(folder, steps, old="", new="", **options):
    (folder / "stored.py").write_text(SPEC.replace(old, new))
    (folder / "case.toml").write_text(CASE.replace("steps = 8", f"steps = {steps}"))
    return dscgen.run_case(folder / "case.toml", folder / "out", backend="interpreter", **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("s.node(first, second)", "s.node(second, first)"),
        ("s.node(first, second)", "s.node(Eq(first.rhs, first.lhs), second)"),
        ("    s.deflect", '    s.output("twice", 2 * T[new])\n    s.deflect'),
        ("V * (T[old]", 's.parameter("rate", default=1) * V * (T[old]'),
    ],
)
def test_the_same_equations_written_otherwise_resume(old, new, tmp_path):
    unbroken = run(tmp_path, 16).probes["middle"]
    run(tmp_path, 8, overwrite=True)
    resumed = run(tmp_path, 16, old, new, resume=True).probes["middle"]
    assert np.allclose(resumed, unbroken, rtol=1e-13, atol=0) and np.ptp(unbroken[8:]) > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("3 * u[old]", "4 * u[old]", "other equations"),
        ("V * (T[old]", 's.parameter("rate", default=2) * V * (T[old]', "other equations"),
        ("    s.deflect", '    s.output("early", T[old - 3])\n    s.deflect', "lacks"),
    ],
)
def test_other_equations_or_more_memory_are_refused(old, new, complaint, tmp_path):
    run(tmp_path, 8)
    with pytest.raises(dscgen.InputError, match=complaint):
        run(tmp_path, 16, old, new, resume=True)
