import subprocess
import sys
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dscgen.mesh import box_mesh, mesh_from_arrays
from dscgen.problem import Problem
from dscgen.spec.declarations import Quantity
from dscgen.support.errors import InputError

X = np.arange(4) + 0.5


def test_later_entries_win_and_the_original_stays(strip):
    changed = strip.with_material(power="x").with_material(power=7, where="x > 2")
    assert_array_equal(changed.cell_values()["power"], [0.5, 1.5, 7, 7])
    assert_array_equal(changed.cell_values(np.array([3, 0]))["power"], [7, 0.5])
    assert changed.cell_values(slice(2, 4))["power"].tolist() == [7, 7]
    assert strip.cell_values()["power"] == 0


@pytest.mark.parametrize("value", ["2 + 0*x", "4*y", np.full(4, 2), lambda x, y: 2])
def test_a_value_that_rotations_out_uniform_is_a_float(strip, value):
    problem = strip.with_material(power=value).with_material(power=2, where="x < 1")
    assert type(problem.cell_values()["power"]) is float
    assert problem.cell_values()["power"] == 2


def test_one_odd_cell_among_many_is_found(on):
    values = np.ones(90_000)
    values[77_777] = 2
    problem = on(box_mesh([300, 300], [1, 1])).with_material(power=values)
    values[:] = -1
    assert_array_equal(problem.cell_values(slice(77_776, 77_779))["power"], [1, 2, 1])


def test_tensors(strip):
    def components(value):
        values = strip.with_material(conductivity=value).cell_values()
        return [values[f"conductivity.{axes}"] for axes in ("xx", "xy", "yy")]

    xx, xy, yy = components("x")
    assert xx is yy and xy == 0 and (xx == X).all()
    assert components([1, 2]) == components(np.array([1, 2])) == [1, 0, 2]
    assert components([[2, 1], [1, 3]]) == components(np.array([[2, 1], [1, 3]])) == [2, 1, 3]
    assert_allclose(components([[9, "x*y"], ["y*x", 9]])[1], X / 2)
    assert_allclose(components(X[:, None, None] * [[2, 1], [1, 3]]), [2 * X, X, 3 * X])


def test_regions_by_name_number_and_list(on):
    box = box_mesh([4, 1], [4, 1])
    problem = on(mesh_from_arrays(*box.points_and_cells(), {"steel": [0, 1], "7": [3]}))

    def power(**choice):
        return problem.with_material(**{"power": 1} | choice).cell_values()["power"].tolist()

    assert power(region=["steel", 7]) == [1, 1, 0, 1]
    assert power(region="steel", where="x > 1") == [0, 1, 0, 0]
    assert power(region="steel", power=np.array([5, 6])) == [5, 6, 0, 0]
    with pytest.raises(InputError, match="Did you mean 'steel'"):
        power(region="Steal")


def test_hundreds_of_entries(on):
    problem = on(box_mesh([300, 1], [300, 1]))
    for cell in range(300):
        problem = problem.with_material(power=cell, where=f"x > {cell}")
    assert_array_equal(problem.cell_values()["power"], np.arange(300))


def test_initial_values(strip):
    problem = strip.with_initial(T="x + t", E=[0, 1j]).with_initial(T=9, where="x > 3")
    values = problem.initial_values()
    assert values.pop("T").tolist() == [0.5, 1.5, 2.5, 9]
    assert values == {"E.x": 0, "E.y": 1j}
    assert problem.is_complex and not strip.is_complex


def test_initial_values_on_faces(strip):
    problem = strip.with_initial(T="1/x", E=["y", 2]).with_initial(T="10*x", where="x > 2")
    assert_allclose(problem.initial_values(face=0)["T"], [2, 1, 20, 30])
    assert_allclose(problem.initial_values(np.array([1, 3]), face=1)["T"], [0.5, 40])
    top = problem.initial_values(face=3)
    assert top["E.x"].tolist() == [1] * 4 and top["E.y"] == 2


