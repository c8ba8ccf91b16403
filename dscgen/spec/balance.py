"""Declaring what a scheme conserves, so that a run can account for it."""

from typing import Any, NamedTuple

from dscgen.spec.equations import caller, entries
from dscgen.spec.operators import Value
from dscgen.support.errors import SpecError, unknown_name


class Balance(NamedTuple):
    """The terms of a conservation law, as `Spec.balance` takes them."""

    gain: Value
    source: Value
    inflow: str
    place: str


class Balances:
    """The part of `Spec` that declares conserved quantities."""

    _definition: Any

    def balance(self, name: str, *, gain: Value, inflow: str, source: Value = 0) -> None:
        """Declares a conserved quantity, whose account a run writes into `summary.json`.

        Args:
            name: What is conserved, such as "heat".
            gain: What a cell stores while its scalar fields go from `old` to `new`.
            inflow: The wall output that gives what enters, per area and time.
            source: What is fed into a cell per time.

        Raises:
            SpecError: If `inflow` is no scalar wall output.
        """
        outputs = self._definition.wall_outputs
        scalars = [key for key, output in outputs.items() if output.quantity.shape == "scalar"]
        if inflow not in scalars:
            raise SpecError(unknown_name("scalar wall output", inflow, scalars))
        balance = Balance(entries(gain)[0], entries(source)[0], inflow, caller())
        self._definition.balances[name] = balance
