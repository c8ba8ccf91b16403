"""The model and the case of docs/gmsh.md."""

import re
from math import log
from pathlib import Path

import pytest

from dscgen import run_case

PAGE = Path(__file__).parents[2] / "docs/gmsh.md"


@pytest.mark.slow
def test_the_lagged_pipe_is_three_resistances_in_series(tmp_path):
    gmsh = pytest.importorskip("gmsh", exc_type=(ImportError, OSError))
    for suffix, text in re.findall(r"```(\w+)\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL):
        (tmp_path / f"pipe.{suffix}").write_text(text)
    gmsh.initialize()
    try:
        gmsh.open(str(tmp_path / "pipe.geo"))
        gmsh.model.mesh.generate(3)
        gmsh.write(str(tmp_path / "pipe.msh"))
    finally:
        gmsh.finalize()
    with pytest.warns(UserWarning, match="tetrahedra were split"):
        found = run_case(tmp_path / "pipe.toml", tmp_path / "out").last_row()
    flow = 180 / (log(30 / 20) / 15 + log(50 / 30) / 0.5 + 1 / (20 * 0.05))
    assert found["skin"] == pytest.approx(20 + flow / (20 * 0.05), rel=2e-3)
    assert found["loss"] == pytest.approx(flow / 0.02, rel=2e-3)
