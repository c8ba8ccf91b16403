"""What a C caller is promised by the header."""

import numpy as np
import pytest
from codegen.emit.c_kernel import GENERATED, Library, Refused, Run, rotated_mesh

from dscgen.mesh import box_mesh

CUBE = box_mesh([1, 1, 1], [1, 1, 1]).points_and_cells()


@pytest.fixture(scope="module")
def heat(tmp_path_factory):
    return Library(GENERATED / "heat_3d.c", tmp_path_factory.mktemp("heat"))


def plain(library, points, cells):
    run = Run(library, points, cells)
    run("set_parameter", "parameter_conductivity", "all", 1)
    run("set_parameter", "parameter_heat_capacity", "all", 1)
    run.set_each("set_initial", "field_T", range(len(cells)), np.sin(np.arange(len(cells))))
    return run


@pytest.mark.slow
def test_walls_are_the_boundary_faces(heat):
    mesh = rotated_mesh(3)
    points, cells = mesh.points_and_cells()
    run, faces = Run(heat, points, cells), mesh.boundary_faces
    walls = [run.wall(number) for number in range(run.wall_count)]
    assert [wall.cell for wall in walls] == list(faces // 6)
    assert np.allclose([list(wall.centre) for wall in walls], mesh.face_centres(faces))
    assert np.allclose([points[list(w.points)].mean(0) for w in walls], mesh.face_centres(faces))
    assert np.allclose([w.area for w in walls], np.linalg.norm(mesh.face_vectors(faces), axis=1))


def test_handedness_the_split_into_calls_and_a_restart_change_nothing(heat):
    points, cells = rotated_mesh(3).points_and_cells()
    mirrored = cells.copy()
    mirrored[::3] = np.roll(cells[::3], 4, axis=1)
    whole, other = plain(heat, points, cells), plain(heat, points, mirrored)
    for run in (whole, other):
        run("set_up", 1e-3)
        run("step", 70)
    expected = whole.read("output", "T")
    assert abs(other.read("output", "T") - expected).max() < 1e-13 < 1e-4 < np.ptp(expected)
    whole("set_up", 1e-3)
    for count in (1, 0, 32, 37):
        whole("step", count)
    assert np.array_equal(whole.read("output", "T"), expected)


def test_a_wall_may_change_its_kind_between_steps(heat):
    run = plain(heat, *CUBE)
    run("set_up", 0.125)
    run("step", 3)
    run("set_boundary", "boundary_flux", 2)
    with pytest.raises(Refused, match="BAD_VALUE: value has no default, and is not set for wall 2"):
        run("step", 1)
    run("set_argument", "argument_flux_value", "all", 5)
    run("step", 8)
    assert run.read("output", "T") == pytest.approx([5], rel=1e-13)


def moved(point, to):
    points = CUBE[0].copy()
    points[point] = to
    return points


@pytest.mark.parametrize(
    ("points", "cells", "cause"),
    [
        (CUBE[0], CUBE[1] + 1, "cell 0 names point 8"),
        (CUBE[0], CUBE[1] - 1, "cell 0 names point -1"),
        (CUBE[0], CUBE[1][:0], "no cells"),
        (moved(3, np.nan), CUBE[1], "point 3 is not finite"),
        (moved(1, CUBE[0][0]), CUBE[1], "cell 0 is collapsed"),
        (CUBE[0] * [1, 1, 0], CUBE[1], "cell 0 is collapsed"),
        (CUBE[0], CUBE[1][:, [0, 1, 3, 2, 4, 5, 7, 6]], "cell 0 is tangled"),
        (CUBE[0], CUBE[1][[0, 0]], "cells 0 and 1 overlap"),
    ],
)
def test_a_bad_mesh_is_refused(heat, points, cells, cause):
    with pytest.raises(Refused, match=f"BAD_MESH: .*{cause}"):
        Run(heat, points, cells)


@pytest.mark.parametrize(
    ("call", "refusal"),
    [
        (("set_parameter", "parameter_heat_capacity", 0, 0), "BAD_VALUE: .* must be above 0"),
        (("set_parameter", "parameter_conductivity", 0, -1), "BAD_VALUE: .* must be above 0"),
        (("set_parameter", "parameter_power", 0, np.inf), "BAD_VALUE: power must be finite"),
        (("set_parameter", "parameter_power", 1, 1), "BAD_CALL: there is no cell 1"),
        (("set_parameter", 99, 0, 1), "BAD_CALL: 99 is no parameter"),
        (("set_initial", "field_T", 0, np.nan), "BAD_VALUE"),
        (("set_boundary", "boundary_flux", -2), "BAD_CALL: there is no wall -2"),
        (("set_argument", "argument_flux_value", 0, 1), "BAD_CALL: .* Set the kind first"),
        (("set_argument", "argument_radiation_emissivity", 0, 2), "BAD_VALUE: .* at most 1"),
        (("step", -1), "BAD_CALL"),
    ],
)
def test_a_bad_call_is_refused_and_changes_nothing(heat, call, refusal):
    run = plain(heat, *CUBE)
    run("set_parameter", "parameter_power", "all", 4)
    run("set_up", 0.125)
    with pytest.raises(Refused, match=refusal):
        run(*call)
    run("step", 2)
    assert run.read("output", "T") == pytest.approx([1], rel=1e-13)


def test_a_new_material_needs_a_new_set_up_which_checks_it(heat):
    run = plain(heat, *CUBE)
    with pytest.raises(Refused, match="BAD_VALUE: the time step"):
        run("set_up", 0)
    run("set_up", 0.1)
    run("set_parameter", "parameter_conductivity_xy", 0, 2)
    with pytest.raises(Refused, match="NOT_SET_UP"):
        run("step", 1)
    with pytest.raises(Refused, match="eigenvalues above 0, but they go from -1 to 3 for cell 0"):
        run("set_up", 0.1)
    assert np.isnan(run.ask("time"))


def test_divergence_stops_the_run_until_it_is_set_up_again(heat):
    run = plain(heat, *rotated_mesh(3).points_and_cells())
    run("set_up", 1)
    with pytest.raises(Refused, match=r"DIVERGED: .* by step 32, in cell \d+"):
        run("step", 10**12)
    with pytest.raises(Refused, match="DIVERGED"):
        run.read("output", "T")
    run("set_up", 1e-3)
    run("step", 100)
    assert abs(run.read("output", "T")).max() < 1


@pytest.mark.slow
def test_a_scheme_that_fixes_its_step_finds_it_and_checks_its_cells(tmp_path):
    shunt = Library(GENERATED / "tlm_shunt_2d.c", tmp_path)
    run = Run(shunt, *rotated_mesh(2, warp=0).points_and_cells())
    run("set_parameter", "parameter_speed", "all", 2)
    run("set_up", 0)
    assert run.ask("time_step") == pytest.approx(0.2 / 2 / np.sqrt(2))
    with pytest.raises(Refused, match="BAD_VALUE: the scheme fixes the step"):
        run("set_up", 0.01)
    with pytest.raises(Refused, match=r"BAD_MESH: .* needs square cells"):
        Run(shunt, *box_mesh([2, 2], [1, 2]).points_and_cells())("set_up", 0)
