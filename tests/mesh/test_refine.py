"""Graded boxes, removed cells, refinement and axisymmetry, in Python and in case files."""

import json
import pickle

import numpy as np
import pytest

from dscgen import InputError, box_mesh
from dscgen.cli.main import main
from dscgen.mesh import graded_mesh, refine_mesh, shuffled
from dscgen.mesh.blocks import find_blocks
from dscgen.run.case.meshes import extra_refinement, read_mesh_table


def warp(x, y, z):
    return x + 0.1 * np.sin(y), y, z + 0.2 * x * x


def rows(points):
    points = points.round(9) + 0.0
    return points[np.lexsort(points.T)]


def test_grading_is_the_last_cell_over_the_first():
    mesh = graded_mesh({"breaks": [-1, 0, 15], "cells": [2, 4], "grading": [1, 1 / 8]}, [2, 3])
    assert np.allclose(mesh.volumes(), [0.5, 0.5, 8, 4, 2, 1]) and not mesh.is_uniform
    assert mesh.locate([13, 2.5]) == 4 and mesh.centres()[0].tolist() == [-0.75, 2.5]
    assert np.allclose(refine_mesh(mesh).volumes()[:12], mesh.volumes().repeat(2) / 4)


def test_even_lines_make_a_uniform_box_anywhere():
    mesh = graded_mesh([0.1, 0.2, 0.3, 0.4], [-1, 1])
    assert mesh.is_uniform and np.allclose(mesh.centres(), mesh.corners().mean(axis=1))
    assert mesh.locate([0.39, -0.9]) == 2 and mesh.locate([0.05, 0]) == -1
    assert mesh.fingerprint() != graded_mesh([0.1, 0.2, 0.3, 0.4], [0, 2]).fingerprint()


def test_a_refined_box_follows_its_map():
    fine = refine_mesh(box_mesh([2, 3, 1], [1, 2, 3], warp), 2)
    assert fine.fingerprint() == box_mesh([8, 12, 4], [1, 2, 3], warp).fingerprint()


@pytest.mark.parametrize("is_shuffled", [False, True])
@pytest.mark.parametrize("keep_thin", [False, True])
def test_refining_keeps_groups_pairs_and_cuts(is_shuffled, keep_thin):
    def model(counts):
        mesh = box_mesh(counts, [4, 3, 1]).with_periodic("xmin", "xmax")
        mesh = mesh.subset(np.abs(mesh.centres()[:, :2] - [1.5, 2.5]).max(axis=1) > 0.5)
        faces = np.arange(6 * mesh.n_cells)
        mesh = mesh.cut(faces[mesh.face_centres(faces)[:, 1] == 1])
        return mesh

    coarse, wanted = model([4, 3, 1]), model([16, 12, 1 if keep_thin else 4])
    fine = refine_mesh(shuffled(coarse, 3) if is_shuffled else coarse, 2, keep_thin=keep_thin)
    assert np.array_equal(rows(fine.centres()), rows(wanted.centres()))
    assert fine.is_uniform != is_shuffled and list(fine.boundaries) == list(wanted.boundaries)
    for name, faces in wanted.boundaries.items():
        assert np.array_equal(
            rows(fine.face_centres(fine.boundaries[name])), rows(wanted.face_centres(faces))
        )
    assert len(fine.cuts.faces) == len(wanted.cuts.faces)
    sides = fine.joins.faces[fine.face_centres(fine.joins.faces)[:, 0] < 1]
    bare = fine.uncut.subset(range(fine.n_cells))
    bare.joins, bare.boundary_faces = bare.joins.none(), np.arange(6 * fine.n_cells)
    matched = bare.with_periodic(sides, fine.opposite(sides)[0])
    assert len(sides) and np.array_equal(matched.joins, fine.joins)


def test_rings_have_the_volumes_and_areas_of_pappus():
    cone = box_mesh([3, 4], [1, 1], lambda x, y: (x * (2 - y), 3 * y)).revolved()
    for mesh in cone, shuffled(cone, 0), refine_mesh(cone.subset(range(12))):
        assert mesh.volumes().sum() == pytest.approx(7 * np.pi)
        mantle = np.linalg.norm(mesh.face_vectors(mesh.boundaries["xmax"]), axis=1).sum()
        assert mantle == pytest.approx(3 * np.pi * 10**0.5)
        assert np.allclose(mesh.face_normals(mesh.boundaries["xmin"]), [-1, 0])
    square = box_mesh([2, 2], [1, 1])
    assert square.revolved().fingerprint() != square.fingerprint()
    with pytest.raises(InputError, match="periodic only along its axis"):
        square.revolved().with_periodic("xmin", "xmax")


def test_a_case_removes_cells_before_it_refines(tmp_path):
    table = {"x": [0, 1, 3], "y": {"breaks": [0, 2], "cells": 2}, "z": [0, 1]}
    table |= {"remove": "x > 1.9 and y > 1.2", "refine": 1, "map": ["x", "y", "2*z"]}
    mesh = pickle.loads(pickle.dumps(read_mesh_table(table, tmp_path)))
    assert mesh.n_cells == 24 and mesh.volumes().sum() == pytest.approx(8)
    assert len(mesh.boundaries["removed"]) == 8 and not len(find_blocks(mesh).loose)
    with extra_refinement(1):
        assert read_mesh_table(table, tmp_path).n_cells == 96


SQUARE = {"cells": [2, 2], "size": [1, 1]}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (SQUARE | {"remove": "x < 5"}, "remove: .*nothing is left"),
        (SQUARE | {"remove": "x > 5"}, "remove: 'x > 5' matches no cell"),
        (SQUARE | {"remove": "x"}, "expected a condition"),
        (SQUARE | {"refine": 20}, "refine: .*needs about .* Refine less"),
        (SQUARE | {"refine": 10**15}, "than any memory"),
        (SQUARE | {"refine": -1}, "from 0"),
        (SQUARE | {"refine": True}, "refine: expected"),
        (SQUARE | {"x": [0, 1]}, "give either"),
        ({"x": [0, 1], "z": [0, 1]}, "give either"),
        ({"x": [0, 2, 1], "y": [0, 1]}, "x: .*1 follows 2"),
        ({"x": [0, 1], "y": [0]}, "y: .*at least two"),
        ({"x": {"breaks": [0, 1], "cells": [2, 2]}, "y": [0, 1]}, "1 span.*cells has 2"),
        ({"x": {"breaks": [0, 1], "cells": [1.5]}, "y": [0, 1]}, "whole numbers"),
        ({"x": {"breaks": [0, 1], "cells": [1e14]}, "y": [0, 1]}, "memory"),
        ({"x": {"breaks": [0, 1], "cells": [2], "grading": [0]}, "y": [0, 1]}, "positive"),
        ({"x": [-1, 1], "y": [0, 1], "axisymmetric": True}, "reaches to x = -1"),
        ({"x": [0, 1], "y": [0, 1], "z": [0, 1], "axisymmetric": True}, "only a 2-D"),
    ],
)
def test_bad_tables_are_refused(tmp_path, table, message):
    with pytest.raises(InputError, match=message):
        read_mesh_table(table, tmp_path)


def test_the_command_shows_the_mesh_of_a_case(tmp_path, capsys):
    case = tmp_path / "a.toml"
    case.write_text('constants = {a = 1}\nmesh = {x = [0, 1, 2, 3], y = [0, 1], remove = "x > a"}')
    assert main(["mesh", str(case), "--set", "a=2", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["boundaries"]["removed"] == 1
