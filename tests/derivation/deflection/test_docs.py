"""The code of docs/deflection.md."""

import re
from pathlib import Path

import numpy as np
from physics.wave_tools import ringing
from pytest import approx

from dscgen.mesh import box_mesh
from dscgen.problem import Problem

PAGE = Path(__file__).parents[3] / "docs/deflection.md"
SPEC, SESSION, PRINTED = re.findall(r"```\w+\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)


def test_the_plasma_has_the_dispersion_of_klein_and_gordon(tmp_path):
    (tmp_path / "plasma.py").write_text(SPEC, "utf-8")
    problem = (
        Problem(tmp_path / "plasma.py", box_mesh([20, 20], [1.0, 1.0]))
        .with_material(speed=1, cutoff=0.5)
        .with_initial(U="sin(pi*x)*sin(pi*y)")
        .with_probe("centre", "U", at=[0.5, 0.5])
    )
    exact = np.sqrt(0.5 + 0.5**2)
    assert ringing(problem, exact, backend="interpreter")[0] == approx(exact, rel=3e-3)


def test_the_correction_is_printed_as_shown(capsys):
    exec(SESSION, {})
    assert capsys.readouterr().out == PRINTED
