"""Extensions that stack, replace equations, and use names that shipped specs have gained."""

import pickle

import pytest

from dscgen import Problem, Simulation, box_mesh, derive, load_scheme
from dscgen.derivation.model.lower import lower
from dscgen.spec import Eq, new, old, scheme
from dscgen.spec.loading import as_released
from dscgen.support.errors import SpecError


@scheme(extends="heat_hein")
def base(s):
    s.output("loss", s.let("own_loss", 100))


def sink(name, rate):
    def write(s):
        taken = s.let("taken", s.parameter("rate", default=rate) * s["T"].n[old])
        s.deflect("energy", taken * s.cell.volume)
        s.output("loss", s["own_loss"] + s["taken"])

    write.__name__ = name
    return scheme(write, extends=base)


def stepped(spec, cells=(1, 1), T=1, **material):
    problem = Problem(spec, box_mesh(cells, cells)).with_initial(T=T)
    problem = problem.with_material(conductivity=1, heat_capacity=1, **material)
    run = Simulation(problem, 0.01, backend="interpreter")
    run.advance(1)
    return run


def test_stacked_extensions_share_their_base_and_add_their_losses():
    stack = load_scheme([sink("slow", 2), sink("fast", 30)])
    assert [one.name for one in stack.lineage] == ["heat_hein", "base", "slow", "fast", "slow_fast"]
    assert {"slow_rate", "fast_rate"} < set(stack.declarations(2).parameters)
    run = stepped(stack, slow_rate=5)
    assert run.field("T") == pytest.approx([1 - 0.35])
    assert run.field("loss") == pytest.approx([135])


def test_an_output_is_added_to():
    @scheme(extends=base)
    def more(s):
        s.output("loss", 7, add=True)
        s.output("loss", 1, add=True)

    assert stepped(more).field("loss") == pytest.approx([108])


def test_extensions_that_undo_each_other_do_not_stack_until_one_decides():
    first, second = (scheme(lambda s, x=x: s.override("own_loss", x), extends=base) for x in (1, 2))
    with pytest.raises(SpecError, match="both change own_loss"):
        load_scheme([first, second]).declarations(2)
    decided = scheme(lambda s: s.override("own_loss", 3), extends=[first, second])
    assert stepped(decided).field("loss") == pytest.approx([3])


def test_port_equations_are_replaced():
    @scheme(extends="heat_hein")
    def gapped(s):
        T, J = s["T"], s["J"]
        s.port(lambda a, b: [J(a) + J(b), Eq(J(a), T.p(b)[new] - T.p(a)[new])], replace=True)

    assert stepped(gapped, (2, 1), T="x < 1").field("T") == pytest.approx([0.995, 0.005])


def test_a_node_equation_is_deflected_by_number_or_replaced_by_name():
    numbered = scheme(lambda s: s.deflect(0, 10 * s["T"].n[old]), extends="heat_hein")
    assert stepped(numbered).field("T") == pytest.approx([0.9])

    @scheme(extends="heat_hein")
    def halving(s):
        s.node(Eq(s["T"].n[new], s["T"].n[old] / 2), name="energy", replace=True)

    assert stepped(halving).field("T") == pytest.approx([0.5])


@pytest.mark.slow
@pytest.mark.parametrize("shipped", ["heat", "acoustics", "maxwell"])
def test_every_name_that_a_shipped_spec_has_gained_yields_to_a_users(shipped):
    dimension = min(load_scheme(shipped).dimensions)
    now = load_scheme(shipped).declarations(dimension)
    then = as_released(load_scheme(shipped), 1).declarations(dimension)
    names = {*now.parameters, *now.outputs, *now.wall_outputs}
    names -= {*then.parameters, *then.outputs, *then.wall_outputs}
    kinds = {*now.boundaries, *now.interfaces} - set(then.boundaries)

    @scheme(extends=shipped)
    def older(s):
        for name in sorted(names):
            s.node(Eq(s.variable(name)[new], 1))
            assert str(s[name][new]) == f"{name}[new]"
        for kind in sorted(kinds):

            def wall(f):
                return s._definition.boundaries[next(iter(now.boundaries))].equations

            wall.__name__ = kind
            s.boundary(wall)

    declared = older.declarations(dimension)
    assert names and names <= set(declared.fields) and kinds <= set(declared.boundaries)
    assert len(declared.parameters) == len(now.parameters)
    assert not names & set(declared.parameters)
    assert len(lower(older, dimension).node) == len(
        lower(load_scheme(shipped), dimension).node
    ) + len(names)


def test_a_released_name_is_still_taken():
    with pytest.raises(SpecError, match="declared twice"):
        scheme(lambda s: s.parameter("conductivity"), extends="heat").declarations(2)


def test_an_extension_with_a_second_field_need_not_know_of_newer_kinds():
    released = list(as_released(load_scheme("heat"), 1).declarations(2).boundaries)

    @scheme(extends="heat")
    def moist(s):
        c = s.field("c")
        s.node(Eq(c.n[new], c.n[old]))
        s.port(lambda a, b: [c.p(a)[new], c.p(b)[new]])
        for kind in released:

            def wall(f):
                return [s["J"](f), c.p(f)[new]]

            wall.__name__ = kind
            s.boundary(wall)

    assert [wall.kind for wall in lower(moist, 2).walls] == released


def test_schemes_can_be_pickled():
    for one in (load_scheme("heat"), load_scheme(["heat", "heat_hein"])):
        assert pickle.loads(pickle.dumps(one)) is one
    with pytest.raises(pickle.PicklingError, match="inside a function"):
        pickle.dumps(sink("local", 1))


@pytest.mark.slow
def test_a_long_derivation_names_its_constants():
    maps = derive("drude")
    assert len(str(maps).splitlines()) < 80 < 200 < len(maps.text(full=True).splitlines())
    assert "C_e" in str(maps).partition("Reflection R:")[0]
