"""Print the reflection and connection maps that a scheme's equations give."""

from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
from typing import Any

from dscgen.cli.report import Report


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("spec", metavar="SPEC", help="a shipped scheme or a spec file")
    parser.add_argument("--latex", action="store_true", help="print LaTeX, not text")
    parser.add_argument("--form", choices=("scattering", "total"), help="default: scattering")
    parser.add_argument("--dimension", type=int, choices=(2, 3), help="default: the highest")
    parser.add_argument("--orthogonal", action="store_true", help="on rectangular cells only")


def execute(arguments: Namespace) -> Report:
    from dscgen.derivation.deflection.shown import derive_deflection, is_deflected
    from dscgen.derivation.display.derivation import derive

    maps = derive(arguments.spec, arguments.dimension, arguments.form)
    if arguments.orthogonal:
        maps = maps.orthogonal()
    data = {key: getattr(maps, key) for key in ("scheme", "dimension", "form", "default_form")}
    text = maps.latex() if arguments.latex else str(maps)
    data |= {key: _as_text(getattr(maps, key)) for key in ("R", "C", "start", "definitions")}
    data["walls"] = {kind: _as_text(wall) for kind, wall in maps.walls.items()}
    if is_deflected(arguments.spec, maps.dimension):
        split = derive_deflection(arguments.spec, maps.dimension, maps.form)
        split = split.orthogonal() if arguments.orthogonal else split
        stacked = f"\\begin{{gathered}}\n{text} \\\\\n{split.latex()}\n\\end{{gathered}}"
        text = stacked if arguments.latex else f"{text}\n\n{split}"
        parts = {key: _as_text(getattr(split, key)) for key in ("R", "D", "start", "definitions")}
        data["deflection"] = {"base": split.base, **parts}
    return Report(text, data | {"latex": text} if arguments.latex else data)


def _as_text(formulas: Mapping[Any, Any]) -> dict[str, str]:
    return {str(symbol): str(formula) for symbol, formula in formulas.items()}
