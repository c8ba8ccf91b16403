import numpy as np
import pytest

from dscgen.mesh import box_mesh, mesh_from_arrays, shuffled
from dscgen.support import cell
from dscgen.support.errors import InputError

SHAPES = [(5, 4), (5, 4, 3)]


def warp(*x):
    """Keeps the unit box and stays periodic."""
    bump = np.prod(np.broadcast_arrays(*(np.sin(np.pi * value) for value in x)), axis=0)
    return [value + 0.1 * (-1) ** axis * bump for axis, value in enumerate(x)]


def warped(shape):
    return box_mesh(shape, [1] * len(shape), warp)


def assert_neighbours_meet(mesh):
    """Turned as `support.cell` says, two neighbours touch like cells along x, up to a period."""
    d, corners = mesh.dimension, mesh.corners()
    across, faces, orientations = mesh.neighbours()
    old, (low, high) = cell.old_corners(d), cell.face_corners(d)[:2]
    for a, f in np.argwhere(across >= 0):
        b, g, k = across[a, f], faces[a, f], orientations[a, f]
        ours = corners[a, old[cell.views(d)[f, 0]]][high]
        gap = corners[b, old[cell.facing_views(d)[g, k]]][low] - ours
        assert np.allclose(gap, gap[0].round())
        assert (across[b, g], faces[b, g], orientations[b, g]) == (a, f, k)
    assert np.array_equal(np.flatnonzero(across < 0), mesh.boundary_faces)


@pytest.mark.parametrize("shape", SHAPES)
def test_neighbours_meet_in_every_orientation(shape):
    box = warped(shape)
    periodic = box.with_periodic("xmin", "xmax").with_periodic("ymax", "ymin")
    for mesh in (box, periodic, shuffled(box, 1), shuffled(periodic, 2)):
        assert_neighbours_meet(mesh)
    assert_neighbours_meet(shuffled(box, 3).with_periodic("ymin", "ymax"))
    assert list(periodic.boundaries) == list(box.boundaries)[4:]


def test_a_cell_can_be_its_own_periodic_neighbour():
    mesh = box_mesh((2, 2, 1), (1, 1, 1)).with_periodic("zmin", "zmax")
    assert_neighbours_meet(mesh)
    assert np.array_equal(mesh.neighbours()[0][:, 4], range(4))


@pytest.mark.parametrize(
    ("a", "b", "message"),
    [
        ("xmin", "ymax", "4 and 5 faces"),
        ("xmin", "xmin", "in common"),
        ("xmin", "xmax", "no opposite twin"),
        ("xmin", "xmx", "Did you mean 'xmax'"),
        ([1], [4], "inside the mesh"),
    ],
)
def test_unequal_sides_are_not_made_periodic(a, b, message):
    with pytest.raises(InputError, match=message):
        box_mesh((5, 4), (1, 1), lambda x, y: (x, y * (1 + x))).with_periodic(a, b)


@pytest.mark.parametrize("shape", SHAPES)
def test_frames_rebuild_the_face_centres_and_edges(shape):
    mesh, d = shuffled(warped(shape), 0), len(shape)
    s = cell.corner_signs(d) / 2
    pairs = [(0, 1), (0, 2), (1, 2)][: 2 * d - 3]
    basis = np.column_stack([np.ones(2**d), s, *(s[:, m] * s[:, n] for m, n in pairs)])
    fitted = np.linalg.pinv(basis) @ mesh.corners()
    assert np.allclose(mesh.frames(), fitted.reshape(mesh.n_cells, -1).T, atol=1e-14)


@pytest.mark.parametrize("shape", SHAPES)
def test_volumes_obey_the_divergence_theorem(shape):
    mesh, d = shuffled(warped(shape), 0), len(shape)
    faces = np.arange(2 * d * mesh.n_cells)
    flux = (mesh.face_vectors(faces) * mesh.face_centres(faces)).reshape(mesh.n_cells, -1)
    assert np.allclose(mesh.volumes(), flux.sum(axis=1) / d, atol=1e-15)
    assert mesh.volumes().sum() == pytest.approx(1, abs=1e-14)
    assert np.allclose(mesh.face_vectors(mesh.boundaries["ymin"]).sum(axis=0), -np.eye(d)[1])


