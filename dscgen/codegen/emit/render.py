"""Filling in the templates."""

from collections.abc import Iterable
from functools import cache
from typing import TYPE_CHECKING, Any

from dscgen.ir.evaluate import NEWTON_FREE_ROUNDS, NEWTON_TOLERANCE
from dscgen.support.resources import shipped

if TYPE_CHECKING:
    from jinja2 import Environment

C_TYPES = {"float64": "double", "float32": "float"}
MOST_COMPONENTS = 4  # that are reduced together: a power of two that holds a vector's
MOST_HELD = 8  # of a lane between rounds of Newton's method: unknowns, and a flag for each system
ACCUMULATOR_LEVELS = 72  # each is smaller by 28 bits or more, so they span all doubles


def render(template: str, **values: Any) -> str:
    """Fills in a template, named by its path under templates/."""
    return _environment().get_template(template).render(**values)


@cache
def _environment() -> "Environment":
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(shipped("templates")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.globals.update(
        newton_tolerance=NEWTON_TOLERANCE,
        newton_free_rounds=NEWTON_FREE_ROUNDS,
        most_held=MOST_HELD,
        most_components=MOST_COMPONENTS,
        accumulator_levels=ACCUMULATOR_LEVELS,
    )
    environment.filters["block"] = _block
    return environment


def _block(lines: str | Iterable[str], depth: int = 1) -> str:
    """Statements, or a macro's text, to stand at this depth of indentation."""
    return ("\n" + "    " * depth).join(
        lines.strip().split("\n") if isinstance(lines, str) else lines
    )
