"""All the maps of a scheme."""

import re
import textwrap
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
from dscgen.spec.loading import load_scheme
from dscgen.spec.schemes import Scheme, definition_of
from dscgen.spec.symbols import BuiltIn
from dscgen.support.cell import VIEWED_FACE
from dscgen.support.errors import InputError

# About two screens. Beyond that, the formulas of the constants would bury the maps.
_READABLE_LINES = 120


def derive(
    scheme: Scheme | str | PathLike[str], dimension: int | None = None, form: str | None = None
) -> "Derivation":
    """Derive the reflection and connection maps of a scheme, as sympy formulas.

    Args:
        scheme: A scheme, a shipped one's name or the path of a spec file.
        dimension: 2 or 3. By default, the highest that the scheme is written for.
        form: `"scattering"`, the default, or `"total"`.

    Returns:
        The maps, which print as text and render in a notebook.

    Raises:
        InputError: If there is no such scheme, dimension or form.
        SpecError: If the equations are wrong, or cannot be solved.

    Examples:
        >>> derive("tlm_shunt").R.matrix()[0, :]
        Matrix([[-1/2, 1/2, 1/2, 1/2]])
    """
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
    """A scheme's reflection `R`, connection `C`, `walls`, `interfaces` and `start`, as `Map`s.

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
        """The reflection: a cell's step, from what its faces return to it."""
        channels = all_channels(self._model)
        inputs = map(incident, channels) if self.form == Form.SCATTERING else channels
        return Map(self._case.rules.reflection, inputs, self._translation)

    @cached_property
    def C(self) -> Map:
        """The connection: what face 1 returns, from what its two cells have sent."""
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
        """The state before the first step, from the initial values."""
        return Map(self._case.rules.start, (), self._translation)

    @property
    def definitions(self) -> dict[Symbol, Expr]:
        """The formulas of the names in the maps. Each comes after those that it uses."""
        return self._explaining(list(self._maps().values()), frozenset())

    def subs(self, values: Mapping[Any, Any] | None = None, /, **named: Any) -> Self:
        """Return the maps with values for parameters, sources, boundary arguments or `tau`.

        Args:
            values: Numbers or sympy expressions by name or symbol. A tensor takes a scalar, a
                diagonal or a matrix. The neighbour gets new symbols primed.
            **named: More of them.

        Raises:
            InputError: If a name is unknown, or a value has the wrong shape.
        """
        given = {str(key): value for key, value in (values or {}).items()} | named
        return self._of(self._case.with_values(given))

    def orthogonal(self, *lengths: Any) -> Self:
        """Return the maps on rectangular cells.

        Args:
            *lengths: The edges of equal cells, one for all axes or one for each. Without them the
                cells may differ, and have the edges `h_x`, `h_y` and `h_z`.

        Raises:
            InputError: If there is another number of lengths.
        """
        return self._of(self._case.orthogonal(list(lengths)))

    def from_rest(self) -> Self:
        """Return the maps for fields that start at zero, and so without constants of summation."""
        return self._of(self._case.from_rest())

    def expanded(self) -> Self:
        """Return the maps with no definitions. On general cells the formulas are very long."""
        return self._of(replace(self._case, names={}), abbreviates=False)

    def __repr__(self) -> str:
        return self.text()

    def text(self, full: bool = False) -> str:
        """Return the maps as text.

        Args:
            full: Whether to write out the constants and the start however long they are. If not,
                a long derivation only names them.
        """
        heading, sections = self._outline(full)
        parts = ["\n".join(heading)]
        for title, formulas in sections:
            parts.append("\n".join([f"{title}:", *(f"  {line}" for line in text_lines(formulas))]))
        return "\n\n".join(parts)

    def latex(self, full: bool = True) -> str:
        """Return the maps as one `aligned` environment, for display mathematics.

        Args:
            full: As for `text`.
        """
        heading, sections = self._outline(full)
        notes = heading[len(self._heading()) :]
        lines = [f"&{latex_text(line)}" for line in (heading[0], *notes)]
        for title, formulas in sections:
            lines += [f"&{latex_text(f'{title}:')}", *latex_lines(formulas)]
        return aligned(lines)

    def _repr_latex_(self) -> str:
        return f"$${self.latex(full=False)}$$"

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

    def _outline(self, full: bool) -> tuple[list[str], list[tuple[str, Mapping[Symbol, Expr]]]]:
        """The lines of the heading, and the sections to show."""
        sections = dict(self._sections())
        if full or sum(map(len, sections.values())) <= _READABLE_LINES:
            return self._heading(), list(sections.items())
        constants = sections.pop("Where", {})
        stems = dict.fromkeys(
            re.sub(r"^k\d+$", "k1, k2, ...", x.name).partition("[")[0].rstrip("'")
            for x in constants
        )
        hidden = [title for title in self._details() if sections.pop(title, None)]
        listed = ", ".join(sorted(stems, key=lambda stem: stem.endswith("...")))
        note = f"Left out: {', '.join(hidden)}" + f", and the constants {listed}" * bool(stems)
        remedy = "--full, or text(full=True), shows all. --orthogonal gives shorter formulas."
        return [*self._heading(), *textwrap.wrap(note, 100), remedy], list(sections.items())

    def _details(self) -> list[str]:
        """The maps that a long derivation leaves out."""
        return ["Start"]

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
