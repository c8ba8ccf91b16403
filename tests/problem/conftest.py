from types import SimpleNamespace

import pytest

from dscgen.mesh import box_mesh
from dscgen.problem import Problem
from dscgen.spec.declarations import Declarations, Quantity


def named(*quantities):
    return {quantity.name: quantity for quantity in quantities}


def declarations(dimension):
    """T can be read everywhere, E only in cells and flux only on walls."""
    fields = named(Quantity("T"), Quantity("E", "vector"))
    parameters = named(
        Quantity("conductivity", "tensor", above=0),
        Quantity("loss", "tensor", default=0, at_least=0),
        Quantity("power", default=0, is_source=True),
        Quantity("current", "vector", default=0, is_source=True),
    )
    boundaries = {
        "adiabatic": {},
        "temperature": named(Quantity("value")),
        "radiation": named(Quantity("emissivity", at_least=0, at_most=1), Quantity("ambient")),
    }
    on_walls = named(Quantity("T"), Quantity("flux"))
    return Declarations(dimension, parameters, fields, fields, on_walls, boundaries)


@pytest.fixture
def scheme(monkeypatch):
    monkeypatch.setattr("dscgen.problem.evaluation.flux_fields", lambda *_: ())
    return SimpleNamespace(name="sample", dimensions=(2, 3), declarations=declarations)


@pytest.fixture
def on(scheme):
    """Makes a valid problem on a mesh."""
    return lambda mesh: Problem(scheme, mesh).with_material(conductivity=1)


@pytest.fixture
def strip(on):
    """Four cells, with centres at x = 0.5, 1.5, 2.5 and 3.5."""
    return on(box_mesh([4, 1], [4, 1]))
