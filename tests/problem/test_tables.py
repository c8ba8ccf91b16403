"""Tables as people and programs export them."""

import warnings

import numpy as np
import pytest

from dscgen import DscgenWarning, InputError, Problem, Simulation, box_mesh
from dscgen.problem.values.tables import table_formula


def values(tmp_path, text, at=(0, 1, 2), **entry):
    (path := tmp_path / "k.csv").write_text(text)
    formula = table_formula({"table": path, "of": "t", **entry}, ["t"])
    return formula.evaluate({"t": np.array(at, float)}).tolist()


@pytest.mark.parametrize(
    ("top", "entry"),
    [
        ("304 stainless steel\nt,power\n", {}),
        ("304 stainless steel\n", {}),
        ("Run 12, 2024-05-01\nSample,3\nt,power\n", {}),
        ("% Model,heater.mph\n% Nodes,2\n% t (s),Power (W)\n", {"column": "Power"}),
        ("t,300\n", {"column": 300}),
        ("t,power\ns,-\n", {"column": "power"}),
        ("t,power\n-,W\n", {"column": "power"}),
        ("t,power\n1/s,1\n", {"column": "power"}),
        ("t,power\n[s],[W/m^3]\n", {"column": "power"}),
    ],
)
def test_what_stands_above_the_rows(tmp_path, top, entry):
    with warnings.catch_warnings(action="error"):
        assert values(tmp_path, top + "0,5\n2,7\n", **entry) == [5, 6, 7]


@pytest.mark.parametrize(
    ("text", "entry"),
    [
        ("t,300,400\n0,1,5\n2,1,7\n", {"column": "400"}),
        (",300,400\n0,1,5\n2,1,7\n", {"column": "400"}),
        ("power (W),t (s)\n5,0\n7,2\n", {}),
        ("% power (W)    t (s)\n5   0\n.7D1   2\n", {}),
        ("304 stainless steel\n0 5\n2 7\n", {}),
        ("name,t,power\na,0,5\nb,2,7\n", {"column": "power"}),
        ("0,5\n0,5\n2,7\n", {}),
    ],
)
def test_columns_are_found(tmp_path, text, entry):
    assert values(tmp_path, text, **entry) == [5, 6, 7]


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("t;power\n0;3.600\n2;4.200\n", "3.600 is read as 3.6, but may hold a thousands"),
        ("0;3,600\n2;4,200\n", "thousands"),
        ("0\t3.600\n2\t4.200\n", "thousands"),
        ("t,power\nstart,5\n0,3.6\n2,4.2\n", "line 2, 'start,5', is taken as a heading"),
        ("0,3.6\n2,4.2\nmean,3.9\n", "line 3, 'mean,3.9', is taken as a note"),
    ],
)
def test_doubts_are_told(tmp_path, text, doubt):
    with pytest.warns(DscgenWarning, match=doubt):
        assert values(tmp_path, text, [0, 2]) == [3.6, 4.2]


@pytest.mark.parametrize("row", ["O,5", "0,", "0", "n/a,5", ",5", "0 s,5 W", "#N/A,5", "0,five"])
def test_a_faulty_first_row_is_no_title(tmp_path, row):
    with pytest.raises(InputError, match="line 2"):
        values(tmp_path, f"t,power\n{row}\n1,6\n2,7\n")


def test_a_repeated_argument_is_a_jump(tmp_path):
    for text in "0,1\n1,1\n1,0\n2,0\n", "2,0\n1,0\n1,1\n0,1\n":
        assert values(tmp_path, text, [0.999, 1, 1.001]) == [1, 0, 0]
    with pytest.raises(InputError, match="three values at 1"):
        values(tmp_path, "0,1\n1,1\n1,0\n1,2\n")


def test_a_source_that_is_switched_off_gives_its_heat():
    power = {"table": [[0, 1], [1, 1], [1, 0], [2, 0]], "of": "t"}
    problem = Problem("heat", box_mesh([2, 2], [1, 1]))
    run = Simulation(problem.with_material(conductivity=1, heat_capacity=1, power=power), 0.01)
    run.advance(200)
    assert run.field("T") == pytest.approx(1, abs=1e-9)
