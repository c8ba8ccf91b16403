from itertools import product

import numpy as np
import pytest

from benchmarks.meshes import unstructured_mesh
from dscgen.mesh import box_mesh, mesh_from_arrays, read_mesh, shuffled
from dscgen.mesh.blocks import find_blocks
from dscgen.support import cell


def checked(mesh, may_rotate=True):
    """The partition, after checking with coordinates alone that each block is a grid."""
    found, d = find_blocks(mesh, may_rotate), mesh.dimension
    low, high = cell.face_corners(d)[::2], cell.face_corners(d)[1::2]
    every = [found.loose]
    for block in found.blocks:
        cells = mesh.numbers(block.cells(0, block.size))
        rotations = np.broadcast_to(block.rotations(0, block.size), cells.shape)
        assert np.array_equal(mesh.numbers(block.cells(3, 11)), cells[3:11])
        corners = np.take_along_axis(
            mesh.corners(cells), cell.old_corners(d)[rotations, :, None], 1
        )
        corners = corners.reshape(*block.shape[::-1], 2**d, d)
        for axis in range(d):
            rows = np.moveaxis(corners, d - 1 - axis, 0)
            assert np.array_equal(rows[:-1][..., high[axis], :], rows[1:][..., low[axis], :])
        assert block.shape[0] == max(block.shape) if may_rotate else not rotations.any()
        assert block.size == mesh.n_cells or (block.size >= 256 and block.shape[0] >= 8)
        every.append(cells)
    assert np.array_equal(np.sort(np.concatenate(every)), np.arange(mesh.n_cells))
    return found


def merged(points, cells):
    _, first, labels = np.unique(points.round(9), axis=0, return_index=True, return_inverse=True)
    return mesh_from_arrays(points[first], labels[cells])


def refined(mesh, n):
    """Each cell as a block of n cells a side."""
    d = mesh.dimension
    local, cells = box_mesh([n] * d, [1] * d).points_and_cells()
    weights = np.where(cell.corner_signs(d) > 0, local[:, None], 1 - local[:, None]).prod(axis=2)
    offsets = len(local) * np.arange(mesh.n_cells)[:, None, None]
    points = (weights @ mesh.corners()).reshape(-1, d)
    return merged(points, (cells + offsets).reshape(-1, 2**d))


def o_grid():
    square = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1.0]])
    quads = np.array([[0, 1, 2, 3]] + [[k, k + 4, (k + 1) % 4 + 4, (k + 1) % 4] for k in range(4)])
    points = [[*point, z] for z in (0, 1) for point in np.vstack([square, 3 * square])]
    return mesh_from_arrays(points, np.hstack([quads, quads + 8]))


@pytest.mark.parametrize(
    ("shape", "may_rotate"),
    list(product([(1, 1), (3, 9), (9, 4, 5), (2, 7, 1), (3, 4, 6)], [0, 1])),
)
def test_a_box_is_one_block_whether_stored_or_not(shape, may_rotate):
    box = box_mesh(shape, [1] * len(shape))
    for mesh in (box, mesh_from_arrays(*box.points_and_cells())):
        (block,) = checked(mesh, may_rotate).blocks
        assert sorted(block.shape) == sorted(shape)
        if not may_rotate or shape[0] == max(shape):
            assert (block.cells(0, block.size), block.rotations(0, 1)) == (slice(0, box.n_cells), 0)


def test_a_huge_box_is_not_built():
    (block,) = find_blocks(box_mesh([30, 400, 3000], [1, 1, 1]), True).blocks
    assert block.shape[0] == 400 and block.size == 36_000_000
    assert np.abs(np.diff(block.cells(0, 3))).tolist() == [30, 30]


@pytest.mark.parametrize("shape", [(20, 17), (5, 13, 7)])
def test_a_shuffled_periodic_box_is_one_block_that_ends_at_the_joins(shape):
    box = box_mesh(shape, [1] * len(shape)).with_periodic("ymin", "ymax")
    (block,) = checked(shuffled(box, 3)).blocks
    assert sorted(block.shape) == sorted(shape)
    assert not checked(shuffled(box, 3), may_rotate=False).blocks


def test_a_ring_is_cut_once():
    ring = box_mesh(
        [5, 40, 4], [1, 2 * np.pi, 1], lambda r, a, z: [(1 + r) * np.cos(a), (1 + r) * np.sin(a), z]
    )
    (block,) = checked(shuffled(merged(*ring.points_and_cells()), 1)).blocks
    assert block.size == 800


@pytest.mark.parametrize("seed", range(3))
def test_an_o_grid_is_covered_by_few_blocks(seed):
    found = checked(shuffled(refined(o_grid(), 8), seed))
    assert not len(found.loose) and len(found.blocks) <= 4


def test_without_rotating_only_cells_numbered_alike_form_blocks():
    found = checked(refined(shuffled(o_grid(), 5), 8), may_rotate=False)
    assert not len(found.loose)


def test_many_small_blocks_are_all_found():
    found = checked(shuffled(refined(unstructured_mesh(24), 8), 0))
    assert not len(found.loose)


@pytest.mark.parametrize("seed", range(4))
def test_holes_never_get_inside_blocks(seed):
    points, cells = box_mesh([24, 20, 18], [1, 1, 1]).points_and_cells()
    kept = np.random.default_rng(seed).random(len(cells)) > 0.001
    found = checked(shuffled(mesh_from_arrays(points, cells[kept]), seed))
    assert len(found.loose) < len(cells) / 2


def test_loose_cells_come_in_compact_patches_near_each_other():
    mesh = unstructured_mesh(24_000)
    assert mesh.volumes().sum() == pytest.approx(1)
    found = checked(mesh)
    assert not found.blocks
    patches, across = np.argsort(found.loose) // 512, mesh.neighbours()[0]
    assert (patches[across] != patches[:, None])[across >= 0].mean() < 0.16  # cubes: 1 / 8
    middles = mesh.centres(found.loose[: 46 * 512]).reshape(46, 512, 3).mean(axis=1)
    assert np.linalg.norm(np.diff(middles, axis=0), axis=1).mean() < 1.4 * 46 ** (-1 / 3)


@pytest.mark.parametrize("name", ["libceed_cylinder.msh", "libceed_Tube8.exo"])
def test_real_meshes_have_blocks(shared, name):
    assert checked(read_mesh(shared / "meshes" / name)).blocks


@pytest.mark.parametrize(
    ("shape", "length"),
    [((4, 30, 10), 30), ((2000, 6, 6), 2000), ((3000, 64, 100), 100), ((150, 160, 170), 150)],
)
def test_rows_are_long_but_not_so_long_that_few_fit_a_tile(shape, length):
    (block,) = find_blocks(box_mesh(shape, (1, 1, 1))).blocks
    assert block.shape[0] == length
