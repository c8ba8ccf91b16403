from pathlib import Path

import numpy as np
import pytest
from stability.meshes import conducting, equal_angles, jittered, kershaw

from dscgen.cli.main import main
from dscgen.ir.graph import postorder, varies
from dscgen.mesh import box_mesh, mesh_from_arrays, read_mesh, shuffled
from dscgen.pipeline import model_of
from dscgen.runtime.simulation import Simulation
from dscgen.stability.choice import choose_step
from dscgen.stability.verdict import check_stability

TENSOR = [[3, 1, 0.2], [1, 2, 0.5], [0.2, 0.5, 1]]
BACKENDS = ["interpreter", "c"]

ROOT = Path(__file__).parents[2]


def run(problem, steps, backend="interpreter"):
    simulation = Simulation(problem, choose_step(problem).time_step, backend=backend)
    simulation.advance(steps)
    return simulation


@pytest.mark.slow
@pytest.mark.parametrize("backend", BACKENDS)
def test_heat_is_conserved(backend):
    mesh = shuffled(jittered(4, 0.3, 0, matrix=equal_angles(112)), 0)
    capacity, start, power = np.random.default_rng(0).uniform(1, 9, (3, mesh.n_cells))
    problem = conducting(mesh, conductivity=TENSOR, heat_capacity=capacity, power=power)
    problem = problem.with_material(where="x > 0.2", conductivity=10).with_initial(T=start)
    simulation = run(problem, 200, backend)
    gained = (capacity * (simulation.field("T") - start)) @ mesh.volumes()
    supplied = power @ mesh.volumes() * simulation.time
    assert abs(gained - supplied) < 1e-13 * (capacity * start) @ mesh.volumes()
    assert simulation.field("T").std() < start.std() / 2


@pytest.mark.parametrize("conductivity", [TENSOR, [1000, 1, 1]])
def test_linear_fields_stay_on_warped_cells(conductivity):
    mesh, field = shuffled(jittered(4, 0.3, 1), 1), "1 + 2*x - 3*y + z"
    problem = conducting(mesh, conductivity=conductivity).with_boundary("temperature", value=field)
    simulation = run(problem.with_initial(T=field), 100)
    assert simulation.field("T") == pytest.approx(1 + mesh.centres() @ [2, -3, 1], abs=1e-13)


def test_a_kinked_field_is_reached_across_a_material_jump():
    points, cells = box_mesh([4, 4], [1, 1]).points_and_cells()
    moves = np.random.default_rng(2).uniform(-0.07, 0.07, points.shape)
    moves[points[:, 0] == 0.5, 0] = 0
    mesh = mesh_from_arrays(points + moves, cells)
    field = "y + min(x - 0.5, (x - 0.5) / 4)"
    problem = conducting(mesh).with_material(where="x > 0.5", conductivity=4, heat_capacity=4)
    x, y = mesh.centres().T
    simulation = run(problem.with_boundary("temperature", value=field), 600)
    assert simulation.field("T") == pytest.approx(y + np.minimum(x - 0.5, (x - 0.5) / 4), abs=1e-13)


@pytest.mark.parametrize(("amount", "is_mild"), [(0.1, True), (0.35, False)])
def test_it_is_the_papers_scheme_on_mild_cells(amount, is_mild):
    problems = (conducting(jittered(4, amount, 3), scheme) for scheme in ("heat", "heat_hein"))
    ours, papers = (
        Simulation(p.with_initial(T="sin(5*x) * y"), 1e-3, backend="interpreter") for p in problems
    )
    ours.advance(20), papers.advance(20)
    assert (abs(ours.field("T") - papers.field("T")).max() < 1e-14) == is_mild


@pytest.mark.slow
def test_a_conductivity_that_follows_temperature_converges_to_kirchhoffs_solution():
    def error(count):
        mesh = box_mesh([count, 1], [1, 10])
        problem = conducting(mesh, conductivity="1 + T")
        problem = problem.with_boundary("temperature", region=["xmin", "xmax"], value="x")
        exact = np.sqrt(1 + 3 * mesh.centres()[:, 0]) - 1
        return abs(run(problem, 8 * count**2, "c").field("T") - exact).max()

    coarse, fine = error(16), error(32)
    assert fine < 3e-4
    assert coarse / fine > 3.5


@pytest.mark.parametrize(("law", "in_loop"), [("2 + exp(T)", False), (["1 + T", 1], True)])
def test_a_scalar_law_keeps_the_eigenvalue_out_of_the_time_loop(law, in_loop):
    problem = conducting(jittered(3, 0.2, 0, dimension=2), conductivity=law)
    nodes = postorder(relation.term for relation in model_of(problem).node)
    assert {varies(node) for node in nodes if node.value == "largest_eigenvalue"} == {in_loop}
    assert choose_step(problem).time_step > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "expected", "tolerance"),
    [
        ("tests/cases/square", 0.8920, 3e-4),
        ("tests/cases/kershaw", 0.6292, 0.005),
        ("examples/nafems-t3", 36.60, 0.05),
    ],
)
def test_reference_cases(tmp_path, case, expected, tolerance):
    assert main(["run", str(ROOT / f"{case}.toml"), "-o", str(tmp_path)]) == 0
    last = np.loadtxt(tmp_path / "probes.csv", delimiter=",", skiprows=1)[-1]
    assert last[1] == pytest.approx(expected, abs=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "libceed_cylinder.msh",
        "libceed_Tube8.exo",
        "sfepy_hsphere8.vtk",
        "sfepy_matrix_fiber_rand.vtk",
        "sfepy_cube.bdf",
        "mfem_fichera-q2.vtk",
        "ferrite_3D_UnitVolume_QuadraticHexahedron.inp",
        "ferrite_twoinstances.inp",
        "gmsh-exports/groups-v22.msh",
    ],
)
def test_it_is_stable_on_public_meshes(shared, name):
    assert_stable(conducting(read_mesh(shared / "meshes" / name)))


@pytest.mark.parametrize("seed", range(1, 4))
def test_it_is_stable_on_sheared_and_jittered_meshes(seed):
    angle = np.random.default_rng(seed).uniform(*[(30, 60), (110, 118)][seed % 2])
    assert_stable(conducting(jittered(4, 0.1 * seed, seed, matrix=equal_angles(angle))))


def test_it_is_stable_on_a_harsh_kershaw_mesh():
    assert_stable(conducting(kershaw(6, epsilon=0.05)))


@pytest.mark.parametrize("conductivity", [[100, 1, 1], [1e6, 1, 1], [1e4, 1e4, 1]])
def test_it_is_stable_where_warped_cells_are_very_anisotropic(conductivity):
    assert_stable(conducting(jittered(4, 0.3, 1), conductivity=conductivity))


@pytest.mark.slow
def test_it_is_stable_on_thin_warped_cells_where_the_papers_scheme_is_not():
    mesh = jittered(6, 0.3, 1, dimension=2, matrix=np.diag([1, 1e-3]))
    assert check_stability(conducting(mesh, "heat_hein")).verdict == "unstable"
    assert_stable(conducting(mesh))


def assert_stable(problem):
    """At the step that the cells alone suggest, and in a run too."""
    result = check_stability(problem)
    assert result.verdict != "unstable"
    assert result.time_step >= 0.9 * result.step_bound
    start = np.random.default_rng(0).normal(size=problem.mesh.n_cells)
    simulation = Simulation(problem.with_initial(T=start), result.time_step, backend="interpreter")
    simulation.advance(60)
    assert abs(simulation.field("T")).max() <= abs(start).max() * (1 + 1e-12)
