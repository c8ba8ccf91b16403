from dataclasses import replace

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

from dscgen import Problem, box_mesh
from dscgen.spec.declarations import Quantity
from dscgen.support.errors import InputError

X = np.arange(4) + 0.5


def value_of(law, constants, **state):
    known = {sympy.Symbol(name): np.broadcast_to(v, 4) for name, v in (constants | state).items()}
    return np.array([complex(law.subs({s: v[i] for s, v in known.items()})) for i in range(4)])


@pytest.mark.parametrize(
    ("layers", "expected"),
    [
        ({"true": "3*x*sin(2*t)"}, 3 * X * np.sin(4)),
        ({"true": "abs(x - t)^2.3 if x > 2 else T^2"}, [1, 4, 0.5**2.3, 1.5**2.3]),
        (
            {"true": "x", "x > 2": "t*sqrt(t + sqrt(x - 2))"},
            [0.5, 1.5, *(2 * (2 + X[:2] ** 0.5) ** 0.5)],
        ),
        ({"x < 2": "t", "x > 3": "-t*x"}, [2, 2, 0, -7]),
        ({"x < 2": "T", "x > 2": "sqrt(T - 3)"}, [1, 2, 0, 1]),
        ({"x < 1": "T*t", "x > 2": "t", "x > 3": 5j}, [2, 0, 2, 5j]),
        ({"true": "2 - 0.5j*x"}, 2 - 0.5j * X),
        ({"true": "(x > 1 and t > 1)*max(T, 3)"}, [0, 3, 3, 4]),
        ({"true": {"table": [[2, 10], [3, 20]], "of": "T + 0.5", "factor": "t"}}, [20, 30, 40, 40]),
    ],
)
def test_laws_and_frozen_values(strip, layers, expected):
    problem, temperature = strip.with_initial(T=5), X + 0.5
    for where, value in layers.items():
        problem = problem.with_material(power=value, where=where)
    for candidate in (problem, problem.frozen(2, T=temperature)):
        values = candidate.cell_values()
        assert ("power" in values) != ("power" in candidate.laws)
        assert all(np.isrealobj(value) and np.isfinite(value).all() for value in values.values())
        law = candidate.laws.get("power", sympy.Symbol("power"))
        assert_allclose(value_of(law, values, t=2, T=temperature), expected)
    assert not candidate.depending_on("t") and not candidate.depending_on("T")


def test_a_law_keeps_its_form_when_numbers_and_regions_change(strip):
    one = strip.with_material(power="3*exp(-x)*sin(2*pi*t)", where="x < 1")
    other = strip.with_material(power="sin(t/5)*8", where="x > 2")
    assert one.laws == other.laws and one.laws_key == other.laws_key
    assert strip.with_material(power="cos(2*t)", where="x < 1").laws_key != one.laws_key
    arrays = [value for value in one.cell_values().values() if np.ndim(value)]
    assert_allclose(arrays, [[3 * np.exp(-0.5), 0, 0, 0]])


def test_an_isotropic_law_is_one_law(strip):
    problem = strip.with_material(conductivity="1 + E.x^2")
    assert problem.laws["conductivity.xx"] == problem.laws["conductivity.yy"]
    assert problem.cell_values()["conductivity.xy"] == 0


def test_a_hidden_law_is_dropped(strip):
    problem = strip.with_material(power="t", where="x < 1").with_material(power=1, where="x < 2")
    assert not problem.laws


def test_wall_laws(strip):
    problem = strip.with_boundary("temperature", region="ymin", value="x*sin(t) + T")
    wall = problem.walls[1]
    assert_allclose(value_of(wall.laws["value"], wall.values, t=1, T=2), X * np.sin(1) + 2)
    assert problem.laws_key != strip.laws_key
    frozen = problem.frozen(1, T=10 * X).walls[1]
    assert not frozen.laws
    assert_allclose(frozen.values["value"], X * np.sin(1) + 10 * X)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "0,1\n2.5,6",
        "Steel, as measured\n\nx,k\n0,1\n2.5,6",
        "x,k (W/m°C)\r\n0, 1\r\n\r\n2.5, 6,\r\n,\r\n",
        'sep=;\n"x";"k"\n0;1\n2,5;6,0\n',
        "# measured\nx\tk value\n2,5\t6\n0\t1\n",
        "  0   1\n  2.5e0 6\n",
        '"0","1"\n"2,5","6"\n',
    ],
)
def test_csv_as_programs_save_it(strip, tmp_path, text, encoding):
    path = tmp_path / "k.csv"
    path.write_bytes(text.encode(encoding))
    problem = strip.with_material(power={"table": path, "of": "x"})
    assert_allclose(problem.cell_values()["power"], [2, 4, 6, 6])


def test_choosing_a_column(strip, tmp_path):
    path = tmp_path / "k.csv"
    path.write_text("a,x,b,note\n1,0,0,checked\n#1,2,9\n2,4,8\n")
    for column in ("b", 3):
        problem = strip.with_material(power={"table": path, "of": "x", "column": column})
        assert_allclose(problem.cell_values()["power"], 2 * X)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("T,k\n", "no numbers"),
        ("T,k\n0,1\n", "2 to 10,000 rows"),
        ("0,1\n1,2 W\n", "line 2: cannot read '2 W'"),
        ("0,1\n#N/A,2\n3,4\n", "line 2: cannot read '#N/A'"),
        ("T,k\n0,1\n1,2,5\n", "line 2 has 2 entries"),
        ("0,1o\n1,2\n2,3\n", "line 1"),
        ("0,1\n1\n2,3\n", "line 2 has 1 entries"),
        ("0,1\n2,1\n1,1\n", "1 follows 2"),
        ("0,1,2\n1,1,2\n", "`column`"),
        ('0,1\n"1,200",2\n', "thousands"),
        ("0;1.5\n1,2;2\n", "thousands"),
        ("0,1\n500,-1\n", "above 0, but is -1 in its table"),
    ],
)
def test_wrong_tables(strip, tmp_path, text, message):
    (tmp_path / "k.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        strip.with_material(conductivity={"table": tmp_path / "k.csv", "of": "T"})


def test_a_pointwise_parameter_keeps_its_coordinates(scheme):
    parameters = {"speed": Quantity("speed", "vector", default=0, pointwise=True)}
    declared = replace(scheme.declarations(2), parameters=parameters)
    scheme.declarations = lambda dimension: declared
    problem = Problem(scheme, box_mesh([2, 2], [1, 1])).with_material(speed=["3*y", 2])
    assert list(problem.laws) == ["speed.x"]
    assert problem.laws["speed.x"].subs(problem.cell_values()) == 3.0 * sympy.Symbol("y")
