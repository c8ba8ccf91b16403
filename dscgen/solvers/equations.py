"""A model as equations between two successive steps of one vector of unknowns."""

from collections.abc import Iterable, Sequence

from dscgen.derivation.maps.start import all_channels
from dscgen.derivation.model.model import Model
from dscgen.ir.calculus import derivative
from dscgen.ir.graph import Rewriter, postorder, replacing, varies
from dscgen.ir.linear import linear_form
from dscgen.ir.rotation import Signed, rotating
from dscgen.ir.shifts import delayed, swapping_sides
from dscgen.ir.terms import ONE, ZERO, Term, leaf
from dscgen.ir.variables import OTHER_CELL, Role, Var
from dscgen.support.cell import rotations


def slopes(term: Term, delay: int, resting: bool = True) -> dict[Var, Term]:
    """Differentiates by each unknown with this delay. An eigenvalue counts as fixed.

    Args:
        resting: Take the derivatives where the old step has the values of the new.
    """

    def smooth(node: Term, rebuilt: Term) -> Term:
        is_mean = rebuilt.op == "call" and rebuilt.value == "mean_product" and varies(node)
        return rebuilt.args[0] * rebuilt.args[1] if is_mean else rebuilt

    def is_eigenvalue(node: Term) -> bool:
        return node.op == "call" and node.value == "largest_eigenvalue"

    term = Rewriter(smooth, varies)(term)
    found = {v: derivative(term, v, is_eigenvalue) for v in unknowns_of(term) if v.delay == delay}
    values = at_rest().all(found.values()) if resting else found.values()
    return {var: slope for var, slope in zip(found, values, strict=True) if slope}


def unknowns_of(*terms: Term) -> list[Var]:
    """Returns the unknowns that the terms hold."""
    leaves = (node.value for node in postorder(terms, varies) if node.op == "var")
    return list(dict.fromkeys(var for var in leaves if var.role == Role.UNKNOWN))


def at_rest() -> Rewriter:
    """Gives the old step the values of the new."""
    return replacing(lambda var: leaf(var._replace(delay=0)) if var.delay else None, varies)


def at_zero() -> Rewriter:
    """Gives all unknowns the value 0."""
    return replacing(lambda var: ZERO if var.role == Role.UNKNOWN else None, varies)


def signed(term: Term) -> tuple[Term, int]:
    """Splits a leading minus off."""
    return (term.args[0], -1) if term.op == "neg" else (term, 1)


class Equations:
    """A model's node, port and wall equations over numbered unknowns.

    Each cell has `slots`: its ports, its node values, its running sums and any deeper past.

    An unknown has delay 0 or 1, at the number of an *atom*: a slot's term
    as the viewed cell sees it. `places[atom][rotation]` is its slot and sign in the cell's own
    numbering. Where a port equation only says that two channels are equal, they are `shared`.
    """

    def __init__(self, model: Model, shares_ports: bool = True) -> None:
        self.model = model
        self.ports = [leaf(channel) for channel in all_channels(model)]
        self.slots = [*self.ports, *map(leaf, model.node_unknowns)]
        self.places: list[dict[int, Signed]] = []
        self._atoms: dict[Term, int] = {}
        flat = Rewriter(self._flat, lambda node: varies(node) and node.op != "sum")

        self.channels = [self._unknown(leaf(channel)).value for channel in model.channels]
        self.shared: dict[Var, Term] = {}
        self.port = [
            t
            for t in flat.all(r.term for r in model.port)
            if not (shares_ports and self._shares(t))
        ]
        self.port = list(replacing(self._partner, varies).all(self.port))
        self.walls = [flat.all(r.term for r in wall.equations) for wall in model.walls]
        self.wall_outputs = {name: flat(term) for name, term in model.wall_outputs.items()}
        self._place(range(len(rotations(model.dimension))))

        self.node = list(flat.all(relation.term for relation in model.node))
        self.outputs = {name: flat(term) for name, term in model.outputs.items()}
        self._place([0])
        while len(self.node) < len(self.slots) - len(self.ports):
            slot = self.slots[len(self.ports) + len(self.node)]
            earlier = flat(slot) if _delay(slot) else flat(delayed(slot)) + flat(slot.args[0])
            self.node.append(self._unknown(slot) - earlier)
            self._place([0])

    @property
    def groups(self) -> list[Sequence[Term]]:
        """The equations of each block: the cells, the inner faces, and each wall."""
        return [self.node, self.port, *self.walls]

    @property
    def has_memory(self) -> bool:
        """Whether a cell keeps more than the last step's totals."""
        return len(self.node) > len(self.model.node_unknowns)

    def is_node(self, var: Var) -> bool:
        """Returns whether an unknown of the node equations is the cell's own, and no port."""
        return self.places[var.at[0]][0][0] >= len(self.ports)

    def _flat(self, node: Term, rebuilt: Term) -> Term:
        if not varies(node) or node.op not in ("var", "sum"):
            return rebuilt
        side, delay = int(bool(node.depends & OTHER_CELL)), min(_delay(node), 1)
        atom, sign = signed(delayed(swapping_sides()(node) if side else node, -delay))
        return sign * self._unknown(atom, delay, side)

    def _unknown(self, atom: Term, delay: int = 0, side: int = 0) -> Term:
        number = self._atoms.setdefault(atom, len(self._atoms))
        return leaf(Var(Role.UNKNOWN, at=(number,), delay=delay, side=side))

    def _place(self, seen_rotations: Iterable[int]) -> None:
        for atom in list(self._atoms)[len(self.places) :]:
            self.places.append({})
            for rotation in seen_rotations:
                slot, sign = signed(rotating(self.model.dimension, rotation)(atom))
                if slot not in self.slots:
                    self.slots.append(slot)
                self.places[-1][rotation] = (self.slots.index(slot), sign)

    def _shares(self, equation: Term) -> bool:
        form = linear_form(equation)
        ends = sorted((atom.value for atom in form if atom.op == "var"), key=lambda var: var.side)
        if len(form) != 2 or [var.side for var in ends] != [0, 1]:
            return False
        own, other = ends
        ratio = -form[leaf(own)] / form[leaf(other)]
        is_free = other not in self.shared and other._replace(side=0) in self.channels
        if is_free and own in self.channels and ratio in (ONE, -ONE):
            self.shared[other] = ratio * leaf(own)
            return True
        return False

    def _partner(self, var: Var) -> Term | None:
        if (now := var._replace(delay=0)) not in self.shared:
            return None
        own, sign = signed(self.shared[now])
        return sign * leaf(own.value._replace(delay=var.delay))


def _delay(atom: Term) -> int:
    return atom.value if atom.op == "sum" else atom.value.delay
