"""Show the shipped schemes and examples."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from dscgen.cli.report import Report, table


def add_arguments(parser: ArgumentParser) -> None:
    """It takes none."""


def execute(arguments: Namespace) -> Report:
    """Run the command."""
    from dscgen.spec import load_scheme, shipped_schemes
    from dscgen.support.resources import shipped

    schemes = {name: _first_line(load_scheme(name).description) for name in shipped_schemes()}
    folder = shipped("examples")
    examples = {
        path.relative_to(folder).as_posix(): _heading(path)
        for path in sorted(folder.rglob("[!_]*"))
        if path.suffix in (".toml", ".py", ".c")
    }
    return Report(
        f"Schemes:\n{table(schemes.items())}\n\nExamples, in {folder}:\n{table(examples.items())}",
        {"schemes": schemes, "examples": examples, "examples_directory": str(folder)},
    )


def _first_line(text: str) -> str:
    return text.strip().partition("\n")[0]


def _heading(path: Path) -> str:
    """The first line of the file's opening comment or docstring."""
    text = path.read_text(encoding="utf-8")
    marks = '#"/* '
    return _first_line(text.lstrip(marks + "\n")).rstrip(marks) if text[:1] in marks else ""
