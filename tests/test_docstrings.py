"""The examples in docstrings run, and all that is public is described."""

import doctest
import inspect
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted((ROOT / "dscgen").rglob("*.py"))
    if ">>> " in path.read_text()
]


@pytest.mark.slow
@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_hold(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(import_module(module))
    assert attempted and not failed


def public_objects():
    for module in map(import_module, ("dscgen", "dscgen.spec", "dscgen.verify")):
        for name in module.__all__:
            value = getattr(module, name)
            if getattr(value, "__module__", "").startswith("dscgen"):
                yield name, value
                for member, found in inspect.getmembers(value) if inspect.isclass(value) else ():
                    is_code = inspect.isfunction(found) or isinstance(found, property)
                    if is_code and not member.startswith("_"):
                        yield f"{name}.{member}", found


def test_all_that_is_public_has_a_docstring():
    assert not [name for name, value in public_objects() if not inspect.getdoc(value)]
