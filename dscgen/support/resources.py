"""Where the shipped specs, templates and examples are."""

import os
from pathlib import Path
from typing import Literal

Folder = Literal["specs", "templates", "examples"]


def package() -> Path:
    """Return the folder of the package's sources."""
    return Path(__file__).parents[1]


def shipped(folder: Folder) -> Path:
    """A wheel holds these folders inside the package, and a checkout beside it."""
    inside = package() / folder
    return inside if inside.is_dir() else package().parent / folder


def files_in(folder: str | Path, suffix: str) -> list[str]:
    """List the sources in a folder and below it, in the order of their names."""
    found = []
    for entry in sorted(os.scandir(folder), key=lambda entry: entry.name):
        if entry.name.endswith(suffix):
            found.append(entry.path)
        elif entry.is_dir() and entry.name != "__pycache__":
            found += files_in(entry.path, suffix)
    return found
