"""What the driver needs of the thing it runs, be it one simulation, coupled ones or one rank."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from dscgen.mesh.base import Mesh
from dscgen.mesh.ownership import OwnershipMap


class Readable(Protocol):
    """Anything that has probes and outputs at one time."""

    def probe_row(self) -> NDArray[Any]:
        """`[1 + column]`, time first."""

    def field(self, name: str) -> NDArray[Any]:
        """Returns an output in the cells."""

    def wall_field(self, name: str) -> NDArray[Any]:
        """Returns a wall output on `mesh.boundary_faces`."""


class Restorable(Readable, Protocol):
    """What a checkpoint can be made of."""

    @property
    def time_step(self) -> float:
        """The length of the last step."""

    @property
    def steps(self) -> int:
        """The steps taken."""

    @property
    def state_names(self) -> Sequence[str]:
        """The arrays that, with `steps`, determine all later results."""

    def get_state(self, name: str) -> NDArray[Any]:
        """Returns one of those arrays."""

    def set_state(self, steps: int, state: Mapping[str, NDArray[Any]]) -> None:
        """Goes on from all of them."""


class Stepper(Restorable, Protocol):
    """Takes equal steps, whose results do not depend on how they are divided among calls."""

    def advance(self, steps: int, *, outputs: Sequence[str] | None = None) -> NDArray[Any]:
        """`[step, 1 + column]`, time first. Afterwards `field` gives the outputs named."""


class ProbeColumns(NamedTuple):
    """The output that a probe reads, and the names of its columns."""

    field: str
    columns: Sequence[str]


@dataclass(frozen=True)
class Subject:
    """What a run's numbers belong to."""

    scheme: str
    mesh: Mesh
    probes: Mapping[str, ProbeColumns]
    """In the order of their columns."""
    fields: Sequence[str]
    wall_fields: Sequence[str]
    """The outputs to be saved, of cells and of boundary faces."""
    identify: Callable[[tuple[str, ...]], Mapping[str, str]]
    """From the names of the state, what a continuation must share with the run. It is slow."""
    ownership_of: Callable[[str], OwnershipMap | None] | None = None
    """What the rows of an array of the state belong to, if anything. By default, the cells."""
