"""Periodic pairs, cuts, interfaces and complex fields in kernels for C programs."""

import numpy as np
import pytest
from codegen.emit.c_kernel import Library, Refused, Run
from sympy import I

from dscgen import InputError, Problem, Simulation, box_mesh, generate, mesh_from_arrays
from dscgen.mesh import shuffled
from dscgen.mesh.geometry import vtk_order
from dscgen.mesh.topology import face_nodes
from dscgen.spec import Eq, given, new, old, running_sum, scheme, total

STEPS = 9


@scheme(dimensions=3)
def sheared_lines(s):
    """Links along the faces, whose signs turn with the cells, and an interface that reads both."""
    V, U = s.channels("V", tangential=True), s.variable("E", basis=s.cell.B)
    weight, push = s.parameter("weight"), s.source("push")

    @s.per_face
    def i(f):
        return running_sum(V.p(f)[new] - 2 * V.n(f)[old] + V.p(f)[old])

    for f in s.cell.faces:
        s.node(Eq(V.n(f)[new], f.tangential(U[new])))
    s.node(Eq(weight * (U[new] - U[old]), total(map(i, s.cell.faces))))
    s.port(lambda a, b: [Eq(V.p(a)[new], V.p(b)[new]), Eq(i(a) + i(b), 0)])
    s.wall_output("power", lambda f: V.p(f)[new].dot(i(f)))

    @s.boundary
    def shorted(f):
        return Eq(V.p(f)[new], 0)

    @s.interface
    def film(a, b, resistance):
        def side(own, other):
            drive = other.of(push) * own.edges * own.of(s.cell.centre)
            return Eq(resistance * own.of(weight) * i(own), V.p(other)[new] - V.p(own)[new] + drive)

        return [side(a, b), side(b, a)]


@scheme(dimensions=2)
def spinning(s):
    """Diffusion with a complex coefficient, a source and a held wall."""
    u, D, pump = s.field("u"), s.parameter("D", above=0), s.source("pump")

    @s.per_face
    def J(f):
        return D * (1 + 2 * I) * f.area * (u.p(f)[new] - u.n[old])

    s.node(Eq(u.n[new] - u.n[old], s.tau * (sum(map(J, s.cell.faces)) + pump)))
    s.port(lambda a, b: [Eq(u.p(a)[new], u.p(b)[new]), Eq(J(a) + J(b), 0)])
    s.require(abs(u.n[old]) < 9, "the field is too large")
    s.wall_output("inflow", J)

    @s.boundary
    def held(f, value=0):
        return Eq(u.p(f)[new], value)