def test_walls_part_the_boundary(strip):
    mesh = strip.mesh
    problem = (
        strip.with_boundary("radiation", region="xmin", emissivity=1, ambient=0)
        .with_boundary("temperature", region=["xmin", "ymin"], value="x")
        .with_boundary("temperature", where="y == 0 and x > 3", value=np.array([8]))
    )
    default, ramp, last = problem.walls
    assert [wall.kind for wall in problem.walls] == ["adiabatic", "temperature", "temperature"]
    assert sorted(np.concatenate([w.faces for w in problem.walls])) == list(mesh.boundary_faces)
    assert_allclose(ramp.values["value"], mesh.face_centres(ramp.faces)[:, 0])
    assert (len(default.faces), last.values) == (5, {"value": 8})


def test_equality_forgives_round_off(on):
    problem = on(box_mesh([3, 3], [0.1, 1], lambda x, y: (3 * x, y)))
    wall = problem.with_boundary("temperature", where="x == 0.3", value=1).walls[1]
    assert_array_equal(wall.faces, problem.mesh.boundaries["xmax"])


def test_a_periodic_mesh_has_no_walls(on):
    mesh = box_mesh([3, 3], [1, 1]).with_periodic("xmin", "xmax").with_periodic("ymin", "ymax")
    assert on(mesh).walls == ()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"conductivty": 1}, "Did you mean 'conductivity'"),
        ({"conductivity": -1}, "above 0, but is -1"),
        ({"conductivity": 0}, "above 0, but is 0"),
        ({"conductivity": float("nan")}, "finite"),
        ({"power": "1/0"}, "finite"),
        ({"power": 10**400}, "too large"),
        ({"power": "sqrt(2 - x)"}, r"entry 2: power must be finite.* at \(2.5, 0.5\)"),
        ({"conductivity": "3 - x"}, r"but is -0.5 at \(3.5, 0.5\)"),
        ({"conductivity": "T"}, "at the start"),
        ({"conductivity": "1 - t"}, "at t = 1"),
        ({"conductivity": [[1, 2], [2, 1]]}, "eigenvalues above 0, but has -1"),
        ({"conductivity": [[2, "x"], ["x", 2]]}, r"has -0.5 at \(2.5"),
        ({"conductivity": [[1, 1], [1, 1]]}, "has 0"),
        ({"conductivity": [[2, 1], [0, 2]]}, "symmetric"),
        ({"conductivity": [1, 2, 3]}, "list of 2"),
        ({"conductivity": []}, "list of 2"),
        ({"conductivity": np.ones(2), "where": "x < 2"}, "could hold their values or"),
        ({"current": 1}, "2 components"),
        ({"power": True}, "expected a number"),
        ({"power": np.ones(5)}, "one value per cell"),
        ({"power": "z"}, "unknown name 'z'"),
        ({"power": 1, "where": "x > 9"}, r"matches no cell.*\(3.5, 0.5\)"),
        ({"power": 1, "where": "x - 1"}, "a condition"),
        ({"power": 1, "where": "t > 1"}, "unknown name 't'"),
        ({"power": 1, "region": "xmin"}, "holds no cells"),
    ],
)
def test_wrong_materials(strip, values, message):
    with pytest.raises(InputError, match=message):
        strip.with_material(**values).check(end=2)


def test_bounds_allow_what_they_should(strip):
    hidden = strip.with_material(conductivity="x - 1").with_material(conductivity=3, where="x < 1")
    assert_array_equal(hidden.cell_values()["conductivity.xx"], [3, 0.5, 1.5, 2.5])
    singular = strip.with_material(loss=[[0.1, 0.3], [0.3, 0.9]])
    assert singular.cell_values()["loss.xy"] == 0.3


