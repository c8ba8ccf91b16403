"""Cuts, subsets and named inner surfaces."""

import numpy as np
import pytest

from dscgen import InputError, box_mesh, mesh_from_arrays
from dscgen.mesh import shuffled
from dscgen.mesh.blocks import find_blocks, grid_of
from dscgen.support.cell import old_faces


def faces_at(mesh, test):
    faces = np.arange(2 * mesh.dimension * mesh.n_cells)
    return faces[test(*mesh.face_centres(faces).T) & (mesh.opposite(faces)[0] >= 0)]


def assert_true_blocks(mesh, partition):
    held = [grid_of(block).cells.ravel() for block in partition.blocks]
    assert np.array_equal(np.sort(np.concatenate([*held, partition.loose])), range(mesh.n_cells))
    across = mesh.neighbours()[0]
    for cells, rotations in map(grid_of, partition.blocks):
        for axis in range(mesh.dimension):
            found = across[cells, old_faces(mesh.dimension)[rotations, 2 * axis + 1]]
            found, wanted = (np.moveaxis(a, -1 - axis, 0) for a in (found, cells))
            assert np.array_equal(found[:-1], wanted[1:])


@pytest.fixture(params=["box", "shuffled"])
def cube(request):
    box = box_mesh([8, 10, 12], [8, 10, 12])
    return box if request.param == "box" else shuffled(box, 1)


def test_a_cut_makes_both_sides_boundary_faces(cube):
    faces = faces_at(cube, lambda x, y, z: (z == 3) & (x < 4))
    cut = cube.cut(faces[cube.face_vectors(faces)[:, 2] > 0])
    assert np.array_equal(cut.cuts.faces, faces)
    assert np.array_equal(cut.cuts[1:], cube.opposite(faces))
    assert np.array_equal(cut.boundary_faces, np.union1d(cube.boundary_faces, faces))
    assert np.array_equal(np.flatnonzero(cut.neighbours()[0] < 0), cut.boundary_faces)
    assert cut.uncut is cube and cut.fingerprint() != cube.fingerprint()
    twice = cube.cut(faces[:7]).cut(faces[7:])
    assert twice.uncut is cube and twice.fingerprint() == cut.fingerprint()
    assert len(shuffled(cut, 2).cuts.faces) == len(faces)
    partition = find_blocks(cut)
    assert_true_blocks(cut, partition)
    assert len(partition.blocks) == 2 and not len(partition.loose)


def test_a_periodic_face_can_be_cut_and_an_outer_one_cannot():
    ring = box_mesh([3, 1], [3, 1]).with_periodic("xmin", "xmax")
    assert ring.cut([0]).cuts.partners.tolist() == [9, 0] and not len(ring.cut([0]).joins.faces)
    for faces, message in ([2], "between two cells"), ([99], "from 0 to 11"), ("a", "unknown"):
        with pytest.raises(InputError, match=message):
            ring.cut(faces)


@pytest.mark.parametrize("may_rotate", [False, True])
def test_a_subset_keeps_geometry_groups_and_blocks(cube, may_rotate):
    x, y, _ = cube.centres().T
    ring = cube.with_periodic("ymin", "ymax")
    part = ring.subset((x < 5) | (y < 4))
    assert part.is_uniform == cube.is_uniform and part.n_cells == 12 * (80 - 18)
    assert np.array_equal(part.corners(), cube.corners(part.parent_cells))
    assert len(part.boundaries["removed"]) == 12 * (6 + 3 + 3)
    assert len(part.boundaries["xmax"]) == 48 and len(part.joins.faces) == 2 * 60
    outer = part.boundary_faces
    assert np.array_equal(part.face_points(outer), cube.face_points(part.parent_faces(outer)))
    assert part.locate([5, 7, 1]) >= 0 and part.locate([6, 7, 1]) == -1
    assert_true_blocks(part, find_blocks(part, may_rotate))
    assert not (cube.is_uniform and len(find_blocks(part, may_rotate).loose))
    with pytest.raises(InputError, match="no cell is left"):
        cube.subset([])


def test_a_staircase_leaves_large_blocks():
    box = box_mesh([200, 200], [2, 2])
    holed = box.subset(np.hypot(*(box.centres() - 1).T) > 0.7)
    partition = find_blocks(holed)
    assert_true_blocks(holed, partition)
    assert len(partition.loose) < holed.n_cells / 5


def test_a_named_surface_has_both_sides():
    points, cells = box_mesh([3, 1], [3, 1]).points_and_cells()
    mesh = mesh_from_arrays(points, cells, {}, {"sheet": [1, 0]}, point_sets={"nodes": [2, 6]})
    assert mesh.surfaces["sheet"].tolist() == [1, 4] and mesh.boundaries["sheet"].tolist() == [0]
    assert mesh.surfaces["nodes"].tolist() == [5, 8]
    right = mesh.cut("nodes").subset([1, 2])
    assert right.boundaries["sheet"].tolist() == right.boundaries["removed"].tolist() == [0]
    assert right.cuts.faces.tolist() == [1, 4] and list(right.surfaces) == ["nodes"]
