"""Deriving the cycle of a model, in either form."""

from collections.abc import Callable, Sequence
from functools import cache

from dscgen.derivation.maps.cycle import Cycle, Form, Orientation, WallMap, memory, returned, sent
from dscgen.derivation.maps.pruning import pruned
from dscgen.derivation.maps.registers import StateRegisters, without_past
from dscgen.derivation.maps.scattering import (
    divide_by_difference,
    earlier,
    exact_sum,
    incident,
    scattering,
)
from dscgen.derivation.maps.solving import solved
from dscgen.derivation.maps.start import guarded, start_with_divisors, starting
from dscgen.derivation.maps.symmetry import check_port_symmetry
from dscgen.derivation.model.model import Model, Relation, WallModel
from dscgen.ir.graph import containing, postorder, replacing, varies
from dscgen.ir.linear import assembled, cheapest, cost, depending_on, linear_form
from dscgen.ir.rotation import Signed, rotating, signed_positions
from dscgen.ir.shifts import delayed, swapping_sides
from dscgen.ir.store import cached
from dscgen.ir.terms import TIME_STEP, Term, held, leaf, running_sum
from dscgen.ir.variables import OTHER_CELL, OWN_CELL, PAST, TIME, Var
from dscgen.support.cell import VIEWED_FACE, views
from dscgen.support.errors import InputError, unknown_name


def cycle_of(model: Model, form: str | None = None) -> Cycle:
    """Derive the cycle, or fetch it from the cache."""
    return cached(f"cycle {model.name} {model.fingerprint} {form}", lambda: derive(model, form))


def derive(model: Model, form: str | None = None) -> Cycle:
    """Solve a model's equations for its maps, in the given form or else the default one."""
    if form is not None and form not in tuple(Form):
        raise InputError(unknown_name("form", form, map(str, Form)))
    check_port_symmetry(model)
    derivation = _Derivation(model, Form(form or default_form(model)))
    return guarded(pruned(derivation.cycle()), derivation.unsafe_divisors)


def default_form(model: Model) -> Form:
    """Scattering where the equations hold the currents of link lines, and total otherwise.

    Such currents cost the total form a running sum each, and they tie the incident fields to the
    totals. Without them the incident fields drift for as long as a steady flow lasts.
    """
    return Form.SCATTERING if has_link_lines(model) else Form.TOTAL


def has_link_lines(model: Model) -> bool:
    """Whether the port equations hold the currents of link lines, as those of waves do.

    This one property decides four things: the default form, that wall outputs lead the nodes by
    half a step, that solvers use the cycle and not a matrix, and that passivity is tried first.
    """
    scatter = scattering(model)
    nodes = postorder((relation.term for relation in model.port), varies)
    return any(n.op == "sum" and exact_sum(scatter(n.args[0])) is not None for n in nodes)


