"""The layering of the package, and the code in the README and the Python page."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
import sympy

import dscgen

ROOT = Path(__file__).parents[1]
LAYERS = (
    "support",
    "ir",
    "spec",
    "derivation",
    "mesh",
    "problem",
    "codegen",
    "pipeline",
    "runtime",
    "stability",
    "solvers",
    "verify",
    "run",
    "cli",
)


def python_in(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL))


def imports():
    """Each module of the package, and those that it imports, early or late."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "dscgen").rglob("*.py")
    }
    return {
        module: {
            full if (full := f"{node.module}.{alias.name}") in paths else node.module
            for node in ast.walk(ast.parse(path.read_text()))
            if isinstance(node, ast.ImportFrom) and node.module.startswith("dscgen.")
            for alias in node.names
        }
        for module, path in paths.items()
        if module not in ("dscgen", "dscgen.__main__")
    }


def test_a_layer_imports_no_later_one():
    def layer(module):
        return LAYERS.index(module.split(".")[1])

    graph = imports()
    assert {layer(module) for module in graph} == set(range(len(LAYERS)))
    assert not [(a, b) for a, imported in graph.items() for b in imported if layer(b) > layer(a)]


def test_no_modules_import_each_other_in_a_circle():
    graph = imports()
    assert set(TopologicalSorter(graph).static_order()) == set(graph)


def test_every_public_name_exists_and_is_listed():
    listed = re.findall(
        r"`(\w+)`", (ROOT / "docs/python.md").read_text().split("names in `dscgen`")[1]
    )
    assert sorted(listed) == dscgen.__all__
    assert all(callable(getattr(dscgen, name)) for name in listed)


@pytest.mark.slow
def test_the_python_page_runs_and_its_assertion_holds():
    exec(python_in("docs/python.md"), {})


def test_the_readme_scheme_is_the_shunt_node():
    names = {}
    exec(python_in("README.md"), names)
    assert dscgen.derive(names["shunt"]).R.matrix() == sympy.ones(4) / 2 - sympy.eye(4)
