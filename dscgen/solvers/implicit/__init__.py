"""Implicit steps through time, derived from a scheme's own node and port equations.

| module       | job                                                                |
|--------------|--------------------------------------------------------------------|
| `limit`      | the equations as the scheme's own step goes to zero                |
| `signals`    | corners and pulses in the values that depend on the time           |
| `stages`     | Newton's method for one implicit stage                             |
| `storage`    | its safeguard at peaks of the capacity                             |
| `block_sums` | conservation, where those stages are solved roughly                |
| `ranges`     | the sizes that errors are measured against                         |
| `state`      | outputs, from a vector of unknowns                                 |
| `simulation` | the TR-BDF2 method, and the choice of its steps                    |
| `choice`     | whether that is quicker than the explicit cycle                    |
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dscgen.solvers.implicit.simulation import ImplicitSimulation

__all__ = ["ImplicitSimulation"]


def __getattr__(name: str) -> Any:
    """Imports late, so that an explicit run can ask `choice` without loading scipy."""
    if name not in __all__:
        raise AttributeError(name)
    from dscgen.solvers.implicit.simulation import ImplicitSimulation

    return ImplicitSimulation
