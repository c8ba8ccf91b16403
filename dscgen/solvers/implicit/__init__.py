"""Implicit steps through time, derived from a scheme's own node and port equations.

| module       | job                                                                |
|--------------|--------------------------------------------------------------------|
| `limit`      | the equations as the scheme's own step goes to zero                |
| `signals`    | corners and pulses in the values that depend on the time           |
| `stages`     | Newton's method for one implicit stage                             |
| `storage`    | its safeguard at peaks of the capacity                             |
| `ranges`     | the sizes that errors are measured against                         |
| `state`      | outputs, from a vector of unknowns                                 |
| `simulation` | the TR-BDF2 method, and the choice of its steps                    |
| `choice`     | whether that is quicker than the explicit cycle                    |
"""

from dscgen.solvers.implicit.simulation import ImplicitSimulation

__all__ = ["ImplicitSimulation"]
