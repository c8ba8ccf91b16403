"""Specs that import and extend files beside them, and what their authors are warned of."""

import pickle
import sys
import warnings

import pytest
from small_spec import small_spec

from dscgen import load_scheme
from dscgen.support.errors import DscgenWarning, SpecError

SPEC = """\
from dscgen.spec import scheme
{top}

@scheme(extends="{base}")
def {name}(s):
    {body}
"""


def write(path, top="", body="pass", base="heat_hein"):
    path.write_text(SPEC.format(top=top, body=body, base=base, name=path.stem))
    return path


def default(path):
    return load_scheme(path).declarations(2).parameters["k"].default


def test_an_edited_base_is_seen_in_the_same_process(tmp_path):
    child = write(tmp_path / "child.py", base="base.py")
    for value in (1, 2, 1):
        write(tmp_path / "base.py", body=f's.parameter("k", default={value})')
        assert default(child) == value
    assert (
        load_scheme(child) is load_scheme(child) is pickle.loads(pickle.dumps(load_scheme(child)))
    )


@pytest.mark.parametrize(
    ("top", "late"),
    [
        ("from helper import K", ""),
        ("from . import helper; K = helper.K", ""),
        ("import kit.tools; K = kit.tools.K", ""),
        ("from kit import tools; K = tools.K", ""),
        ("", "from helper import K; "),
    ],
)
def test_a_module_beside_a_spec_is_imported_and_watched(tmp_path, top, late):
    (tmp_path / "kit").mkdir()
    (tmp_path / "kit" / "__init__.py").write_text("")
    (tmp_path / "kit" / "tools.py").write_text("from ..deep import K")
    (tmp_path / "helper.py").write_text("from deep import K")
    spec = write(tmp_path / "spec.py", top, f'{late}s.parameter("k", default=K)')
    for value in (1, 2):
        (tmp_path / "deep.py").write_text(f"K = {value}")
        assert default(spec) == value
    assert not {"helper", "deep", "kit"} & set(sys.modules)


def test_a_module_that_the_program_has_set_up_is_shared(tmp_path, monkeypatch):
    (tmp_path / "settings_beside.py").write_text("K = 1")
    monkeypatch.syspath_prepend(tmp_path)
    __import__("settings_beside").K = 5
    spec = write(
        tmp_path / "spec.py", "from settings_beside import K", 's.parameter("k", default=K)'
    )
    assert default(spec) == 5
    (tmp_path / "settings_beside.py").write_text("K = 2")
    assert default(spec) == 2
    del sys.modules["settings_beside"]


def test_specs_that_extend_each_other_are_refused(tmp_path):
    write(tmp_path / "hen.py", base="egg.py")
    with pytest.raises(SpecError, match="extends itself"):
        load_scheme(write(tmp_path / "egg.py", base="hen.py"))


@pytest.mark.parametrize(
    ("parts", "doubt"),
    [
        ({"term": "(1 if k == 1 else 2)"}, r"small.py:12: k is a symbol here"),
        ({"term": "(1 if k != 0.5 else 2)"}, r"small.py:12: k is a symbol here"),
        ({"term": "Piecewise((1, k > 1))"}, r"small.py:12: a Piecewise has no default"),
        ({"declare": 's.let("z", Piecewise((1, k > 1)))'}, r"in z: a Piecewise has no default"),
        ({"more": 's.output("e", k)'}, r"small.py:17: .* e hides the mathematical constant"),
    ],
)
def test_a_likely_slip_gets_a_warning(tmp_path, parts, doubt):
    with pytest.warns(DscgenWarning, match=doubt):
        small_spec(tmp_path, **parts).declarations(2)


def test_a_sound_spec_gets_none(tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        term = "Piecewise((1, k > 1), (2, k <= 1)) + (s.let('M', eye(2))[0, 0] == 0) * 1"
        assert small_spec(tmp_path, term=term).declarations(2)
