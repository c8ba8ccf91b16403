"""Terms as linear combinations: taking them apart, and putting them together cheaply."""

from collections.abc import Callable, Collection, Iterable

from dscgen.ir.graph import postorder, varies
from dscgen.ir.terms import ONE, ZERO, Term, is_negative, total
from dscgen.ir.variables import Var

Form = dict[Term, Term]
"""Atoms and their coefficients. The atom ONE holds the part that does not vary."""


def combined(form: Form, other: Form, factor: Term = ONE) -> Form:
    """Return `form + factor * other`."""
    result = dict(form)
    for atom, coefficient in other.items():
        result[atom] = result.get(atom, ZERO) + factor * coefficient
        if not result[atom]:
            del result[atom]
    return result


def linear_form(
    term: Term, is_variable: Callable[[Term], bool] = varies, atoms: Collection[Term] = ()
) -> Form:
    """Expands sums and multiples. Variables, nonlinear parts and `atoms` are left whole."""

    def is_linear(node: Term) -> bool:
        if not is_variable(node) or node in atoms:
            return False
        if node.op == "mul":
            return not all(map(is_variable, node.args))
        return node.op in ("add", "neg") or (node.op == "div" and not is_variable(node.args[1]))

    forms: dict[int, Form] = {}
    for node in postorder([term], is_linear):
        if not is_variable(node):
            form = {ONE: node} if node else {}
        elif not is_linear(node):
            form = {node: ONE}
        elif node.op == "add":
            form = combined(forms[id(node.args[0])], forms[id(node.args[1])])
        elif node.op == "neg":
            form = combined({}, forms[id(node.args[0])], -ONE)
        elif node.op == "div":
            form = {atom: c / node.args[1] for atom, c in forms[id(node.args[0])].items()}
        else:
            factor, inner = sorted(node.args, key=is_variable)
            form = combined({}, forms[id(inner)], factor)
        forms[id(node)] = form
    return forms[id(term)]


def depending_on(unknowns: Collection[Var], terms: Iterable[Term]) -> Callable[[Term], bool]:
    """Return the test of whether a node of `terms` depends on the unknowns."""
    found: dict[int, Term] = {}
    for node in postorder(terms, varies):
        if node.value in unknowns if node.op == "var" else any(id(a) in found for a in node.args):
            found[id(node)] = node
    return lambda term: id(term) in found


def grouped(form: Form) -> dict[Term, Term]:
    """For each coefficient that is distinct apart from its sign, the sum of its atoms."""
    groups: dict[Term, list[Term]] = {}
    for atom, coefficient in form.items():
        if -coefficient in groups:
            groups[-coefficient].append(-atom)
        else:
            groups.setdefault(coefficient, []).append(atom)
    return {coefficient: total(atoms) for coefficient, atoms in groups.items()}


def assembled(form: Form) -> Term:
    """The term of a form, with one multiplication for each distinct coefficient."""
    return total(coefficient * atoms for coefficient, atoms in grouped(form).items())


def cost(term: Term, free: Collection[Term] = ()) -> int:
    """The operations that a step spends on a term, when those in `free` are at hand."""

    def is_computed(node: Term) -> bool:
        return varies(node) and bool(node.args) and node not in free

    nodes = postorder([term], is_computed)
    return len({unsigned(node) for node in nodes if is_computed(node) and node.op != "neg"})


def unsigned(term: Term) -> Term:
    """Return one and the same term for a term and its negative."""
    return -term if is_negative(term) else term


def cheapest(term: Term, at_hand: Iterable[Term] = ()) -> Term:
    """The term as its author factored it, or expanded if that takes fewer operations."""
    free = {signed for known in at_hand if known.args for signed in (known, -known)}
    choices = [assembled(linear_form(term)), assembled(linear_form(term, atoms=free)), term]
    return min(choices, key=lambda choice: cost(choice, free))


class Span:
    """A growing list of forms that can tell when another is a combination of them."""

    def __init__(self) -> None:
        self._rows: list[tuple[Term, Form, dict[Term, Term]]] = []

    def _reduced(self, form: Form) -> tuple[Form, Form, bool]:
        combination: Form = {}
        divides = False
        for pivot, row, origin in self._rows:
            if pivot in form:
                factor = form[pivot] / row[pivot]
                divides |= not row[pivot].is_number
                form = combined(form, row, -factor)
                form.pop(pivot, None)
                combination = combined(combination, origin, factor)
        return form, combination, divides

    def express(self, form: Form) -> Term | None:
        """The form in terms of the names added so far, if that needs no risky division."""
        rest, combination, divides = self._reduced(form)
        if rest or (divides and not all(c.is_number for c in combination.values())):
            return None
        return assembled(combination)

    def split(self, form: Form) -> tuple[Form, Form]:
        """Return what is new in a form, and the combination of names that makes up the rest."""
        return self._reduced(form)[:2]

    def holds(self, form: Form) -> bool:
        """Return whether the form is a combination of those added so far."""
        return not self._reduced(form)[0]

    def add(self, name: Term, form: Form) -> bool:
        """Returns whether the form is independent of those before."""
        rest, combination, _ = self._reduced(form)
        if rest:
            pivot = max(rest, key=lambda atom: rest[atom].is_number)
            self._rows.append((pivot, rest, combined({name: ONE}, combination, -ONE)))
        return bool(rest)
