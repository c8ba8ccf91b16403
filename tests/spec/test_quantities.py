"""Vector fields, hidden and per-axis variables, derived starts, and tensors of all kinds."""

import numpy as np
import pytest
from sympy import Matrix

from dscgen import Problem, Simulation, box_mesh
from dscgen.derivation.model.lower import lower
from dscgen.ir.terms import number
from dscgen.mesh import shuffled
from dscgen.spec import Eq, at_point, given, new, old, scheme
from dscgen.support.errors import InputError, SpecError
from dscgen.verify.trials import rotated_cells

MESH = rotated_cells(2, 0)


def run(spec, steps=0, mesh=MESH, material=None, **initial):
    problem = Problem(spec, mesh).with_material(conductivity=1, heat_capacity=1, **material or {})
    problem = problem.with_initial(**initial) if initial else problem
    simulation = Simulation(problem, 1e-4, backend="interpreter")
    simulation.advance(steps)
    return simulation


def relaxing(shape):
    @scheme(dimensions=2)
    def relax(s):
        s.parameter("conductivity"), s.parameter("heat_capacity")
        u = s.field("u", shape)
        s.node(Eq(4 * u.n[new], sum((u.p(f)[new] for f in s.cell.faces), 0 * u.n[new])))
        s.port(lambda a, b: [Eq(2 * u.p(f)[new], a.of(u.n[old]) + b.of(u.n[old])) for f in (a, b)])

        @s.boundary(value=given(shape, default=[1, 2] if shape == "vector" else 2))
        def held(f, value):
            return Eq(u.p(f)[new], value)

    return relax


def test_each_component_of_a_vector_field_is_a_scalar_field():
    vector, scalar = run(relaxing("vector"), 3, u=["y", "x*y"]), run(relaxing("scalar"), 3, u="x*y")
    assert vector.field("u")[:, 1] == pytest.approx(scalar.field("u"))
    assert np.all(vector.wall_field("u") == [1, 2])


def test_on_a_wall_a_field_with_flux_ports_has_the_value_of_its_cell():
    @scheme(dimensions=2)
    def leaking(s):
        s.parameter("conductivity"), s.parameter("heat_capacity")
        u = s.field("u", flux=True)
        s.node(Eq(u.n[new], u.n[old] - sum(u.p(f)[old] for f in s.cell.faces)))
        s.port(lambda a, b: [Eq(u.p(f)[new], 0) for f in (a, b)])

        @s.boundary
        def shut(f):
            return Eq(u.p(f)[new], 0)

    assert np.all(run(leaking, 2, u=3).wall_field("u") == 3)


@pytest.mark.parametrize("tangential", [False, True])
def test_per_axis_variables_turn_with_their_cell(tangential):
    @scheme(extends="heat_hein", dimensions=3)
    def remembering(s):
        T, J, w, B = s["T"], s["J"], s.per_axis("w", tangential), s.cell.B
        rises = Matrix([T.p(f)[new] - T.p(f.opposite)[new] for f in s.cell.faces[1::2]])
        for f in s.cell.faces[1::2]:
            length = B[f.axis, :].dot(B[f.axis, :])
            s.node(Eq(w(f.axis)[new], length * (f.tangential(rises) if tangential else T.n[old])))

        def shown(f):
            value = w(f.axis)[old]
            return (B.T * value)[0] if tangential else value

        s.override("J", lambda f: J(f) + shown(f))

    assert "w" not in remembering.declarations(3).outputs
    box = box_mesh([3, 2, 2], [1, 2, 3])
    plain, turned = (run(remembering, 4, mesh, T="x*y + z") for mesh in (box, shuffled(box, 1)))
    assert np.sort(turned.field("T")) == pytest.approx(np.sort(plain.field("T")), rel=1e-12)
    assert abs(plain.field("T") - run("heat_hein", 4, box, T="x*y + z").field("T")).max() > 1e-6


def test_starts_are_derived_from_others():
    @scheme(extends="heat_hein")
    def offset(s):
        T, first, hidden = s["T"], s.variable("first"), s.variable("hidden", output=False)
        s.node(Eq(hidden[new], hidden[old]), Eq(first[new], hidden[new]))
        s.start(T.n[new], T.n[new] + s.parameter("lapse") * s.cell.centre[1])
        s.start([hidden[new], first[new]], [2 * T.n[new], hidden[new]])

    assert list(offset.declarations(2).fields) == ["T"]
    derived, plain = run(offset, 3, material={"lapse": 5}, T="x"), run("heat_hein", 3, T="x + 5*y")
    assert derived.field("T") == pytest.approx(plain.field("T"), rel=1e-12)
    assert derived.field("first") == pytest.approx(MESH.centres() @ [2, 10])
    with pytest.raises(InputError, match="first"):
        run(offset, material={"lapse": 5}, first=1)


def test_starts_in_a_circle_are_refused():
    @scheme(extends="heat_hein")
    def circle(s):
        a, b = s.variable("a"), s.variable("b")
        s.node(a[new], b[new])
        s.start([a[new], b[new]], [b[new], a[new]])

    with pytest.raises(SpecError, match="depends on itself through others"):
        lower(circle, 2)


def test_a_tensor_that_is_not_symmetric_goes_in_and_out():
    @scheme(extends="heat_hein")
    def hall(s):
        M = s.parameter("M", "tensor", default=[[1, 2], [3, 4]], symmetric=False)
        s.output("squared", M * M)
        s.output("pushed", M * s.parameter("g", "vector", default=[0, -1, 0]))

    assert run(hall).field("pushed")[0].tolist() == [-2, -4]
    found = run(hall, material={"M": [[0, 1], [-1, 2]]}).field("squared")[0]
    assert found.ravel().tolist() == [-1, 2, -2, 3]


def test_a_pointwise_parameter_is_read_where_it_is_asked_for():
    @scheme(extends="heat_hein")
    def sampling(s):
        k = s.parameter("k", pointwise=True)
        s.wall_output("k_there", lambda f: at_point(k, f.centre))

    x, y = MESH.face_centres(MESH.boundary_faces).T
    assert run(sampling, material={"k": "x*y"}).wall_field("k_there") == pytest.approx(x * y)


def test_alpha_takes_a_matrix_in_local_axes():
    @scheme(extends="tlm_scn")
    def weighed(s):
        s.alpha("V", lambda f: Matrix([[9, 9, 9], [9, 2, 1], [9, 1, 3]]))

    alpha = {(a.at[1], b.at[1]): weight for (a, b), weight in lower(weighed, 3).alpha.items()}
    assert alpha == {(1, 1): number(2), (1, 2): number(1), (2, 1): number(1), (2, 2): number(3)}


@pytest.mark.parametrize(
    ("declare", "cause"),
    [
        (lambda s: s.parameter("g", "vector", default=[0, 0, 1]), "make no vector in 2-D"),
        (lambda s: s.parameter("g", "tensor", default=[[1, 2], [0, 1]]), "symmetric=False"),
        (lambda s: s.parameter("g", "tensor", default=[1, -1], above=0), "outside the bounds"),
        (lambda s: s.parameter("g", symmetric=False), "only a tensor"),
        (lambda s: s.start(s["T"].n[old], 1), "not the new value"),
        (lambda s: s.per_axis("w")(2), "takes an axis"),
        (lambda s: s.alpha("T", lambda f: [1, 2, 3]), "a scalar or a matrix"),
    ],
)
def test_a_wrong_declaration_is_refused(declare, cause):
    with pytest.raises(SpecError, match=cause):
        scheme(declare, extends="heat_hein").declarations(2)
