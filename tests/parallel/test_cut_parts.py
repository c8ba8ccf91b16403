from pathlib import Path


def test_cuts_and_subsets_do_not_depend_on_the_ranks(mpiexec):
    done = mpiexec(3, "-m", "mpi4py", Path(__file__).with_name("cuts_on_ranks.py"))
    assert done.returncode == 0, done.stderr