@pytest.mark.parametrize("shape", [*SHAPES, (1, 1, 7), (6, 1, 2)])
@pytest.mark.parametrize("map", [None, warp])
def test_a_box_equals_its_stored_copy_on_any_selection(shape, map):
    box = box_mesh(shape, [1] * len(shape), map)
    stored = mesh_from_arrays(*box.points_and_cells(), boundaries=box.boundaries)
    random = np.random.default_rng(0)
    runs = [slice(*sorted(random.integers(box.n_cells + 1, size=2))) for _ in range(20)]
    for cells in [*runs, slice(None), slice(0, 0), slice(1, None, 2), np.array([5, 0, 5])]:
        assert np.allclose(box.frames(cells), stored.frames(cells), atol=1e-15)
        assert np.array_equal(box.corners(cells), stored.corners(cells))
        assert np.array_equal(box.neighbours(cells), stored.neighbours(cells))
        for ours, theirs in zip(*(m.points_and_cells(cells) for m in (box, stored)), strict=True):
            assert np.array_equal(ours, theirs)
    assert all(np.array_equal(stored.boundaries[n], f) for n, f in box.boundaries.items())


def test_a_mirrored_box_is_right_handed_and_keeps_its_names():
    mesh = box_mesh((3, 2, 2), (3, 2, 1), lambda x, y, z: (x, y, -z))
    assert np.allclose(mesh.volumes(), 0.5)
    for name, axis, value in [("xmin", 0, 0), ("xmax", 0, 3), ("zmax", 2, -1)]:
        assert np.allclose(mesh.face_centres(mesh.boundaries[name])[:, axis], value)


def test_a_map_may_need_full_arrays():
    def stretch(x, y):
        x[y > 0.5] *= 2
        return np.stack([x, y])

    assert box_mesh((2, 2), (1, 1), stretch).volumes().sum() == pytest.approx(1.25)


@pytest.mark.parametrize(
    ("cells", "size", "map", "message"),
    [
        ((4,), (1,), None, "2 or 3 entries"),
        ((4, 0), (1, 1), None, "positive whole"),
        ((4, 2.5), (1, 1), None, "positive whole"),
        ((4, 4), (1, np.nan), None, "positive, finite"),
        ((10**6,) * 3, (1, 1, 1), None, "memory"),
        ((4, 4), (1, 1), lambda x, y: (x,), "2 real coordinates"),
        ((4, 4), (1, 1), lambda x, y: (x, np.log(y)), r"not finite at \(0, 0\)"),
        ((4, 4), (1, 1), lambda x, y: (x, 0 * y), "16 of 16 cells are collapsed"),
        ((4, 4), (1, 1), lambda x, y: (abs(x - 0.25), y), "4 of 16 cells are tangled"),
        ((4, 4), (1, 1), lambda x, y: (x + np.random.rand() / 99, y), "each time"),
    ],
)
def test_bad_boxes_are_refused(cells, size, map, message):
    with pytest.raises(InputError, match=message):
        box_mesh(cells, size, map)


@pytest.mark.parametrize("shape", SHAPES)
def test_points_are_located_in_warped_cells_and_on_the_boundary(shape):
    d, random = len(shape), np.random.default_rng(0)
    for mesh in (box_mesh(shape, [1] * d), warped(shape), shuffled(warped(shape), 0)):
        for number in random.integers(mesh.n_cells, size=15):
            local = random.choice([-0.999, 0.3, 0.999], size=d)
            weights = ((1 + cell.corner_signs(d) * local) / 2).prod(axis=1)
            assert mesh.locate(weights @ mesh.corners()[number]) == number
        assert min(mesh.locate(point) for point in ([0] * d, [1] * d, [1, 0.37, 0.5][:d])) >= 0
        assert mesh.locate([1.001, 0.5, 0.5][:d]) == mesh.locate([np.nan] * d) == -1


def test_a_hole_is_outside():
    ring = box_mesh((3, 12), (1, 6), lambda r, a: ((1 + r) * np.cos(a), (1 + r) * np.sin(a)))
    assert ring.locate((0.6, 0.6)) == -1
    assert ring.locate((1.1, 0.1)) == 0


def test_fingerprints_tell_meshes_apart():
    def meshes():
        box = box_mesh((4, 3), (1, 1))
        others = [box_mesh((3, 4), (1, 1)), box_mesh((4, 3), (1, 2)), warped((4, 3))]
        return [box, *others, shuffled(box, 0), shuffled(box, 1), box.with_periodic("xmin", "xmax")]

    prints = [mesh.fingerprint() for mesh in meshes()]
    assert prints == [mesh.fingerprint() for mesh in meshes()]
    assert len(set(prints)) == len(prints)
