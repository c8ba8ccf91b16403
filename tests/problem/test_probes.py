import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dscgen.mesh import box_mesh, mesh_from_arrays, read_mesh, shuffled
from dscgen.support.cell import corner_signs
from dscgen.support.errors import InputError


@pytest.fixture(autouse=True, params=[0.0, 1.0], ids=["held", "free"])
def walls(request, monkeypatch):
    """The sample scheme has no equations to tell whether its walls hold their values."""
    monkeypatch.setattr("dscgen.problem.probes.probe.wall_freedom", lambda *_: request.param)


def readings(problem, function):
    """The probes of a problem in which every output equals `function(point)`."""
    sampler, mesh = problem.sampler, problem.mesh
    in_cells = function(mesh.centres(sampler.cells))
    on_faces = function(mesh.face_centres(sampler.faces))
    return sampler.combine(
        np.tile(in_cells, (len(sampler.cell_components), 1)),
        np.tile(on_faces, (len(sampler.face_components), 1)),
    )


def probed(problem, field, points):
    for number, point in enumerate(points):
        problem = problem.with_probe(str(number), field, at=point)
    return problem


def warp(*point):
    bump = 0.06 * np.prod(np.broadcast_arrays(*(np.sin(2 * np.pi * x) for x in point)), axis=0)
    return [x + bump for x in point]


def linear(points):
    return 1 + points @ [2, -3, 5][: points.shape[1]]


def smooth(points):
    return np.sin(linear(points) / 2) + (points**2).sum(axis=1)


def scattered(dimension, count):
    """Points of the unit box, many of them on its faces, edges and corners."""
    return np.random.default_rng(0).uniform(-0.2, 1.2, (count, dimension)).clip(0, 1)


def assert_linear_is_exact(problem, field, mesh):
    random = np.random.default_rng(2)
    local = random.uniform(-1.6, 1.6, (12, 1, mesh.dimension)).clip(-1, 1)
    shares = ((1 + corner_signs(mesh.dimension) * local) / 2).prod(axis=2)
    points = np.einsum("nc,ncx->nx", shares, mesh.corners(random.integers(mesh.n_cells, size=12)))
    problem = probed(problem, field, points)
    assert_allclose(readings(problem, linear), linear(points), atol=1e-11 * abs(points).max())
    assert len(problem.sampler.cells) + len(problem.sampler.faces) <= 8 * len(points)


@pytest.mark.slow
@pytest.mark.parametrize("field", ["T", "E.x"])
@pytest.mark.parametrize("dimension", [2, 3])
def test_linear_fields_are_exact_on_rough_meshes(on, field, dimension):
    points, cells = box_mesh([5] * dimension, [5, 0.05, 1][:dimension]).points_and_cells()
    points += np.random.default_rng(1).uniform(-0.04, 0.04, points.shape) * points.max(axis=0)
    mesh = mesh_from_arrays(points, cells)
    assert_linear_is_exact(on(mesh), field, mesh)


@pytest.mark.parametrize("field", ["T", "E.x"])
@pytest.mark.parametrize("name", ["cases/kershaw.vtk", "meshes/sfepy_hsphere8.vtk"])
def test_linear_fields_are_exact_on_real_meshes(on, shared, field, name):
    mesh = read_mesh(shared / name)
    assert_linear_is_exact(on(mesh), field, mesh)


@pytest.mark.slow
@pytest.mark.parametrize("field", ["T", "E.x"])
@pytest.mark.parametrize("dimension", [2, 3])
def test_second_order(on, field, dimension):
    points, errors = scattered(dimension, 20), []
    for count in (16, 64) if dimension == 2 else (8, 32):
        problem = on(box_mesh([count] * dimension, [1] * dimension, warp))
        misses = readings(probed(problem, field, points), smooth) - smooth(points)
        errors.append(np.abs(misses).mean())
    assert np.log(errors[0] / errors[1]) / np.log(4) > 1.8


