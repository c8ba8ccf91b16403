import re
from pathlib import Path

import numpy as np
import pytest

from dscgen.run.case.read import read_case
from dscgen.run.case.settings import Output, Time
from dscgen.support.errors import DscgenWarning, InputError
from dscgen.support.resources import shipped

CASE = """\
# At 20 °C.
scheme = "heat"

[mesh]
cells = [4, 2]
size = [4.0, 1.0]

[time]
end = 1.0

[[material]]
conductivity = 2.0
heat_capacity = 1.0

[[boundary]]
region = "xmin"
kind = "temperature"
value = "100*sin(t)"

[[probe]]
name = "Fühler"
field = "T"
at = [1.0, 0.5]
"""


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "case.toml").write_bytes(text.encode(encoding))
        return read_case(tmp_path / "case.toml")

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_defaults_in_any_encoding(read, encoding):
    case = read(CASE.replace("\n", "\r\n"), encoding)
    assert (case.precision, case.form) == ("float64", None)
    assert (case.time, case.output) == (Time(end=1), Output())
    assert case.problem.sampler.columns == ("Fühler",)
    assert case.problem.cell_values()["conductivity.yy"] == 2


def test_a_name_in_another_code_page_is_doubted(read):
    with pytest.warns(DscgenWarning, match="save it as UTF-8"):
        read(CASE.replace("Fühler", "датчик"), "cp1251")


def test_mixed_encodings(tmp_path):
    (tmp_path / "case.toml").write_bytes("# °C\n".encode("cp1252") + CASE.encode())
    assert read_case(tmp_path / "case.toml").problem.sampler.columns == ("Fühler",)


def test_every_key(read, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "start.csv").write_text("x,T\n0,0\n8,16\n")
    text = CASE.replace("end = 1.0", 'steps = 1e3\nstep = "1/8"\nforce = true')
    case = read(
        'precision = "float32"\nform = "total"\n'
        + text.replace("[time]", 'map = ["2*x", "y"]\n[time]')
        + """
        [initial]
        T = { table = 'data\\start.csv', of = "x" }
        [[boundary]]
        kind = "periodic"
        region = "ymin"
        partner_where = "y == 1"
        [output]
        fields = []
        every = 10
        checkpoint_every = 2.0
        """
    )
    assert (case.precision, case.form) == ("float32", "total")
    assert case.time == Time(steps=1000, step=0.125, force=True)
    assert case.output == Output((), 10, 2.0)
    assert [type(case.output.every), type(case.output.checkpoint_every)] == [int, float]
    assert list(case.problem.mesh.boundaries) == ["xmin", "xmax"]
    np.testing.assert_allclose(case.problem.initial_values()["T"], [2, 6, 10, 14] * 2)


