import pytest
import sympy

import dscgen
from dscgen.derivation.maps.derive import derive
from dscgen.derivation.model.lower import lower
from dscgen.ir.graph import variables
from dscgen.spec import Eq, new, scheme
from dscgen.support.errors import SpecError


@scheme(extends="heat_hein")
def jointed(s):
    T, J = s["T"], s["J"]

    @s.interface
    def joint(a, b, resistance):
        return [Eq(J(a) + J(b), 0), Eq(resistance * J(a) / a.area, T.p(b)[new] - T.p(a)[new])]


@pytest.mark.parametrize("form", ["total", "scattering"])
def test_an_interface_is_a_wall_that_reads_its_partner(form):
    assert list(jointed.declarations(3).interfaces["joint"]) == ["resistance"]
    law = {"resistance": 1 + sympy.Symbol("T") + sympy.Symbol("x")}
    for laws in ({}, law):
        outer, inner = derive(lower(jointed, 3, {}, [("flux", {}), ("joint", laws)]), form).walls
        assert inner.two_sided and not outer.two_sided
        assert len(inner.returns) == 1
        assert {var.side for var in variables(inner.returns)} == {0, 1}


def test_a_joint_without_resistance_is_the_connection():
    maps = dscgen.derive(jointed, 2, "total").orthogonal().subs(resistance=0)
    assert "Interface joint" in repr(maps) and "joint" not in maps.walls
    maps = maps.expanded()
    assert sympy.simplify(maps.interfaces["joint"]["T.p(1)"] - maps.C["T.p(1)"]) == 0


def test_an_interface_must_treat_its_sides_alike():
    @scheme(extends="heat_hein")
    def lopsided(s):
        @s.interface
        def jump(a, b, rise):
            return [s["J"](a) + s["J"](b), Eq(s["T"].p(a)[new], s["T"].p(b)[new] + rise)]

    with pytest.raises(SpecError, match="equations of jump depend on which cell"):
        derive(lower(lopsided, 2))


def test_an_interface_and_a_boundary_kind_share_no_name():
    @scheme(extends=jointed)
    def clash(s):
        @s.boundary
        def joint(face):
            return s["J"](face)

    with pytest.raises(SpecError, match="both a boundary kind and an interface"):
        clash.declarations(2)
