"""All the maps of a scheme."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from os import PathLike
from typing import Any, Self

from sympy import Expr, Symbol

from dscgen.derivation.display.labels import latex_text
from dscgen.derivation.display.maps import Map, aligned, latex_lines, text_lines
from dscgen.derivation.display.rules import outgoing, rules_of
from dscgen.derivation.display.substitution import SpecialCase
from dscgen.derivation.display.translation import Translation
from dscgen.derivation.maps.cycle import Form
from dscgen.derivation.maps.derive import cycle_of, default_form
from dscgen.derivation.maps.scattering import earlier, incident, node_total
from dscgen.derivation.maps.start import all_channels
from dscgen.derivation.model.lower import lower
from dscgen.derivation.model.model import Model
from dscgen.ir.graph import varies
from dscgen.ir.shifts import swapping_sides
from dscgen.ir.terms import Term
from dscgen.ir.variables import Var
from dscgen.spec.definition import Definition
from dscgen.spec.schemes import Scheme, definition_of, load_scheme
from dscgen.spec.symbols import BuiltIn
from dscgen.support.cell import VIEWED_FACE
from dscgen.support.errors import InputError


def derive(
    scheme: Scheme | str | PathLike[str], dimension: int | None = None, form: str | None = None
) -> "Derivation":
    """The maps of a scheme: by default in its highest dimension, and in the scattering form."""
    scheme = load_scheme(scheme)
    if dimension not in (None, 2, 3):
        raise InputError(f"the dimension must be 2 or 3, not {dimension!r}.")
    definition = definition_of(scheme, dimension or max(scheme.dimensions))
    model = lower(scheme, definition.cell.dimension)
    cycle = cycle_of(model, form or Form.SCATTERING)
    own = _constant_names(model, definition)
    names = {swapping_sides()(term): f"{name}'" for term, name in own.items()} | own
    built_in = [symbol.name for symbol in definition.symbols.named if isinstance(symbol, BuiltIn)]
    geometric = frozenset(name + prime for name in built_in for prime in ("", "'"))
    case = SpecialCase(definition.declarations, rules_of(model, cycle), names, geometric, {})
    return Derivation(model, str(cycle.form), case)


def _constant_names(model: Model, definition: Definition) -> dict[Term, str]:
    """The better ones come later: those declared last, and a matrix's first entries."""
    order = {symbol.name: i for i, symbol in enumerate(definition.symbols.named)}
    stems = {name.partition("[")[0]: i for name, i in order.items()}
    names = [(term, name) for term, name in model.names.items() if not varies(term)]
    return dict(sorted(names, key=lambda x: (stems[x[1].partition("[")[0]], -order[x[1]])))


