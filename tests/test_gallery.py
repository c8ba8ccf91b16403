"""The gallery shows every example, and every example runs."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import dscgen

ROOT = Path(__file__).parents[1]
GALLERY = runpy.run_path(str(ROOT / "docs/tools/gallery.py"))
OTHER_TESTS = "".join(path.read_text() for path in (ROOT / "tests").glob("*/**/test_*.py"))
# Most examples are held to their expected values beside the physics that they show.
UNTRIED = [
    example
    for example in GALLERY["EXAMPLES"]
    if not re.search(rf"""["/]{example.stem}(\.toml)?"|{example.stem}\.toml""", OTHER_TESTS)
]


def test_the_page_is_current_and_has_its_figures():
    page = (ROOT / "docs/gallery.md").read_text()
    assert page == GALLERY["page"]()
    figures = {ROOT / "docs" / path for path in re.findall(r"\((figures/.*?)\)", page)}
    assert figures == set(GALLERY["FIGURES"].iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("example", UNTRIED, ids=lambda path: path.stem)
def test_an_example_runs(example, tmp_path):
    result = dscgen.run_case(example, tmp_path)
    assert result.summary["status"] == "finished"
    assert np.isfinite(list(result.last_row().values())).all()
    assert any(tmp_path.glob("*.png"))
