"""Inputs that the caller may change between steps.

A derivation may use that a parameter is the same in every step. One that is not goes through it
as the call `input(time, variable)`: an unknown function of time, which a delay shifts.
"""

from dscgen.ir.graph import Rewriter
from dscgen.ir.terms import NOW, Term, call, leaf
from dscgen.ir.variables import Var


def changing(var: Var) -> Term:
    """Return the value that a parameter or argument has in the present step."""
    return call("input", NOW, leaf(var))


def as_input(node: Term) -> tuple[Var, Term] | None:
    """Return the variable that a node reads and the time at which, if it is such an input."""
    if node.op == "call" and node.value == "input" and node.args[1].op == "var":
        return node.args[1].value, node.args[0]
    return None


def holding_inputs() -> Rewriter:
    """Make each such input a plain variable again, at whatever time it is read."""

    def change(node: Term, rebuilt: Term) -> Term:
        return (
            rebuilt.args[1]
            if node.op == rebuilt.op == "call" and node.value == "input"
            else rebuilt
        )

    return Rewriter(change)