def test_definiteness_matches_eigenvalues(on):
    problem, random = on(box_mesh([1, 1, 1], [1, 1, 1])), np.random.default_rng(1)
    for _ in range(60):
        matrix = random.normal(size=(3, 3))
        matrix = (matrix + matrix.T + 3 * np.eye(3)) * 10.0 ** random.integers(-12, 12)
        if np.linalg.eigvalsh(matrix)[0] > 0:
            problem.with_material(conductivity=matrix).check()
        else:
            with pytest.raises(InputError, match="above 0"):
                problem.with_material(conductivity=matrix)


def test_missing_values(scheme, strip):
    bare = Problem(scheme, strip.mesh)
    with pytest.raises(InputError, match="conductivity has no value"):
        bare.cell_values()
    with pytest.raises(InputError, match=r"in 3 of the 4 cells, such as that at \(1.5"):
        bare.with_material(conductivity=1, where="x < 1").check()
    halves = bare.with_material(conductivity=1, where="x < 2")
    assert halves.with_material(conductivity=1, where="x > 2").cell_values()["conductivity.xx"] == 1


@pytest.mark.parametrize(
    ("kind", "values", "message"),
    [
        ("temprature", {}, "Did you mean 'temperature'"),
        ("temperature", {}, "needs value"),
        ("temperature", {"valu": 1}, "Did you mean 'value'"),
        ("radiation", {"emissivity": 2, "ambient": 0}, "at most 1"),
        ("radiation", {"emissivity": "x", "ambient": 0}, "boundary entry 1: .*at most 1"),
        ("adiabatic", {"region": "xmn"}, "Did you mean 'xmin'"),
        ("adiabatic", {"where": "x < -1"}, "matches no boundary face"),
    ],
)
def test_wrong_boundaries(strip, kind, values, message):
    with pytest.raises(InputError, match=message):
        strip.with_boundary(kind, **values).check()


def test_uniform_values_take_no_memory_per_cell(on):
    mesh = box_mesh([256] * 3, [1] * 3)
    tracemalloc.start()
    problem = on(mesh).with_boundary("temperature", region="xmin", value=1)
    problem = problem.with_initial(T=3).with_probe("p", "T", at=[0.3, 0.5, 1])
    values = problem.cell_values() | problem.initial_values() | problem.walls[1].values
    assert len(problem.sampler.faces) == 4
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert all(type(value) is float for value in values.values())
    assert peak < mesh.n_cells


@pytest.mark.slow
def test_sympy_is_imported_only_for_laws():
    script = """
import sys, types
from conftest import Problem, box_mesh, declarations
scheme = types.SimpleNamespace(dimensions=(2,), declarations=declarations)
problem = Problem(scheme, box_mesh([2, 2], [1, 1])).with_material(conductivity="1 + x")
problem.laws, problem.walls, problem.sampler, problem.cell_values()
problem = problem.with_material(power="t")
problem.laws_key, problem.cell_values()
print("sympy" in sys.modules, bool(problem.laws), "sympy" in sys.modules)
"""
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, cwd=Path(__file__).parent, capture_output=True, text=True)
    assert done.stdout.split() == ["False", "True", "True"], done.stderr


def test_tensors_without_symmetry_and_defaults_by_component(scheme):
    declared = scheme.declarations(2)
    parameters = {
        "gyro": Quantity("gyro", "tensor", default=1, above=0, symmetric=False),
        "gravity": Quantity("gravity", "vector", default=(0, -9.81)),
    }
    scheme.declarations = lambda dimension: replace(declared, parameters=parameters)
    problem = Problem(scheme, box_mesh([1, 1], [1, 1]))
    assert list(problem.cell_values().values()) == [1, 0, 0, 1, 0, -9.81]
    turning = problem.with_material(gyro=[[1, 5], [-5, 2]]).cell_values()
    assert (turning["gyro.xy"], turning["gyro.yx"]) == (5, -5)
    with pytest.raises(InputError, match="eigenvalues above 0, but has -1"):
        problem.with_material(gyro=[[1, 4], [0, 1]])