@pytest.fixture(scope="module")
def lines(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lines")
    return Library(generate(sheared_lines, folder)[1], folder)


def doubles(run, values):
    return run.library.ffi.new("double[]", list(values))


def cut(run, mesh, faces):
    corners = mesh.points_and_cells()[1][:, vtk_order(mesh.dimension)]
    points = run.library.ffi.new("int64_t[]", face_nodes(corners, faces).ravel().tolist())
    run("cut", len(faces), points)


def warped_ring(cells):
    def warp(x, y, z):
        return x + 0.05 * np.sin(5 * y + z), y + 0.04 * np.sin(2 * np.pi * x), z + 0.1 * y * y

    return shuffled(box_mesh(cells, [1, 1, 1], warp), 3)


@pytest.mark.slow
@pytest.mark.parametrize("cells", [[1, 2, 3], [9, 8, 8]])
def test_periodic_pairs_cuts_and_interfaces_agree_with_the_interpreter(lines, cells):
    random = np.random.default_rng(0)
    mesh = warped_ring(cells).with_periodic("xmin", "xmax")
    inner = np.flatnonzero(mesh.neighbours()[0] >= 0)
    joined, walled = inner[:4], inner[-1:]
    weight, push = random.uniform(3, 4, (2, mesh.n_cells))
    field = random.normal(size=mesh.n_cells)
    problem = Problem(sheared_lines, mesh).with_material(weight=weight, push=push)
    problem = problem.with_initial(E=[0, field, 0])
    problem = problem.with_interface("shorted", where=walled)
    problem = problem.with_interface("film", where=joined, resistance=0.7)

    run, everywhere = Run(lines, *mesh.points_and_cells()), range(mesh.n_cells)
    run("set_periodic", doubles(run, [-1, 0, 0]))
    cut(run, mesh, joined)
    run("set_boundary", "interface_film", "all")
    run("set_argument", "argument_film_resistance", "all", 0.7)
    cut(run, mesh, walled)
    run.wall_count = run.ask("wall_count")
    faces = problem.mesh.boundary_faces
    opposite = np.array([run.wall(i).opposite for i in range(run.wall_count)])
    assert np.array_equal(np.where(opposite < 0, -1, faces[opposite]), mesh.opposite(faces)[0])
    run.set_each("set_parameter", "parameter_weight", everywhere, weight)
    run.set_each("set_initial", "field_E_y", everywhere, field)
    run("set_up", 1)
    run.set_each("set_parameter", "parameter_push", everywhere, push)
    run("step", STEPS)

    truth = Simulation(problem, 1, backend="interpreter")
    truth.advance(STEPS)
    assert run.read("output", "E_x") == pytest.approx(truth.field("E")[:, 0], abs=1e-11)
    assert run.read("wall_output", "power") == pytest.approx(truth.wall_field("power"), abs=1e-11)


def test_faces_that_cannot_be_joined_or_cut_are_refused(lines):
    mesh = box_mesh([2, 2, 2], [1, 1, 1])
    points, cells = mesh.points_and_cells()
    run = Run(lines, points, cells)
    with pytest.raises(Refused, match="BAD_MESH: this shift takes no wall"):
        run("set_periodic", doubles(run, [0.5, 0, 0]))
    with pytest.raises(Refused, match=r"BAD_MESH: .* is no inner face"):
        cut(run, mesh, np.array([1, 0]))
    with pytest.raises(Refused, match=r"BAD_CALL: film is an interface.*Call cut first"):
        run("set_boundary", "interface_film", "all")
    assert run.ask("wall_count") == 24
    points[(points == [1, 0, 0]).all(axis=1)] += [0, 0.1, 0]
    run = Run(lines, *mesh_from_arrays(points, cells).points_and_cells())
    with pytest.raises(Refused, match="only some walls of the two sides are twins"):
        run("set_periodic", doubles(run, [1, 0, 0]))


def test_a_complex_scheme_takes_and_gives_both_parts(tmp_path):
    mesh = shuffled(box_mesh([4, 3], [1, 1]), 0)
    problem = Problem(spinning, mesh).with_material(D=2, pump=1 - 3j).with_initial(u="x + 2j * y")
    truth = Simulation(problem.with_boundary("held", value=0.5j), 0.1, backend="interpreter")
    truth.advance(STEPS)

    library = Library(generate(spinning, tmp_path)[1], tmp_path)
    run, (x, y) = Run(library, *mesh.points_and_cells()), mesh.centres().T
    run("set_parameter", "parameter_D", "all", 2)
    run("set_parameter", "parameter_pump", "all", 1)
    run("set_argument", "argument_held_value_imag", "all", 0.5)
    run.set_each("set_initial", "field_u", range(12), x)
    run.set_each("set_initial", "field_u_imag", range(12), 2 * y)
    run("set_up", 0.1)
    run("set_parameter", "parameter_pump_imag", "all", -3)
    run("step", STEPS)
    for group, name, field in [
        ("output", "u", truth.field),
        ("wall_output", "inflow", truth.wall_field),
    ]:
        found = run.read(group, name) + 1j * run.read(group, f"{name}_imag")
        assert found == pytest.approx(field(name), rel=1e-12)
    run("set_initial", "field_u_imag", 5, 10)
    with pytest.raises(Refused, match=r"cell 5 .* too large"):
        run("set_up", 0.1)


@scheme(extends="heat_hein", dimensions=2)
def sponge(s):
    @s.layer(lambda f: Eq(s["J"](f), 0), layers=given(default=2), strength=given(above=0))
    def drain(layer):
        T = s["T"].n[old]
        loss = sum(layer.at(f, strength=1, depth=2) * (2 + f.normal[0]) for f in s.cell.faces) * T
        s.deflect("energy", loss)
        layer.wall_output("heat_flux", -loss)


@pytest.mark.slow
def test_a_layer_claims_the_cells_behind_its_walls(tmp_path):
    mesh = shuffled(box_mesh([6, 5], [1, 1], lambda x, y: (x + 0.1 * y * y, y)), 0)
    problem = Problem(sponge, mesh).with_material(conductivity=1, heat_capacity=1).with_initial(T=1)
    truth = Simulation(problem.with_boundary("drain", strength=3), 1e-3, backend="interpreter")
    truth.advance(STEPS)

    library = Library(generate(sponge, tmp_path, layers=["drain"])[1], tmp_path)
    run = Run(library, *mesh.points_and_cells())
    for name in ("conductivity", "heat_capacity"):
        run("set_parameter", f"parameter_{name}", "all", 1)
    run("set_initial", "field_T", "all", 1)
    run("set_boundary", "boundary_drain", "all")
    run("set_argument", "argument_drain_strength", "all", 3)
    run("set_up", 1e-3)
    run("step", STEPS)
    assert run.read("output", "T") == pytest.approx(truth.field("T"), rel=1e-12)
    assert np.ptp(truth.field("T")) > 0.1
    behind = truth.field("drain_heat_flux")[mesh.boundary_faces // 4]
    assert run.read("wall_output", "heat_flux") == pytest.approx(behind, rel=1e-12)
    for count, cause in [(3, "overlap"), (7, "the mesh ends"), (1.5, "counts cells")]:
        run("set_argument", "argument_drain_layers", "all", count)
        with pytest.raises(Refused, match=f"BAD_VALUE: .*{cause}"):
            run("set_up", 1e-3)
    with pytest.raises(InputError, match="unknown layer 'pml'"):
        generate(sponge, tmp_path, layers=["pml"])
