"""The tables `[[port]]` and `[[far_field]]`."""

from dscgen.problem import Problem
from dscgen.run.case.document import (
    Table,
    as_count,
    as_positive,
    as_real,
    as_reals,
    as_text,
    converted,
    entries_of,
    required,
)
from dscgen.run.case.settings import Time
from dscgen.support.errors import InputError, inside


def read_port(problem: Problem, entry: Table) -> Problem:
    """Return the problem with the port of one entry."""
    values = converted(
        entry,
        kind=as_text,
        mode=as_count,
        direction=lambda value: as_reals(value) if isinstance(value, list) else value,
        **dict.fromkeys(("region", "where"), lambda value: value),
        **dict.fromkeys(("shift", "impedance", "power", "phase"), as_real),
    )
    return problem.with_port(values.pop("kind", "mode"), **values)


def require_use_of_ports(problem: Problem, time: Time) -> None:
    """Refuse ports in a run that would do nothing with them."""
    pair = problem.declarations.wave_port
    if pair and problem.ports and not (time.frequency or time.frequencies):
        raise InputError(
            "[time]: ports need frequencies, or one frequency. For a run in time or for modes, "
            f"make their faces a boundary of kind {pair.boundary!r}."
        )


def read_far_fields(document: Table, problem: Problem, time: Time) -> tuple[float, ...]:
    """Return the frequency of each far field."""
    found = []
    for label, entry in entries_of(document, "far_field"):
        with inside(label):
            if not problem.declarations.radiates:
                raise InputError("the scheme has no far field. Its spec must use s.far_field.")
            if time.steady or time.modes or time.method == "implicit":
                raise InputError(
                    "a far field needs sources that swing. In [time] give frequency, frequencies, "
                    "or the end of a run with explicit steps."
                )
            values = {"frequency": time.frequency} if time.frequency else {}
            values |= converted(entry, frequency=as_positive)
            found.append(required(values, "frequency", "Give it in hertz."))
    return tuple(dict.fromkeys(found))
