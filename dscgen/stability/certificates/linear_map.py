"""R or C as difference equations between waves, and as a system of numbers in given places."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dscgen.ir.evaluate import Lookup, evaluate
from dscgen.ir.terms import Term
from dscgen.ir.variables import Var
from dscgen.stability.certificates.gain import StateSpace, solved
from dscgen.stability.certificates.polynomials import Row, cancelled, degree, entry
from dscgen.support.arrays import Array


class Port(NamedTuple):
    """A wave that goes in, and the one that comes out."""

    input: Var
    output: Row
    weights: tuple[Term, ...]
    """Its row of alpha's matrix, with an entry for each port of the map."""


class LinearMap:
    """A map whose `rows` give the unknowns from the ports' inputs. The outputs have no memory."""

    def __init__(self, rows: Sequence[Row], ports: Sequence[Port]) -> None:
        self.rows, self.ports = rows, ports
        rows = [cancelled(row) for row in rows]
        inputs = [port.input for port in ports]
        named = dict.fromkeys(var for row in rows for var in row)
        columns = [*(var for var in named if var not in inputs), *inputs]
        # A state holds what the terms of a row with this delay or more have left for later.
        self._states = [(i, k) for i, row in enumerate(rows) for k in range(1, degree(row) + 1)]
        table = [[entry(row, var, 0) for var in columns] for row in rows]
        table += [[entry(rows[i], var, k) for var in columns] for i, k in self._states]
        table += [[entry(port.output, var, 0) for var in columns] for port in ports]
        self.is_determined = len(columns) == len(rows) + len(ports)
        self._shape = (len(table), len(columns))
        self._layout = [x for row in table for x in row] + [x for p in ports for x in p.weights]
        self.terms = list(dict.fromkeys(self._layout))

    def values(self, lookup: Lookup, count: int) -> Array:
        """Evaluate `terms` in `count` places, as `[place, term]`."""
        return np.column_stack([np.broadcast_to(x, count) for x in evaluate(self.terms, lookup)])

    def systems(self, values: Array) -> StateSpace:
        """Build a system for each place, in waves whose sum of squares is alpha."""
        position = {term: i for i, term in enumerate(self.terms)}
        values = values[:, [position[term] for term in self._layout]] + 0.0
        unknowns, states, ports = len(self.rows), len(self._states), len(self.ports)
        table = values[:, : -(ports**2)].reshape(-1, *self._shape)
        present, later = table[:, :unknowns], table[:, unknowns:]
        recalled = np.zeros((len(values), unknowns, states))
        passed_on = np.zeros((states + ports, states + ports))
        for state, (row, delay) in enumerate(self._states):
            if delay == 1:
                recalled[:, row, state] = 1
            else:
                passed_on[state - 1, state] = 1
        with np.errstate(all="ignore"):
            known = np.concatenate([recalled, present[..., unknowns:]], axis=2)
            whole = passed_on - later[..., :unknowns] @ solved(present[..., :unknowns], known)
            whole[..., states:] += later[..., unknowns:]
            root, inverse = _roots(values[:, -(ports**2) :].real.reshape(-1, ports, ports))
            whole[:, states:] = root @ whole[:, states:]
            whole[..., states:] = whole[..., states:] @ inverse
        x, waves = slice(0, states), slice(states, None)
        return StateSpace(
            whole[:, x, x], whole[:, x, waves], whole[:, waves, x], whole[:, waves, waves]
        )


def _roots(weights: Array) -> tuple[Array, Array]:
    """Factor each matrix as `R^T R`, and invert `R`. Not a number unless it is positive."""
    sizes = np.sqrt(np.diagonal(weights, axis1=1, axis2=2))[:, None]
    if not np.any(weights * (1 - np.eye(weights.shape[1]))):
        return np.eye(sizes.shape[2]) * sizes, np.eye(sizes.shape[2]) / sizes
    values, vectors = np.linalg.eigh(np.nan_to_num(weights / sizes / sizes.mT, posinf=0, neginf=0))
    roots = np.sqrt(values)[:, None]
    return (vectors * roots).mT * sizes, vectors / roots / sizes.mT
