from pathlib import Path

import pytest


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["interpreter", "c"])
def test_interfaces_and_parts_on_regions_do_not_depend_on_the_ranks(mpiexec, backend):
    done = mpiexec(3, "-m", "mpi4py", Path(__file__).with_name("interfaces_on_ranks.py"), backend)
    assert done.returncode == 0, done.stderr
