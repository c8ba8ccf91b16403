"""Parts that take implicit steps."""

import numpy as np
import pytest

from dscgen import Coupled, InputError, Part, Problem, box_mesh, run_case

PAIR = """
mesh = { cells = [20, 1], size = [1, 1] }
time = { step = 0.05, steps = %d }

[part.a]
scheme = "heat"
time = { steady = true }
material = { conductivity = 1, heat_capacity = 1 }
boundary = { region = ["xmin", "xmax"], kind = "temperature", value = "b.T + 1" }

[part.b]
scheme = "heat"
time = { method = "implicit" }
material = { conductivity = "1 + a.T", heat_capacity = 1, power = "x * a.T" }
probe = { name = "mean", field = "T", where = true }
"""


@pytest.mark.slow
def test_the_coupled_error_falls_with_the_step():
    body = Problem("heat", box_mesh([3, 1], [1, 1])).with_material(
        conductivity=1e6, heat_capacity=1
    )
    a = body.with_initial(T=1).with_material(power="-b.T").with_probe("u", "T", where=True)
    parts = {"a": a, "b": body.with_material(power="a.T")}
    parts = {name: Part(problem, method="implicit") for name, problem in parts.items()}
    errors = [
        abs(Coupled(parts, step=1 / count).advance(count)[-1, 1] - np.cos(1)) for count in (10, 20)
    ]
    assert errors[0] / errors[1] == pytest.approx(2, rel=0.1)
    assert errors[1] < 0.03
    with pytest.raises(InputError, match="Give a step or an end"):
        Coupled(parts)


@pytest.mark.slow
def test_a_run_resumes_to_its_own_values(tmp_path):
    def run(steps, name, **options):
        (tmp_path / "case.toml").write_text(PAIR % steps)
        return run_case(tmp_path / "case.toml", tmp_path / name, backend="interpreter", **options)

    whole = run(4, "whole")
    run(2, "parts")
    resumed = run(4, "parts", resume=True)
    assert whole.summary["parts"]["b"]["method"] == "implicit"
    np.testing.assert_allclose(resumed.field("b.T"), whole.field("b.T"), rtol=1e-10)


def test_a_lone_stiff_part_chooses_implicit_steps():
    mesh = box_mesh([200, 1], [1, 1])
    body = Problem("heat", mesh).with_material(conductivity=1, heat_capacity=1)
    source = Part(body.with_boundary("temperature", value=2), steady=True)
    heated = Part(body.with_material(power="source.T").with_probe("T", "T"), method="auto")
    coupled = Coupled({"source": source, "heated": heated}, end=100, backend="interpreter")
    assert coupled.summary["heated"]["method"] == "implicit"
    assert coupled.advance(3)[-1] == pytest.approx([3, 6])
