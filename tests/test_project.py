"""The layering of the package, and the code in the README and the Python page."""

import ast
import re
from pathlib import Path

import pytest
import sympy

import dscgen

ROOT = Path(__file__).parents[1]


def python_in(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL))


def stages():
    listing = re.search(
        r"\n\n    (algebra,.*?)\n\n", (ROOT / "docs/design.md").read_text(), re.DOTALL
    )
    return re.findall(r"\w+", listing[1])


@pytest.mark.parametrize("stage", stages())
def test_a_stage_imports_no_later_one(stage):
    later = stages()[stages().index(stage) + 1 :]
    files = [*(ROOT / "dscgen" / stage).rglob("*.py"), *(ROOT / "dscgen").glob(f"{stage}.py")]
    imported = {
        (path.name, node.module)
        for path in files
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("dscgen.")
    }
    assert files and not {pair for pair in imported if pair[1].split(".")[1] in later}


def test_every_public_name_exists_and_is_listed():
    listed = re.findall(
        r"`(\w+)`", (ROOT / "docs/python.md").read_text().split("names in `dscgen`")[1]
    )
    assert sorted(listed) == dscgen.__all__
    assert all(callable(getattr(dscgen, name)) for name in listed)


def test_the_python_page_runs_and_its_assertion_holds():
    exec(python_in("docs/python.md"), {})


def test_the_readme_scheme_is_the_shunt_node():
    names = {}
    exec(python_in("README.md"), names)
    assert dscgen.derive(names["shunt"]).R.matrix() == sympy.ones(4) / 2 - sympy.eye(4)