def test_a_spec_file_beside_the_case_supplies_the_keys(read, tmp_path):
    source = (shipped("specs") / "reaction_diffusion.py").read_text()
    (tmp_path / "mine.py").write_text(source.replace("diffusivity", "spread"))
    text = 'scheme = "mine.py"\nmesh = {cells = [2, 2], size = [1, 1]}\ntime.steps = 1\n'
    with pytest.raises(InputError, match="Did you mean 'spread"):
        read(text + "[[material]]\nspraed = 1")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("scheme =", "schem =", "Did you mean 'scheme'"),
        ('scheme = "heat"', "", "scheme is missing"),
        ('"heat"', '"haet"', "scheme: .*Did you mean 'heat'"),
        ('"heat"', "heat", "line 2.*in quotes"),
        ('"heat"', '"heat"\nprecision = "double"', "float64, float32"),
        ("[[probe]]", "[[probes]]", "Did you mean 'probe'"),
        ("cells =", "cell =", r"\[mesh\]: .*Did you mean 'cells'"),
        ("[4, 2]", "[4, 2.5]", r"\[mesh\]: cells: .*whole"),
        ("[4, 2]", "[4, 0]", "cells: .*positive"),
        ("[4, 2]", "[4, 2, 2]", "2 or 3 entries"),
        ("[4, 2]", "[100000000, 100000000]", "memory"),
        ("[4, 2]", '[4, 2]\nfile = "a.msh"', "either file"),
        ("[4, 2]", '[4, 2]\nmap = ["x", "y + t"]', "map: .*unknown name 't'"),
        ("cells = [4, 2]\nsize = [4.0, 1.0]", 'file = "a.msh"', r"a\.msh"),
        ("end = 1.0", "", r"\[time\]: give one of"),
        ("end = 1.0", "end = 1\nsteps = 2", "not end and steps"),
        ("end = 1.0", "end = -1", r"\[time\]: end: .*positive"),
        ("end = 1.0", "end = inf", "finite"),
        ("end = 1.0", "end = true", "finite"),
        ("end = 1.0", "end = 1,5", "decimal point"),
        ("end = 1.0", 'steady = "false"', "true or false"),
        ("end = 1.0", "steady = true", "value depends on t"),
        ("conductivity", "conductivty", r"\[\[material\]\] entry 1: .*mean 'conductivity'"),
        ("conductivity = 2.0", "", "conductivity has no value"),
        ("= 2.0", "= nan", "entry 1: conductivity must be finite"),
        ("= 2.0", '= "2 - x"', r"material entry 1: conductivity must be above 0.* at \(2.5"),
        ("= 2.0", '= "1 - 2*t"', "at t = 0.5"),
        ("= 2.0", '= "2 + 1j"', "Give frequency"),
        ("= 2.0", "= 2020-01-01", "expected a number"),
        ("= 2.0", "= { table = [[0, 1], [1, 2]] }", "what their first column is"),
        ('"xmin"', '"left"', r"\[\[boundary\]\] entry 1: region: unknown boundary 'left'"),
        ('region = "xmin"', "", "region or where"),
        ("region =", "regoin =", "Did you mean 'region'"),
        ("kind =", "knd =", "Did you mean 'kind'"),
        ('"temperature"', '"periodc"', "Did you mean 'periodic'"),
        ('"temperature"', '["flux"]', "unknown boundary kind"),
        ('"temperature"\nvalue = "100*sin(t)"', '"periodic"', "partner is missing"),
        ('"temperature"\nvalue = "100*sin(t)"', '"periodic"\npartner = "ymax"', "entry 1: cannot"),
        ("sin(t)", "sin(t", "entry 1: value: in '100"),
        ("at = [1.0, 0.5]", "", "give a point"),
        ("[1.0, 0.5]", "[5, 0.5]", r"\[\[probe\]\] entry 1: at: .*outside"),
        ("[1.0, 0.5]", '[1, 0]\n[output]\nfields = ["t"]', r"\[output\]: fields: .*mean 'T'"),
        ("[1.0, 0.5]", "[1, 0]\n[output]\nevery = 0", "every: .*positive"),
    ],
)
def test_faults_name_the_file_and_place(read, old, new, message):
    with pytest.raises(InputError, match=re.compile(rf"case\.toml: .*{message}", re.DOTALL)):
        read(CASE.replace(old, new))


@pytest.mark.parametrize("junk", ["true", "[]", "[[]]", "{}", '""', "[{}]", "-1", "1" * 400])
def test_no_value_of_the_wrong_type_gives_a_traceback(read, junk):
    lines, refused = CASE.split("\n"), 0
    keyed = [number for number, line in enumerate(lines) if " = " in line]
    for number in keyed:
        changed = f"{lines[number].split()[0]} = {junk}"
        try:
            read("\n".join([*lines[:number], changed, *lines[number + 1 :]]))
        except InputError:
            refused += 1
    assert refused >= len(keyed) - 1


@pytest.mark.parametrize(
    ("name", "cells", "columns"),
    [
        ("cavity", 4096, ("centre.x", "centre.y", "centre.z")),
        ("kershaw", 1728, ("far",)),
        ("nafems-t2", 10, ("tip",)),
        ("nafems-t3", 100, ("inside",)),
        ("nafems-t4", 6000, ("edge",)),
        ("square", 1600, ("far",)),
    ],
)
def test_reference_cases(name, cells, columns):
    folder = "examples" if name.startswith("nafems") else "tests/cases"
    problem = read_case(Path(__file__).parents[3] / folder / f"{name}.toml").problem
    assert (problem.mesh.n_cells, problem.sampler.columns) == (cells, columns)


def test_the_manual(read):
    manual = (Path(__file__).parents[3] / "docs" / "cases.md").read_text()
    *plain, thermostat = re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)
    (part,) = read("\n".join([*plain, thermostat])).parts.values()
    assert part.problem.reads_probes
    case = read("\n".join(plain))
    assert set(case.problem.depending_on("t")) == {"power", "value"}
    assert case.problem.depending_on("T") == ["conductivity"]
    names = {}
    exec(re.findall(r"```python\n(.*?)```", manual, re.DOTALL)[0], names)
    assert names["problem"].sampler.columns == ("far",)
