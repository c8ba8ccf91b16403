from pathlib import Path

import pytest


@pytest.mark.slow
def test_contact_and_implicit_steps_on_three_ranks(mpiexec, tmp_path):
    done = mpiexec(3, "-m", "mpi4py", Path(__file__).with_name("implicit_on_ranks.py"), tmp_path)
    assert done.returncode == 0, done.stderr
