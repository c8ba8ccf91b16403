"""Where the shipped specs, templates and examples are."""

from importlib.resources import files
from pathlib import Path
from typing import Literal

Folder = Literal["specs", "templates", "examples"]


def shipped(folder: Folder) -> Path:
    """A wheel holds these folders inside the package, and a checkout beside it."""
    package = Path(str(files("dscgen")))
    inside = package / folder
    return inside if inside.is_dir() else package.parent / folder
