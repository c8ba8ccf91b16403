"""Filling in the templates."""

from functools import cache
from typing import TYPE_CHECKING, Any

from dscgen.ir.evaluate import NEWTON_TOLERANCE
from dscgen.support.resources import shipped

if TYPE_CHECKING:
    from jinja2 import Environment

C_TYPES = {"float64": "double", "float32": "float"}
TALLY_LEVELS = 72  # each is smaller by 28 bits or more, so they span all doubles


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
    environment.globals.update(newton_tolerance=NEWTON_TOLERANCE, tally_levels=TALLY_LEVELS)
    environment.filters["block"] = lambda lines, depth=1: ("\n" + "    " * depth).join(lines)
    return environment
