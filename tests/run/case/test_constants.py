"""Named constants, in case files, on the command line and in Python."""

import json

import numpy as np
import pytest

from dscgen import InputError, Problem, box_mesh, read_case
from dscgen.cli.main import main

CASE = """
scheme = "heat"
constants = { %s }
mesh = { cells = ["2*n", 1], size = ["length", 1], map = ["x", "y*length"] }
time = { steady = true }
material = [{ conductivity = 1, heat_capacity = 1 }, { where = "x > length/2", conductivity = 1 }]
boundary = [
  { where = "x == 0", kind = "temperature", value = 0 },
  { where = "x == length", kind = "temperature", value = { table = [[0, 0], [9, 9]], of = "x", factor = "hot" } },
]
probe = [{ name = "middle", field = "T", at = ["length/2", "length/2"] }]
"""  # noqa: E501
USUAL = 'hot = "10 / length", length = "n / 4", n = 2'


@pytest.fixture
def case(tmp_path):
    def write(constants=USUAL):
        (tmp_path / "case.toml").write_text(CASE % constants, encoding="utf-8")
        return tmp_path / "case.toml"

    return write


def test_constants_reach_every_table_in_any_order(case):
    problem = read_case(case()).problem
    assert problem.constants == {"n": 2, "length": 0.5, "hot": 20}
    assert problem.mesh.n_cells == 4
    assert problem.mesh.volumes().sum() == pytest.approx(0.25)


def test_those_that_depend_on_an_override_follow_it(case):
    assert read_case(case(), constants={"n": "2^3"}).problem.constants["hot"] == 5


def test_set_changes_the_result(case, tmp_path, capsys):
    options = ["--backend", "interpreter", "--json", "--set", "n=4", "--set", "hot = 3*n"]
    assert main(["run", str(case()), "-o", str(tmp_path / "out"), *options]) == 0
    assert json.loads(capsys.readouterr().out)["cells"] == 8
    last = (tmp_path / "out" / "probes.csv").read_text().split(",")[-1]
    assert float(last) == pytest.approx(6)


def test_a_misspelt_override_is_refused(case):
    with pytest.raises(InputError, match="Did you mean 'length'"):
        read_case(case(), constants={"lenght": 1})


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ('a = "b", b = "c + 1", c = "a"', "circle: a needs b needs c needs a"),
        ('a = "a"', "circle"),
        ("x = 1", "hide a coordinate"),
        ("t = 1", "hide the time"),
        ("e = 1", "hide a built-in"),
        ("step = 1", "hide a function"),
        ("T = 1", "hide the field"),
        ('"a b" = 1', "cannot stand"),
        ('a = "x"', "unknown name 'x'"),
        ('a = "1/0"', "finite"),
        ("a = nan", "finite"),
        ("a = [1, 2]", "expected a number"),
        ('a = "2j", b = "max(a, 1)"', "real numbers"),
    ],
)
def test_bad_constants_are_refused(case, extra, message):
    with pytest.raises(InputError, match=message):
        read_case(case(f"{USUAL}, {extra}"))


def test_the_usual_names_of_physics_can_be_constants(case):
    text = f'{USUAL}, lambda = 3, "\N{MICRO SIGN}" = 2, k = "lambda * \N{MICRO SIGN}"'
    assert read_case(case(text)).problem.constants["k"] == 6


def test_in_python_they_belong_to_one_problem():
    plain = Problem("heat", box_mesh([2, 1], [2, 1]))
    named = plain.with_constants(k=3).with_constants(half="k / 2")
    values = named.with_material(conductivity=1, heat_capacity="half * x").cell_values()
    np.testing.assert_allclose(values["heat_capacity"], [0.75, 2.25])
    with pytest.raises(InputError, match="unknown name 'k'"):
        plain.with_material(conductivity="k")
    with pytest.raises(InputError, match="defined already"):
        named.with_constants(k=4)
