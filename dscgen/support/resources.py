"""Where the shipped specs, templates and examples are."""

from importlib.resources import files
from pathlib import Path
from typing import Literal

Folder = Literal["specs", "templates", "examples"]


def package() -> Path:
    """Return the folder of the package's sources."""
    return Path(str(files("dscgen")))


def shipped(folder: Folder) -> Path:
    """A wheel holds these folders inside the package, and a checkout beside it."""
    inside = package() / folder
    return inside if inside.is_dir() else package().parent / folder
