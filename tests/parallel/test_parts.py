from pathlib import Path

import numpy as np
import pytest

from dscgen import InputError, box_mesh, distribute
from dscgen.mesh.partition.box_part import BrickNumbers
from dscgen.mesh.partition.cutting import Brick, bisected, bricks_of
from dscgen.solvers.krylov import restarted_gmres
from dscgen.support.communicator import ALONE


def coverage(bricks, shape):
    counts = np.zeros(shape[::-1], int)
    for brick in bricks:
        counts[brick.window] += 1
    return counts


@pytest.mark.parametrize("ranks", [2, 3, 7, 64, 1000])
def test_a_box_is_cut_into_even_parts(ranks):
    shape = (150, 120, 100)
    bricks = [brick for (brick,) in bisected([Brick(0, (0, 0, 0), shape)], ranks)]
    assert (coverage(bricks, shape) == 1).all()
    assert max(brick.size for brick in bricks) < 1.2 * np.prod(shape) / ranks


@pytest.mark.parametrize("seed", range(5))
def test_bricks_hold_just_the_given_cells(seed):
    chosen = np.random.default_rng(seed).random((4, 5, 6)) < 0.8
    assert np.array_equal(coverage(bricks_of(chosen.nonzero()[::-1]), (6, 5, 4)), chosen)
    assert len(bricks_of(np.ones((4, 5, 6)).nonzero()[::-1])) == 1


def test_a_bricks_numbers_read_like_their_array():
    brick, everywhere = Brick(0, (1, 2, 1), (4, 4, 3)), np.arange(-1, 6 * 5 * 4 + 1)
    numbers, stored = BrickNumbers(brick, (6, 5, 4)), np.arange(120).reshape(4, 5, 6)[brick.window]
    assert np.array_equal(numbers[:], stored.ravel())
    assert np.array_equal(numbers.searchsorted(everywhere), stored.ravel().searchsorted(everywhere))


@pytest.mark.parametrize("cycle", [7, 60])
def test_gmres_solves_a_complex_system(cycle):
    real, imaginary = np.random.default_rng(0).standard_normal((2, 40, 41))
    matrix, right = np.split(real + 1j * imaginary, [40], axis=1)
    matrix += 15 * np.eye(40)
    found, *_ = restarted_gmres(ALONE, matrix.dot, right[:, 0], 1e-12, cycle, 500)
    assert np.allclose(found, np.linalg.solve(matrix, right[:, 0]), rtol=0, atol=1e-11)


def test_only_a_communicator_distributes():
    with pytest.raises(InputError, match="mpi4py communicator"):
        distribute(box_mesh([2, 2], [1, 1]), 4)


@pytest.mark.slow
def test_the_python_interface_on_three_ranks(mpiexec):
    here = Path(__file__).resolve()
    done = mpiexec(
        3, "-m", "mpi4py", here.with_name("on_ranks.py"), PYTHONPATH=str(here.parents[2])
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_the_manuals_example_runs(mpiexec):
    manual = (Path(__file__).parents[2] / "docs/mpi.md").read_text()
    code = manual.split("```python")[1].split("```")[0]
    check = "assert abs(rows[-1, 1] - 0.02) < 1e-12 and abs(whole - 0.02).max() < 1e-12"
    done = mpiexec(2, "-m", "mpi4py", "-c", code + check)
    assert done.returncode == 0, done.stderr
