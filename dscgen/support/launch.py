"""Whether an MPI launcher started this process. Only then is mpi4py imported."""

import os
from typing import Any, NamedTuple

from dscgen.support.communicator import ALONE, Communicator
from dscgen.support.errors import InputError

INSTALL = "Install the extra dscgen[mpi]: in the checkout, pip install '.[mpi]'."

# The size and the rank, as Open MPI, MVAPICH, Cray, MPICH or Intel MPI, and Slurm name them.
_VARIABLES = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("PALS_NRANKS", "PALS_RANKID"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


class Launch(NamedTuple):
    """This process's place among those that a launcher started."""

    size: int = 1
    rank: int = 0


def launch() -> Launch:
    """Read from the environment how this process was started."""
    for names in _VARIABLES:
        values = [os.environ.get(name, "") for name in names]
        if all(value.isdecimal() for value in values):
            return Launch(*map(int, values))
    return Launch()


def world() -> Any:
    """The communicator of all the processes that were launched, or None if this is the only one."""
    if (size := launch().size) == 1:
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:  # the latter if it finds no MPI library
        reason = str(error).partition("\n")[0]
        raise InputError(
            f"{size} processes were started, but they cannot work together without mpi4py and an "
            f"MPI library ({reason}). {INSTALL} With no MPI yet, also install mpich."
        ) from None
    if MPI.COMM_WORLD.size != size:
        raise InputError(
            f"{size} processes were started, but mpi4py sees {MPI.COMM_WORLD.size}: the launcher "
            f"belongs to another MPI than mpi4py's, which is {MPI.get_vendor()[0]}. Use the "
            "mpiexec that came with that."
        )
    return MPI.COMM_WORLD


def communicator_of(comm: Any) -> Communicator:
    """Wrap an mpi4py communicator, or stand in for None."""
    if comm is None:
        return ALONE
    if not hasattr(comm, "Iallgather"):
        raise InputError(f"comm must be an mpi4py communicator, such as COMM_WORLD, not {comm!r}.")
    from dscgen.support.mpi import mpi_communicator

    return mpi_communicator(comm) if comm.size > 1 else ALONE
