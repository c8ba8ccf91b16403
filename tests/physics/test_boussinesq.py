"""Buoyant flow, against de Vahl Davis's cavity, a fluid at rest and a channel."""

from pathlib import Path

import numpy as np
import pytest
from physics.wave_tools import skewed

from dscgen import Problem, Simulation, box_mesh, open_result
from dscgen.cli.main import main

CAVITY = Path(__file__).parents[2] / "examples" / "heated_cavity.toml"
FLUID = {"density": 2, "viscosity": 1, "conductivity": 1, "heat_capacity": 1, "sound_speed": 10}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rayleigh", "nusselt", "tolerance"), [(1e4, 2.243, 0.01), (1e5, 4.519, 0.02)]
)
def test_the_cavity_heated_from_the_side(tmp_path, rayleigh, nusselt, tolerance):
    options = ["--set", f"Ra={rayleigh}", "--threads", "1", "-o", str(tmp_path)]
    assert main(["run", str(CAVITY), *options]) == 0
    assert open_result(tmp_path).probes["nusselt"][-1] == pytest.approx(nusselt, rel=tolerance)


def test_a_warm_fluid_in_hydrostatic_balance_stays_at_rest():
    problem = Problem("boussinesq", skewed([5, 4], [1, 1])).with_initial(T=3, p="2*0.5*3*10*y")
    problem = problem.with_material(expansion=0.5, gravity=[0, -10], **FLUID)
    run = Simulation(problem, 1e-3, backend="interpreter")
    run.advance(50)
    assert abs(run.field("v")).max() < 1e-12


@pytest.mark.slow
def test_flow_from_an_inlet_to_an_outlet_is_poiseuilles():
    mesh = box_mesh([24, 12], [2, 1])
    problem = Problem("boussinesq", mesh).with_material(expansion=0, **FLUID)
    problem = problem.with_boundary(
        "temperature", region="xmin", value=0, velocity=["6*y*(1 - y)", 0]
    )
    run = Simulation(problem.with_boundary("outlet", region="xmax"), 1e-3, threads=1)
    run.advance(6000)
    x, y = mesh.centres().T
    assert run.field("v")[:, 0] == pytest.approx(6 * y * (1 - y), abs=0.02)
    assert np.polyfit(x, run.field("p"), 1) == pytest.approx([-12, 24], rel=0.02)