class _Derivation:
    def __init__(self, model: Model, form: Form) -> None:
        self._model, self._form = model, form
        self._scatters = form == Form.SCATTERING
        self._in_form = scattering(model) if self._scatters else replacing(lambda _: None, varies)
        self._channels = [incident(c) if self._scatters else c for c in model.channels]
        self._histories, self.unsafe_divisors = start_with_divisors(model)
        self._at_start = starting(model, self._histories)
        dimension = model.dimension
        self._spins = [
            rotating(dimension, int(rotation)) for rotation in views(dimension)[VIEWED_FACE]
        ]
        self._views = [rotating(dimension, int(rotation)) for rotation in views(dimension)[:, 0]]
        self._messages, self._memory = StateRegisters(sent, self._spins[1:]), StateRegisters(memory)

    def cycle(self) -> Cycle:
        model = self._model
        links = self._solve_face(model.port, two_sided=True)
        walls = tuple(map(self._wall, model.walls))
        count = len(self._channels)
        incoming = {
            returned(i, face): view(leaf(channel))
            for face, view in enumerate(self._views)
            for i, channel in enumerate(self._channels)
        }
        outgoing = {
            sent(i, face): view(meaning)
            for face, view in enumerate(self._views)
            for i, meaning in enumerate(self._messages.meanings)
        }
        state, outputs, totals = self._solve_node(outgoing)
        names = {_unsigned(value): _sign(value) * leaf(var) for var, value in incoming.items()}
        rename = replacing(names.get, varies)
        stored = outgoing | {memory(i): term for i, term in enumerate(self._memory.meanings)}
        return Cycle(
            name=model.name,
            dimension=model.dimension,
            form=self._form,
            reflection={var: rename(term) for var, term in state.items()},
            outputs={name: rename(term) for name, term in outputs.items()},
            node_totals={var: rename(term) for var, term in totals.items()},
            connection=(links[:count], links[count:]),
            walls=walls,
            # Without link lines a port follows its nodes with no transit time.
            wall_lead=0.5 if has_link_lines(model) else 0.0,
            orientations=tuple(
                Orientation(
                    _images(spin.all(self._messages.meanings), self._messages.meanings), returns
                )
                for spin in self._spins
                for channels in [[leaf(channel) for channel in self._channels]]
                for returns in [_images(spin.all(channels), channels)]
            ),
            start={var: self._at_start(delayed(term, -1)) for var, term in stored.items()},
            start_outputs={name: self._at_start(term) for name, term in model.outputs.items()},
            start_histories=self._histories,
            meanings=stored | incoming,
        )

    def _cancelled(self, relation: Relation, with_sources: bool) -> Term:
        """`(1 - q) x + rest = 0` becomes `x - x at the start + the running sum of rest = 0`."""
        equation = self._in_form(relation.term)
        divided = divide_by_difference(equation) if self._scatters else None
        if divided is None or (divided[1] and not (with_sources and divided[1].lag >= PAST)):
            return equation
        quotient, rest = divided
        form, swap = linear_form(quotient), swapping_sides()
        own = assembled({x: c for x, c in form.items() if not x.depends & OTHER_CELL})
        other = swap(assembled({x: c for x, c in form.items() if x.depends & OTHER_CELL}))
        if (own.depends | other.depends) & ~(OWN_CELL | leaf(self._channels[0]).depends):
            return equation
        kept = [held(part) if self._at_start(part) else part * 0 for part in (own, other)]
        return quotient - kept[0] - swap(kept[1]) + running_sum(rest)

    def _solve_face(self, relations: Sequence[Relation], two_sided: bool) -> tuple[Term, ...]:
        def stored(term: Term) -> Term:
            return without_past(term, self._messages)

        unknowns = [c._replace(side=side) for side in range(1 + two_sided) for c in self._channels]
        equations = [stored(self._cancelled(relation, False)) for relation in relations]
        solution = solved(relations, equations, unknowns, lambda v: stored(leaf(earlier(v))), True)
        return tuple(solution[var] for var in unknowns)

    def _wall(self, wall: WallModel) -> WallMap:
        returns = self._solve_face(wall.equations, wall.two_sided)[: len(self._channels)]
        insert = replacing(dict(zip(self._channels, returns, strict=True)).get, varies)
        outputs = {
            name: insert(without_past(self._in_form(term), self._messages))
            for name, term in self._model.wall_outputs.items()
        }
        return WallMap(wall.kind, returns, outputs, wall.two_sided)

    def _solve_node(
        self, outgoing: dict[Var, Term]
    ) -> tuple[dict[Var, Term], dict[str, Term], dict[Var, Term]]:
        def stored(term: Term) -> Term:
            return without_past(term, self._memory)

        model = self._model
        equations = [
            stored(_normalised(self._cancelled(relation, True), model.node_unknowns))
            for relation in model.node
        ]
        totals = solved(
            model.node, equations, model.node_unknowns, lambda v: stored(leaf(earlier(v))), False
        )
        outputs = {name: stored(self._in_form(term)) for name, term in model.outputs.items()}
        state = {var: cheapest(stored(delayed(term, -1))) for var, term in outgoing.items()}
        simplest = _simplifier(equations, list(state.values()))
        for i, meaning in enumerate(self._memory.meanings):  # grows as deeper history turns up
            state[memory(i)] = simplest(stored(delayed(meaning, -1)))
        insert = replacing(totals.get, varies)
        state = {var: insert(term) for var, term in state.items()}
        return state, {name: insert(term) for name, term in outputs.items()}, totals


def _normalised(equation: Term, unknowns: Sequence[Var]) -> Term:
    """An equation for one unknown gives it the factor 1, so that its memory needs no scaling."""
    form = linear_form(equation, depending_on(set(unknowns), [equation]))
    factors = [c for atom, c in form.items() if atom.op == "var" or atom.args]
    if len(factors) != 1 or varies(factors[0]) or factors[0].depends & TIME:
        return equation
    return equation / factors[0]


def _simplifier(equations: Sequence[Term], at_hand: Sequence[Term]) -> Callable[[Term], Term]:
    """Adding a node equation to an update changes no value, but can cancel costly coefficients."""
    holds_step, form_of = containing(TIME_STEP), cache(linear_form)

    def may_cancel(update: Term, equation: Term) -> bool:
        """The step must stand with no value that only one of the two holds. This is quick."""
        ours, theirs = form_of(update), form_of(equation)
        both = ours | theirs
        return not any(holds_step(both[atom]) for atom in ours.keys() ^ theirs.keys())

    def simplest(update: Term) -> Term:
        best = cheapest(update, at_hand)
        for equation in equations if holds_step(best) else ():
            for sign in (1, -1) if may_cancel(update, equation) else ():
                other = _expanded(update + sign * equation)
                if not holds_step(other) and cost(other) <= 2 * cost(best):
                    return other
        return best

    return simplest


def _expanded(term: Term) -> Term:
    """With the coefficients expanded too, so that what cancels in them is gone."""
    form = linear_form(term).items()
    return assembled({x: assembled(linear_form(c, lambda n: not n.is_number)) for x, c in form})


def _images(images: Sequence[Term], terms: Sequence[Term]) -> tuple[Signed, ...]:
    positions = signed_positions(images, terms)
    assert positions is not None, "a bank is closed under its symmetries"
    return positions


def _sign(term: Term) -> int:
    return -1 if term.op == "neg" else 1


def _unsigned(term: Term) -> Var:
    return (term.args[0] if term.op == "neg" else term).value
