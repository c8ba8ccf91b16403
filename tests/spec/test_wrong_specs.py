import pytest
from small_spec import CONTINUITY, LINES, small_spec

from dscgen.cli.main import main
from dscgen.derivation.maps.derive import derive
from dscgen.derivation.model.lower import lower
from dscgen.spec import load_scheme
from dscgen.support.errors import InputError, SpecError

W = 'w = s.variable("w")'
FIRST = "depend on which cell is called first"
AXES = "tangential axes are numbered"
ONE_TANGENT = "T.p(faces[2 * f.tangents[0]])[old]"

IN_EQUATIONS = [
    ({"declare": W}, "node", "too few node equations: 1 for 2 unknowns.*Add one for w\\[new\\]"),
    ({"more": "s.node(Eq(T.n[new], 0))"}, "more", "too many node equations: 2 for 1 unknown:"),
    ({"port": CONTINUITY}, "port", "too few port equations: 1 for 2 .* of the neighbour"),
    ({"wall": "[Eq(J(f), 0), Eq(T.p(f)[new], 1)]"}, "wall", "too many equations in closed"),
    ({"node": "Eq(T.n[old], sum(map(J, faces)))"}, "node", "singular.*T.n\\[new\\] cannot be"),
    ({"port": "Eq(J(a) + J(b), 0), Eq(2 * J(a) + 2 * J(b), 1)"}, "port", "singular"),
    ({"wall": "Eq(T.p(f)[old], 0)"}, "wall", "singular.*T.p\\(1\\)\\[new\\] cannot be"),
    (
        {"declare": W, "node": "Eq(T.n[new] + w[new], 1), Eq((T.n[new] + w[new]) ** 3, w[old])"},
        "node",
        "singular",
    ),
    ({"term": "T.n[new + 1]"}, "node", "T.n\\[new\\+1\\] is a value from the future"),
    ({"term": "delayed(T.n[new], -1)"}, "node", "from the future"),
    ({"J": "T.p(f)[new] - T.n[new]"}, "port", "future: a face is solved on its own"),
    ({"J": "T.p(f)[new] - T.p(f.opposite)[new]"}, "port", "T.p\\(0\\)\\[new\\] is a value from"),
    ({"term": "T.n[old - 256]"}, "node", "beyond the limit of 256 steps"),
    ({"term": "T.p(faces[0].across)[old]"}, "node", "only port equations may use a neighbour"),
    ({"wall": "Eq(J(f.across), 0)"}, "wall", "only port equations may use a neighbour"),
    ({"term": "Symbol('kk')"}, "node", "unknown symbol 'kk'. Did you mean 'k'"),
    ({"term": "Symbol('k')"}, "node", "this k is not the declared one"),
    ({"term": "besselj(0, T.n[old])"}, "node", "C has no function besselj"),
    ({"term": "Function('g')(T.n[old])"}, "node", "C has no function g"),
    ({"term": "1 / ((k + 1) ** 2 - k**2 - 2 * k - 1)"}, "node", "divides by zero"),
    ({"term": "oo"}, "node", "not a finite number"),
    ({"flow": "k * J(a)"}, "port", FIRST),
    ({"flow": "T.n[old]"}, "port", FIRST),
    ({"flow": "running_sum(T.n[old]) + b.of(T.n[old])"}, "port", FIRST),
    ({"flow": "Piecewise((1, k > 20), (0, True))"}, "port", FIRST),
    ({"J": f"T.p(f)[new] - {ONE_TANGENT}"}, "port", AXES),
    ({"wall": f"Eq(T.p(f)[new], {ONE_TANGENT})"}, "wall", AXES),
    ({"flow": "running_sum(T.n[old] * b.of(T.n[old]))"}, "port", "running sum is kept in a cell"),
]

