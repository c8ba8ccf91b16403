import warnings

import pytest

from dscgen import Coupled, DscgenWarning, Problem, box_mesh, run_case
from dscgen.problem.unset_fields import warn_of_unset_fields

MESH = box_mesh([2, 2], [1, 1])
PLATE = Problem("heat", MESH).with_material(conductivity=1, heat_capacity=1)


@pytest.mark.parametrize(
    ("problem", "reader"),
    [
        (PLATE.with_boundary("radiation", emissivity=1, ambient=300), "kind 'radiation'"),
        (PLATE.with_boundary("flux", value="1e-8 * (300^4 - T^4)"), "law of 'value'"),
        (PLATE.with_material(conductivity="1 + T / 300"), "law of 'conductivity'"),
        (PLATE.with_material(latent_heat=1, solidus=273, liquidus=274), "a material"),
    ],
)
def test_what_reads_an_absolute_value_asks_for_a_start(problem, reader):
    with pytest.warns(DscgenWarning, match=f"T is given no start value.*{reader}"):
        warn_of_unset_fields(problem)
    with warnings.catch_warnings(action="error"):
        warn_of_unset_fields(problem.with_initial(T=0))


@pytest.mark.parametrize(
    "problem",
    [
        PLATE.with_boundary("exchange", coefficient=1, ambient=20),
        PLATE.with_material(power="1 - T"),
        Problem("reaction_diffusion", MESH).with_material(diffusivity=1, rate=1),
        Problem("advection_diffusion", MESH).with_material(velocity=[1, 0], source="-c^2"),
        Problem("acoustics", MESH).with_material(density=1, sound_speed=1, injection="-p^3"),
    ],
)
def test_a_start_from_rest_needs_no_value(problem):
    with warnings.catch_warnings(action="error"):
        warn_of_unset_fields(problem)


def test_a_run_and_a_coupled_part_say_so(tmp_path):
    (path := tmp_path / "case.toml").write_text(
        """scheme = "heat"
        mesh = { cells = [2, 2], size = [1, 1] }
        time = { steps = 1, step = 1e-3 }
        material = { conductivity = 1, heat_capacity = 1 }
        boundary = { where = true, kind = "radiation", emissivity = 1, ambient = 300 }"""
    )
    with pytest.warns(DscgenWarning, match="no start value"):
        run_case(path, tmp_path / "out", backend="interpreter")
    parts = {"a": PLATE, "b": PLATE.with_material(conductivity="1 + a.T")}
    with pytest.warns(DscgenWarning, match="another part"):
        Coupled(parts, step=1e-3, backend="interpreter")