def test_numbering_does_not_matter(on):
    mesh, points = box_mesh([4] * 3, [1] * 3, warp), scattered(3, 10)
    plain, mixed = (readings(probed(on(m), "T", points), smooth) for m in (mesh, shuffled(mesh, 1)))
    assert_allclose(plain, mixed, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("field", ["T", "E.x", "flux"])
def test_numbering_does_not_matter_where_cells_meet(on, field):
    mesh = box_mesh([6] * 3, [1] * 3, warp)
    edge = np.mean([warp(1 / 3, 1 / 3, 1 / 6), warp(1 / 3, 1 / 3, 1 / 3)], axis=0)
    inside = [] if field == "flux" else [[0.5, 0.5, 0.5], edge, [0.5, 0.4, 0.3]]
    points = [*inside, [0, 0.5, 1 / 3], [1, 1, 0.4], [0, 0, 0]]
    plain = readings(probed(on(mesh), field, points), smooth)
    for seed in (1, 2):
        mixed = readings(probed(on(shuffled(mesh, seed)), field, points), smooth)
        assert_allclose(mixed, plain, atol=1e-9)


def test_a_point_on_a_jump_reads_the_mean_of_both_sides(on):
    problem = on(box_mesh([8, 4], [1, 1])).with_material(conductivity=9, where="x > 0.5")
    reading = readings(probed(problem, "E.x", [[0.5, 0.4]]), lambda points: points[:, 0] > 0.5)
    assert_allclose(reading, 0.5)


@pytest.mark.parametrize(
    ("cells", "field", "point", "in_cells", "on_faces"),
    [
        ([10, 1, 1], "T", [0.8, 0.5, 0.5], 2, 0),
        ([10, 1, 1], "T", [1, 0.5, 0.5], 0, 1),
        ([10, 1, 1], "E.x", [0.8, 0.1, 1], 2, 0),
        ([1, 1], "E.x", [0.2, 0], 1, 0),
        ([6, 10], "T", [1, 0.2], 0, 2),
        ([5, 5], "T", [0.3, 0.5], 1, 0),
        ([4, 4, 4], "E.z", [0.5, 0.5, 0.5], 8, 0),
    ],
)
def test_symmetric_points_take_plain_means(on, cells, field, point, in_cells, on_faces):
    sampler = on(box_mesh(cells, [1] * len(cells))).with_probe("p", field, at=point).sampler
    assert (len(sampler.cells), len(sampler.faces)) == (in_cells, on_faces)
    unit = np.eye(in_cells + on_faces)[:, None]
    assert_allclose(sampler.combine(unit[..., :in_cells], unit[..., in_cells:]), 1 / len(unit))


@pytest.mark.parametrize("field", ["T", "E.x"])
@pytest.mark.parametrize("by_entries", [True, False])
def test_a_kink_between_materials_does_no_harm(on, field, by_entries):
    problem = on(box_mesh([8, 4], [1, 1]))
    if by_entries:
        problem = problem.with_material(conductivity=1.1, where="x > 0.5")
    else:
        problem = problem.with_material(conductivity="where(x > 0.5, 10, 1)")

    def kinked(points):
        return np.abs(points[:, 0] - 0.5) + points[:, 1]

    points = np.array([[x, y] for x in (0.47, 0.5, 0.52) for y in (0, 0.4)])
    assert_allclose(readings(probed(problem, field, points), kinked), kinked(points), atol=1e-12)


def test_points_on_a_curved_boundary(on):
    def sector(r, angle):
        return (1 + r) * np.cos(angle), (1 + r) * np.sin(angle)

    problem, point = on(box_mesh([4, 8], [1, 1.5], sector)), np.array([sector(1, 0.62)])
    assert problem.mesh.locate(point[0]) < 0
    assert_allclose(readings(probed(problem, "T", point), linear), linear(point))
    for outside in (1.02 * point[0], [1.5, -0.001]):
        with pytest.raises(InputError, match="outside the mesh"):
            problem.with_probe("p", "T", at=outside)


def test_points_on_the_rim_between_a_curved_and_a_flat_wall(on):
    def sector(r, angle, z):
        return (1 + r) * np.cos(angle), (1 + r) * np.sin(angle), z

    problem = on(box_mesh([4, 8, 2], [1, 1.5, 1], sector))
    points = np.array([sector(1, angle, z) for angle in (0.3, 0.62, 1.0) for z in (0, 1)])
    assert_allclose(readings(probed(problem, "T", points), linear), linear(points))


def test_periodic_neighbours_are_not_taken_for_near_ones(on):
    mesh, points = box_mesh([4, 4], [1, 1]).with_periodic("xmin", "xmax"), np.array([[0.01, 0.4]])
    assert_allclose(readings(probed(on(mesh), "T", points), linear), linear(points))


def test_a_wall_output_stays_on_its_wall(on):
    problem = on(box_mesh([6, 6, 6], [1, 1, 1])).with_boundary("adiabatic", where="y > 0.5")
    points = np.array([[1, 0.48, 0.3], [1, 0.2, 0.99]])

    def flux(points):
        return np.where((points[:, 0] == 1) & (points[:, 1] < 0.5), linear(points), 1e6)

    assert_allclose(readings(probed(problem, "flux", points), flux), linear(points))


@pytest.mark.parametrize(
    ("field", "choice", "centroid"),
    [
        ("T", {}, [0.5, 0.5]),
        ("T", {"where": "x < 0.25"}, [0.125, 0.5]),
        ("T", {"region": "ymax"}, [0.5, 1]),
        ("E.y", {"region": "ymax"}, [0.5, 1]),
        ("flux", {"region": ["xmin", "ymin"]}, [0.25, 0.25]),
        ("T", {"where": "x > 0.999", "on": "boundary"}, [1, 0.5]),
    ],
)
def test_means_are_weighted_by_size(on, field, choice, centroid):
    problem = on(box_mesh([6, 5], [1, 1], lambda x, y: (x**2, y**1.5)))
    mean = readings(problem.with_probe("p", field, **choice), linear)
    assert_allclose(mean, linear(np.array([centroid])))


def test_columns_and_rows(strip):
    problem = strip.with_probe("e", "E", at=[1.5, 0.5]).with_probe("wall", "T", region="xmax")
    sampler = problem.with_probe("mean", "E.y").sampler
    assert sampler.columns == ("e.x", "e.y", "wall", "mean")
    assert sampler.groups["e"] == ("E", ("e.x", "e.y"))
    assert (sampler.cell_components, sampler.face_components) == (("E.x", "E.y"), ("T",))
    row = sampler.combine(np.array([[1, 2, 3, 4], [5, 6, 7, 8j]]), np.array([[9]]))
    assert_allclose(row, [2, 6, 9, 4.5 + 2j])


def test_rows_do_not_depend_on_how_many_are_combined(on):
    sampler = on(box_mesh([30, 30], [1, 1], warp)).with_probe("mean", "T").sampler
    samples, none = np.random.default_rng(0).normal(size=(7, 1, 900)), np.empty((0, 0))
    singly = [sampler.combine(step, none) for step in samples]
    assert_array_equal(sampler.combine(samples, none), singly)


@pytest.mark.parametrize(
    ("name", "field", "choice", "message"),
    [
        ("p", "Temp", {}, "Did you mean 'T'"),
        ("t", "T", {}, "taken"),
        ("first", "E", {}, "taken"),
        ("", "T", {}, "some text"),
        ("p", "T", {"at": [4.1, 0.5]}, r"outside the mesh.*\(4, 0.5\)"),
        ("p", "T", {"at": [1]}, "2 finite coordinates"),
        ("p", "T", {"at": [1, 1], "region": "xmin"}, "either"),
        ("p", "T", {"region": "xmx"}, "Did you mean 'xmax'"),
        ("p", "flux", {"at": [2, 0.5]}, "not on the boundary"),
    ],
)
def test_wrong_probes(strip, name, field, choice, message):
    with pytest.raises(InputError, match=message):
        strip.with_probe("first", "T").with_probe(name, field, **choice)


@pytest.mark.filterwarnings("error")
def test_the_mean_of_a_diverged_field_is_nan_without_a_warning(on):
    problem = on(box_mesh([2, 2], [1, 1])).with_probe("mean", "T", where="x > 0")
    assert np.isnan(readings(problem, lambda p: np.where(p[:, 0] < 0.5, np.inf, -np.inf))).all()


def test_integrals_and_extremes(strip):
    problem = strip
    for reduce in ("integral", "min", "max"):
        problem = problem.with_probe(reduce, "T", where="x > 1", reduce=reduce)
        problem = problem.with_probe(f"wall {reduce}", "T", region="ymax", reduce=reduce)
    values = readings(problem, lambda points: points.sum(axis=1))
    assert_allclose(values, [9, 12, 2, 1.5, 4, 4.5])
    with pytest.raises(InputError, match="nothing to reduce"):
        strip.with_probe("p", "T", at=[1, 1], reduce="max")
    with pytest.raises(InputError, match="Did you mean 'max'"):
        strip.with_probe("p", "T", reduce="maximum")


def test_integrals_over_a_body_of_revolution(on):
    problem = on(box_mesh([4, 2], [2, 3]).revolved()).with_probe("volume", "T", reduce="integral")
    problem = problem.with_probe("mantle", "T", region="xmax", reduce="integral")
    problem = problem.with_probe("axis", "T", region="xmin")
    assert_allclose(readings(problem, lambda p: np.ones(len(p))), [12 * np.pi, 12 * np.pi, 1])
