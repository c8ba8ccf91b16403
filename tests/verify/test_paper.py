"""The paper's test, as the example runs it."""

import numpy as np
import pytest

from examples import paper_test


def test_the_series():
    assert paper_test.series(np.array([1e-3, 1.0])) == pytest.approx([0, 0.8920], abs=5e-5)


@pytest.mark.slow
@pytest.mark.parametrize("axis", "xy")
def test_it_is_within_3e_4_and_of_second_order(axis):
    curves = [paper_test.far_side(paper_test.square(cells), axis) for cells in (10, 20, 40)]
    errors = np.array([abs(far - paper_test.series(t)).max() for t, far in curves])
    assert curves[-1][0][-1] == pytest.approx(1) and errors[-1] < 3e-4
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx([2, 2], abs=0.2)


@pytest.mark.slow
def test_the_example_leaves_its_figure(tmp_path, capsys):
    assert paper_test.main(["-o", str(tmp_path / "figure.png")]) == 0
    assert "heat_hein: passed\n" in capsys.readouterr().out
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
