"""Write a small working spec, NAME.py, and a case for it, NAME.toml."""

import keyword
import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

from dscgen.cli.report import Report
from dscgen.support.errors import InputError

_EXAMPLE = "my_scheme"


def add_arguments(parser: ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("name", metavar="NAME", help="the scheme's name, with a folder if you like")


def execute(arguments: Namespace) -> Report:
    """Run the command."""
    from dscgen.support.resources import shipped

    folder, name = Path(arguments.name).parent, Path(arguments.name).name.removesuffix(".py")
    if not name.isidentifier() or keyword.iskeyword(name):
        raise InputError(
            f"{name!r} cannot name a Python function, and so a scheme. Use letters, digits and "
            "underscores, as in my_scheme."
        )
    spec, case = files = [folder / f"{name}{suffix}" for suffix in (".py", ".toml")]
    texts = [(shipped("examples") / f"{_EXAMPLE}{p.suffix}").read_text("utf-8") for p in files]
    if name in (*_imported(texts[0]), "sum", "map"):
        raise InputError(f"the spec needs the name {name!r} for something else. Choose another.")
    for path in files:
        if path.exists() or path.is_symlink():
            raise InputError(f"{path} exists already. Choose another name, or move it away.")
    folder.mkdir(parents=True, exist_ok=True)
    for path, text in zip(files, texts, strict=True):
        with path.open("x", encoding="utf-8") as file:
            file.write(text.replace(_EXAMPLE, name))
    commands = [("derive", spec), ("verify", spec), ("run", case, "-o", folder / f"{name}_out")]
    steps = "".join(f"\n  dscgen {shlex.join(map(str, words))}" for words in commands)
    return Report(f"Wrote {spec} and {case}. Next:{steps}", {"spec": str(spec), "case": str(case)})


def _imported(source: str) -> list[str]:
    lines = (line for line in source.splitlines() if line.startswith("from "))
    return [name for line in lines for name in line.partition(" import ")[2].split(", ")]
