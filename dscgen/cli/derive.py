"""Print the maps that a scheme's equations give, or the differential equations it approximates."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from dscgen.cli.report import Report
from dscgen.support.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the options of `dscgen derive`."""
    parser.add_argument("spec", metavar="SPEC", help="a shipped scheme or a spec file")
    parser.add_argument("--latex", action="store_true", help="print LaTeX, not text")
    parser.add_argument("--form", choices=("scattering", "total"), help="default: scattering")
    parser.add_argument("--dimension", type=int, choices=(2, 3), help="default: the highest")
    parser.add_argument("--orthogonal", action="store_true", help="on rectangular cells only")
    parser.add_argument("--full", action="store_true", help="write out all constants and the start")
    limit = parser.add_argument_group("the limit as h and tau go to 0")
    limit.add_argument(
        "--pde", action="store_true", help="print its equations, orders and dispersion relation"
    )
    limit.add_argument("--anisotropic", action="store_true", help="write tensors by component")
    limit.add_argument("--draw", metavar="FILE", help="draw a linear scheme's dispersion")
    limit.add_argument(
        "--set",
        metavar="NAME=VALUE",
        type=_assignment,
        action="append",
        default=[],
        help="a number for h, tau or a parameter in the dispersion",
    )


def execute(arguments: Namespace) -> Report:
    """Run `dscgen derive`."""
    if arguments.pde or arguments.anisotropic or arguments.draw or arguments.set:
        return _limit(arguments)
    return _maps(arguments)


def _limit(arguments: Namespace) -> Report:
    from dscgen.verify.consistency.dispersion import dispersion
    from dscgen.verify.consistency.jets import written
    from dscgen.verify.consistency.pde import derive_pde

    if arguments.form or arguments.orthogonal:
        raise InputError("--form and --orthogonal are for the maps. The limit has no such choice.")
    try:
        waves = dispersion(arguments.spec, arguments.dimension, **dict(arguments.set))
    except InputError as error:
        if arguments.draw or arguments.set:
            raise
        waves, remark = None, f"no dispersion relation: {error}"
    pde = derive_pde(arguments.spec, arguments.dimension, isotropic=not arguments.anisotropic)
    data: dict[str, Any] = {
        "scheme": pde.scheme,
        **asdict(pde.consistency),
        "equations": [written(equation) for equation in pde],
        "error": pde.error and str(pde.error),
        "order_h": pde.order_h,
        "order_tau": pde.order_tau,
        "notes": [*pde.notes, *pde.consistency.notes],
        "dispersion": None,
    }
    text = str(pde)
    if waves:
        text += f"\n\n{waves}"
        relations = {"relation": waves.relation, "exact": waves.exact}
        data["dispersion"] = {key: None if x is None else str(x) for key, x in relations.items()}
        data["dispersion"] |= {"values": waves.values, "spurious": waves.spurious}
        if arguments.draw:
            waves.draw(arguments.draw)
            text += f"\ndrawn in {arguments.draw}"
    else:
        text += f"\n\n{remark}"
    return (
        Report(pde.latex(), data | {"latex": pde.latex()})
        if arguments.latex
        else Report(text, data)
    )


def _assignment(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise ArgumentTypeError(f"needs NAME=NUMBER, not {text!r}") from None


def _maps(arguments: Namespace) -> Report:
    from dscgen.derivation.deflection.shown import derive_deflection, is_deflected
    from dscgen.derivation.display.derivation import derive

    maps = derive(arguments.spec, arguments.dimension, arguments.form)
    if arguments.orthogonal:
        maps = maps.orthogonal()
    data = {key: getattr(maps, key) for key in ("scheme", "dimension", "form", "default_form")}
    text = maps.latex() if arguments.latex else maps.text(full=arguments.full)
    data |= {key: _as_text(getattr(maps, key)) for key in ("R", "C", "start", "definitions")}
    data["walls"] = {kind: _as_text(wall) for kind, wall in maps.walls.items()}
    data["interfaces"] = {kind: _as_text(each) for kind, each in maps.interfaces.items()}
    if is_deflected(arguments.spec, maps.dimension):
        split = derive_deflection(arguments.spec, maps.dimension, maps.form)
        split = split.orthogonal() if arguments.orthogonal else split
        stacked = f"\\begin{{gathered}}\n{text} \\\\\n{split.latex()}\n\\end{{gathered}}"
        text = stacked if arguments.latex else f"{text}\n\n{split.text(full=arguments.full)}"
        parts = {key: _as_text(getattr(split, key)) for key in ("R", "D", "start", "definitions")}
        data["deflection"] = {"base": split.base, **parts}
    return Report(text, data | {"latex": text} if arguments.latex else data)


def _as_text(formulas: Mapping[Any, Any]) -> dict[str, str]:
    return {str(symbol): str(formula) for symbol, formula in formulas.items()}
