from pathlib import Path

import pytest


@pytest.mark.slow
def test_interfaces_regions_monitors_and_inputs_on_three_ranks(mpiexec):
    done = mpiexec(3, "-m", "mpi4py", Path(__file__).with_name("kernels_on_ranks.py"))
    assert done.returncode == 0, done.stderr