class Derivation:
    """The reflection `R`, the connection `C`, the `walls` by kind and the `start`, as `Map`s.

    `definitions` explain the names in them. A prime marks the neighbour across face 1.
    """

    def __init__(
        self, model: Model, form: str, case: SpecialCase, abbreviates: bool = True
    ) -> None:
        self._model, self._case, self._abbreviates = model, case, abbreviates
        self.scheme, self.dimension, self.form = model.name, model.dimension, form
        has_one_field = len({channel.name for channel in model.channels}) == 1
        names = case.names if abbreviates else {}
        self._translation = Translation(names, case.given, has_one_field, abbreviates)

    @property
    def default_form(self) -> str:
        """The form that runs unless another is asked for."""
        return str(default_form(self._model))

    @cached_property
    def R(self) -> Map:
        channels = all_channels(self._model)
        inputs = map(incident, channels) if self.form == Form.SCATTERING else channels
        return Map(self._case.rules.reflection, inputs, self._translation)

    @cached_property
    def C(self) -> Map:
        return Map(self._case.rules.connection, self._arriving(True), self._translation)

    @cached_property
    def walls(self) -> dict[str, Map]:
        """The map of each boundary kind."""
        return self._kinds(two_sided=False)

    @cached_property
    def interfaces(self) -> dict[str, Map]:
        """The map of each interface kind, which takes the place of `C` on its faces."""
        return self._kinds(two_sided=True)

    @cached_property
    def start(self) -> Map:
        return Map(self._case.rules.start, (), self._translation)

    @property
    def definitions(self) -> dict[Symbol, Expr]:
        """Each comes after those that it uses."""
        return self._explaining(list(self._maps().values()), frozenset())

    def subs(self, values: Mapping[Any, Any] | None = None, /, **named: Any) -> Self:
        """With values for parameters, sources, boundary arguments or `tau`.

        A tensor takes a scalar, a diagonal or a matrix. The neighbour gets new symbols primed.
        """
        given = {str(key): value for key, value in (values or {}).items()} | named
        return self._of(self._case.with_values(given))

    def orthogonal(self, *lengths: Any) -> Self:
        """On equal rectangular cells with these edges, or on any: `h_x`, `h_y`, `h_z`."""
        return self._of(self._case.orthogonal(list(lengths)))

    def from_rest(self) -> Self:
        """For fields that start at zero, and so without the constants of summation."""
        return self._of(self._case.from_rest())

    def expanded(self) -> Self:
        """With no definitions. On general cells its formulas are very long."""
        return self._of(replace(self._case, names={}), abbreviates=False)

    def __repr__(self) -> str:
        parts = ["\n".join(self._heading())]
        for title, formulas in self._sections():
            parts.append("\n".join([f"{title}:", *(f"  {line}" for line in text_lines(formulas))]))
        return "\n\n".join(parts)

    def latex(self) -> str:
        """One `aligned` environment, for display mathematics."""
        lines = [f"&{latex_text(self._heading()[0])}"]
        for title, formulas in self._sections():
            lines += [f"&{latex_text(f'{title}:')}", *latex_lines(formulas)]
        return aligned(lines)

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"

    def _of(self, case: SpecialCase, abbreviates: bool = True) -> Self:
        return type(self)(self._model, self.form, case, self._abbreviates and abbreviates)

    def _kinds(self, two_sided: bool) -> dict[str, Map]:
        inputs, rules = self._arriving(two_sided), self._case.rules.walls
        kinds = [wall.kind for wall in self._model.walls if wall.two_sided == two_sided]
        return {kind: Map(rules[kind], inputs, self._translation) for kind in kinds}

    def _arriving(self, two_sided: bool) -> list[Var]:
        own = self._model.channels
        theirs = [c._replace(at=(VIEWED_FACE ^ 1, *c.at[1:]), side=1) for c in own]
        channels = [*own, *theirs] if two_sided else own
        if self.form == Form.SCATTERING:
            return [earlier(outgoing(channel)) for channel in channels]
        return [earlier(node_total(self._model, channel)) for channel in channels]

    def _heading(self) -> list[str]:
        fields = "T.p(f) is a field's total at the port of face f, and T.n that at the node."
        if self.form == Form.SCATTERING:
            fields = "a(f) is incident at face f, b(f) is outgoing, and m(i) is memory."
        return [
            f"{self.scheme} in {self.dimension}-D, {self.form} form. "
            f"Runs use the {self.default_form} form by default.",
            f"{fields} A second index is a local axis.",
            "Values are of the new step unless marked. A prime marks the neighbour across face 1.",
        ]

    def _maps(self) -> dict[str, Map]:
        walls = {f"Wall {kind}": wall for kind, wall in self.walls.items()}
        walls |= {f"Interface {kind}": inner for kind, inner in self.interfaces.items()}
        return {"Reflection R": self.R, "Connection C": self.C, **walls, "Start": self.start}

    def _sections(self) -> Iterator[tuple[str, Mapping[Symbol, Expr]]]:
        maps = self._maps()
        yield from maps.items()
        explained = self._explaining(list(maps.values()), self._case.geometric)
        names = {symbol.name for symbol in explained}
        shown = {
            s: x for s, x in explained.items() if s.name[-1] != "'" or s.name[:-1] not in names
        }
        roots = {s: shown.pop(s) for s in list(shown) if s in self._translation.implicit}
        for title, formulas in (("Iterated to convergence (Newton)", roots), ("Where", shown)):
            if formulas:
                yield title, formulas

    def _explaining(self, maps: list[Map], known: frozenset[str]) -> dict[Symbol, Expr]:
        definitions, result = self._translation.definitions, {}
        seen: set[Symbol] = set()

        def explain(expression: Expr) -> None:
            for symbol in sorted(expression.free_symbols - seen, key=str):
                if symbol in definitions and symbol.name not in known and symbol not in seen:
                    seen.add(symbol)
                    explain(definitions[symbol])
                    result[symbol] = definitions[symbol]

        for formula in (formula for one in maps for formula in one.values()):
            explain(formula)
        return result