IN_PYTHON = [
    ({"node": ""}, "scheme", "too few node equations: 0 for 1"),
    ({"wall": "J(f) == 0"}, "kind", "`==` compares at once"),
    ({"arguments": "f, value"}, "kind", "the default, but it needs arguments"),
    ({"term": "q"}, "node", "'q' is not defined. Declare it"),
    ({"term": "T"}, "node", "T needs a place and a step"),
    ({"term": "T.n"}, "node", "T.n needs a step"),
    ({"term": "T.p[new]"}, "node", "A port needs its face"),
    ({"term": "T.n[0.5]"}, "node", "indexed with new, old"),
    ({"term": "J(0)"}, "node", "J takes a face"),
    ({"term": "cell.centre"}, "node", "A scalar and a vector"),
    ({"term": "__import__('math').sin(k)"}, "node", "Take functions from sympy"),
    ({"term": "max(T.n[old], 0)"}, "node", "Piecewise, Max or Min"),
    ({"term": "1 +"}, "node", "valid Python"),
    ({"declare": 's.parameter("T")'}, "declare", "declared twice"),
    ({"declare": 's.parameter("where")'}, "declare", "case files use the name"),
    ({"declare": 's.parameter("z", "matrix")'}, "declare", "unknown shape"),
    ({"declare": 's.parameter("z", defualt=1)'}, "declare", "Did you mean 'default'"),
    ({"declare": 's.parameter("z", default="a")'}, "declare", "must be a finite number"),
    ({"declare": 's.parameter("z", default=0, above=0)'}, "declare", "outside the bounds"),
    ({"declare": 's.parameter("z", above=2, at_most=1)'}, "declare", "no value lies within"),
    ({"more": 's.output("T", T.n[old])'}, "more", "an output already"),
    ({"more": "s.port(Eq(k, 1))"}, "more", "a function of two faces"),
    ({"more": "s.nodes(k)"}, "more", "Did you mean 'node'"),
    ({"more": "s.time_step(T.n[old])"}, "more", "needed before the run"),
    ({"more": "s.time_step(tau)"}, "more", "cannot depend on itself"),
    ({"more": "s.deflect('energy', k)"}, "more", "unknown node equation"),
]


def refusal(folder, parts, line, cause):
    with pytest.raises(SpecError, match=cause) as caught:
        derive(lower(small_spec(folder, **parts), 3))
    assert str(caught.value).startswith(f"{folder / 'small.py'}:{LINES[line]}: ")
    return str(caught.value)


@pytest.mark.parametrize(("parts", "line", "cause"), IN_EQUATIONS)
def test_a_wrong_equation_is_shown_with_its_source_line(tmp_path, parts, line, cause):
    _, source, equation = refusal(tmp_path, parts, line, cause).splitlines()
    assert (
        source.strip() == (tmp_path / "small.py").read_text().splitlines()[LINES[line] - 1].strip()
    )
    assert equation.startswith("    equation: ") and " = " in equation


@pytest.mark.parametrize(("parts", "line", "cause"), IN_PYTHON)
def test_other_slips_get_their_line_and_a_remedy(tmp_path, parts, line, cause):
    refusal(tmp_path, parts, line, cause)


def test_an_even_handed_switch_is_accepted(tmp_path):
    theirs = "b.of(T.n[old])"
    upwind = f"Piecewise((T.n[old], k > b.of(k)), ({theirs}, k < b.of(k)), (0, True))"
    cycle = derive(lower(small_spec(tmp_path, flow=upwind), 2))
    assert cycle.return_count == 1


def test_the_command_exits_with_2_and_no_traceback(tmp_path, capsys):
    small_spec(tmp_path, term="T.n[new + 1]")
    assert main(["derive", str(tmp_path / "small.py")]) == 2
    error = capsys.readouterr().err
    assert "small.py:12" in error and "Traceback" not in error


def test_a_missing_scheme_is_named(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'heat_hein'"):
        load_scheme("heat_hien")
    with pytest.raises(InputError, match="no such spec file"):
        load_scheme(tmp_path / "absent.py")
    (tmp_path / "empty.py").write_text("")
    with pytest.raises(SpecError, match="defines no scheme"):
        load_scheme(tmp_path / "empty.py")
    with pytest.raises(InputError, match="written for 2-D"):
        lower(load_scheme("tlm_shunt"), 3)
