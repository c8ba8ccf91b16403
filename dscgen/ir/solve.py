"""Solving small systems of equations for some of their variables, by structure."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

from dscgen.ir.calculus import derivative
from dscgen.ir.graph import postorder, replacing, varies
from dscgen.ir.linear import Form, assembled, combined, depending_on, linear_form
from dscgen.ir.terms import ONE, TIME_STEP, ZERO, Term, call, leaf, newton, number, root, total
from dscgen.ir.variables import Role, Var

# Up to this size a block is inverted by cofactors, which never divides by an entry that a
# particular mesh or material makes zero.
_COFACTOR_LIMIT = 8
# A pivot that is smaller than other numbers by more than this would cost digits.
_LARGEST_MULTIPLIER = 1000
# A step aside is this small a part of the unknown, so as to stay near the start.
_NUDGE = 16
# Makes any residual but zero exceed such a step, and is still a number in single precision.
NUDGE_GAIN = 10**30

Solution = dict[Var, Term]
"""Each unknown in terms of known values and of the unknowns before it."""


@dataclass
class Singular(Exception):
    """These equations (by position) add nothing, and these unknowns stay free."""

    equations: list[int]
    unknowns: list[Var]


def solve(
    equations: Sequence[Term],
    unknowns: Sequence[Var],
    previous: Callable[[Var], Term] | None = None,
    guess_linear: bool = False,
) -> Solution:
    """Solves `equations = 0`, eliminating earlier unknowns first where there is a choice.

    What is nonlinear in the unknowns becomes a Newton iteration. It starts from the `previous`
    values or, with `guess_linear`, from the solution without the nonlinear terms if there is one.
    """
    is_unknown = depending_on(set(unknowns), equations)
    rows = {i: linear_form(equation, is_unknown) for i, equation in enumerate(equations)}
    nonlinear = {i: rows.pop(i) for i in list(rows) if not all(map(_is_plain, rows[i]))}
    if not nonlinear:
        return _solve_linear(rows, unknowns)

    eliminated = _eliminate(rows, unknowns, numbers_only=True, later=nonlinear.values())
    remaining = [var for var in unknowns if var not in eliminated]
    reduce = replacing(inlined(eliminated).get, varies)
    left = {i: reduce(assembled(form)) for i, form in (rows | nonlinear).items()}
    guesses = _linear_guess(left, remaining) if guess_linear else None
    if guesses is None:
        assert previous is not None
        guesses = [previous(var) for var in remaining]
    return _iteration(left, remaining, guesses) | eliminated


def inlined(solution: Mapping[Var, Term]) -> Solution:
    """Each unknown in terms of known values alone."""
    result: Solution = {}
    inline = replacing(result.get, varies)
    for var, term in solution.items():
        result[var] = inline(term)
    return result


def _is_plain(atom: Term) -> bool:
    return not atom.args


def _linear_guess(equations: dict[int, Term], unknowns: list[Var]) -> list[Term] | None:
    is_unknown = depending_on(set(unknowns), equations.values())
    rows = {
        i: {atom: c for atom, c in linear_form(equation, is_unknown).items() if _is_plain(atom)}
        for i, equation in equations.items()
    }
    try:
        solution = inlined(_solve_linear(rows, unknowns))
    except Singular:
        return None
    return [_where_finite(solution[var], ONE) for var in unknowns]  # that part may vanish


def _iteration(equations: dict[int, Term], unknowns: list[Var], guesses: list[Term]) -> Solution:
    iterates = {var: Var(Role.ITERATE, at=(i,)) for i, var in enumerate(unknowns)}
    at_iterates = replacing(lambda var: leaf(iterates[var]) if var in iterates else None, varies)
    rows = {}
    for i, equation in equations.items():
        row = {leaf(var): derivative(equation, var) for var in unknowns} | {ONE: -equation}
        rows[i] = {atom: at_iterates(c) for atom, c in row.items() if c}
    corrections = inlined(_solve_linear(rows, unknowns))
    residual = total(call("abs", at_iterates(equation)) for equation in equations.values())
    steps = [_where_finite(corrections[var], _nudge(x, residual)) for var, x in iterates.items()]
    loop = newton(tuple(iterates.values()), *guesses, *steps)
    return {var: root(loop, i) for i, var in enumerate(unknowns)}


def _where_finite(value: Term, otherwise: Term) -> Term:
    if value.is_number or value.op == "var":
        return value
    return call("select", call("less", call("abs", value), number(math.inf)), value, otherwise)


def _nudge(iterate: Var, residual: Term) -> Term:
    """The correction where the equations are level: none at a root, and else a step aside.

    Each unknown takes another, so that a difference of two moves too. A NaN is passed on.
    """
    size = call("abs", leaf(iterate))
    distance = call("select", size, size, ONE) * (iterate.at[0] + 1) / _NUDGE
    return -call("min", residual * NUDGE_GAIN, distance)


def newton_correction(step: Term) -> Term:
    """Return the correction of a Newton iteration without its remedy for level equations."""
    return step.args[1] if step.op == "call" and step.value == "select" else step


def _solve_linear(rows: dict[int, Form], unknowns: Sequence[Var]) -> Solution:
    eliminated = _eliminate(rows, unknowns, numbers_only=True)
    remaining = [var for var in unknowns if var not in eliminated]
    solution: Solution = {}
    for block_rows, block in _blocks(rows, remaining):
        solution |= _solve_block({i: rows[i] for i in block_rows}, block)
    return solution | eliminated


def _eliminate(
    rows: dict[int, Form], unknowns: Sequence[Var], numbers_only: bool, later: Iterable[Form] = ()
) -> Solution:
    """Gaussian elimination. It consumes the rows that it uses, and `later` ones are not its own."""
    steps, atoms = [], set(map(leaf, unknowns))

    def is_sound(row: Form, atom: Term) -> bool:
        """Whether it is a number, and not dwarfed both in its row and in its column."""
        if not (pivot := row[atom]).is_number:
            return False
        beside = (c for other, c in row.items() if other in atoms)
        below = (other[atom] for other in (*rows.values(), *later) if atom in other)
        return not all(any(_dwarfs(c, pivot) for c in line) for line in (beside, below))

    for var in unknowns:
        atom = leaf(var)
        usable = [
            i
            for i, row in rows.items()
            if atom in row and (not numbers_only or is_sound(row, atom))
        ]
        if not usable:
            continue
        pivot = rows.pop(min(usable, key=lambda i: _weight(rows[i])))
        value = {other: -c / pivot[atom] for other, c in pivot.items() if other != atom}
        for i, row in rows.items():
            if atom in row:
                rows[i] = combined(row, value, row.pop(atom))
        steps.append((var, assembled(value)))
    return dict(reversed(steps))


def _dwarfs(entry: Term, pivot: Term) -> bool:
    """Whether an entry is a far larger number, or grows without bound as the step shrinks."""
    if entry.is_number:
        return bool(abs(entry.value) > _LARGEST_MULTIPLIER * abs(pivot.value))
    at_zero = replacing({TIME_STEP.value: ZERO}.get)
    return any(node.op == "div" and not at_zero(node.args[1]) for node in postorder([entry]))


def _weight(row: Form) -> tuple[int, int]:
    return sum(not c.is_number for c in row.values()), len(row)


def _blocks(rows: dict[int, Form], unknowns: list[Var]) -> list[tuple[list[int], list[Var]]]:
    """The smallest square systems that can be solved one after another."""
    _require_regular(rows, unknowns)
    row_of: dict[Var, int] = {}

    def match(i: int, tried: set[Var]) -> bool:
        for var in unknowns:
            if leaf(var) in rows[i] and var not in tried:
                tried.add(var)
                if var not in row_of or match(row_of[var], tried):
                    row_of[var] = i
                    return True
        return False

    for i in rows:
        match(i, set())
    needs = {var: {v for v in unknowns if leaf(v) in rows[row_of[var]]} for var in unknowns}
    for via in unknowns:
        for var in unknowns:
            if via in needs[var]:
                needs[var] |= needs[via]
    groups: dict[frozenset[Var], list[Var]] = {}
    for var in sorted(unknowns, key=lambda var: len(needs[var])):
        groups.setdefault(frozenset(needs[var]), []).append(var)
    return [(sorted(row_of[var] for var in block), block) for block in groups.values()]


def _require_regular(rows: dict[int, Form], unknowns: list[Var]) -> None:
    left = {i: {atom: c for atom, c in row.items() if atom != ONE} for i, row in rows.items()}
    fixed = _eliminate(left, unknowns, numbers_only=False)
    if left or len(fixed) < len(unknowns):
        raise Singular(list(left), [var for var in unknowns if var not in fixed])


def _solve_block(rows: dict[int, Form], block: list[Var]) -> Solution:
    if len(block) > _COFACTOR_LIMIT:
        return _solve_with_pivoting(list(rows.values()), block)
    atoms = [leaf(var) for var in block]
    matrix = [[row.get(atom, ZERO) for atom in atoms] for row in rows.values()]
    right = [
        -assembled({atom: c for atom, c in row.items() if atom not in atoms})
        for row in rows.values()
    ]
    if len(block) == 1:
        return {block[0]: right[0] / matrix[0][0]}
    return {
        var: total(entry * value for entry, value in zip(row, right, strict=True))
        for var, row in zip(block, inverse(matrix), strict=True)
    }


def _solve_with_pivoting(rows: list[Form], block: list[Var]) -> Solution:
    """Gaussian elimination with partial pivoting, which each cell does for its own numbers.

    Two rows are exchanged by a factor that is 0 or 1. That is exact, and unlike a `select` it
    leaves the solution a rational function, whose cancellations the terms can see.
    """
    atoms = [leaf(var) for var in block]
    rows, steps = _equilibrated(rows, atoms), []
    for var, atom in zip(block, atoms, strict=True):
        pivot, *others = sorted((row for row in rows if atom in row), key=len)
        rows = [row for row in rows if atom not in row]
        for row in others:
            swap = call("less", call("abs", pivot[atom]), call("abs", row[atom]))
            pairs = (pivot, row), (row, pivot)
            pivot, row = (combined(combined({}, a, 1 - swap), b, swap) for a, b in pairs)
            rows.append(row)
        value = {other: -c / pivot[atom] for other, c in pivot.items() if other != atom}
        rows = [combined(row, value, row.pop(atom)) if atom in row else row for row in rows]
        steps.append((var, assembled(value)))
    return dict(reversed(steps))


def _equilibrated(rows: list[Form], atoms: list[Term]) -> list[Form]:
    """The rows scaled so that they compare, whatever the units of equations and unknowns."""
    sizes = [{x: call("abs", row[x]) for x in atoms if x in row} for row in rows]
    pairs = [(row, total(row.values())) for row in sizes]
    columns = {x: total(row[x] / size for row, size in pairs if x in row) for x in atoms}
    scales = [1 / total(entry / columns[x] for x, entry in row.items()) for row in sizes]
    return [combined({}, row, scale) for row, scale in zip(rows, scales, strict=True)]


def inverse(matrix: Sequence[Sequence[Term]]) -> list[list[Term]]:
    """Invert a small matrix by cofactors, which divides by nothing but the determinant."""

    @cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Term:
        if not rows:
            return ONE
        return total(
            (-1) ** k * matrix[rows[0]][column] * minor(rows[1:], _without(columns, k))
            for k, column in enumerate(columns)
            if matrix[rows[0]][column]
        )

    every = tuple(range(len(matrix)))
    scale = 1 / minor(every, every)
    return [
        [(-1) ** (i + j) * minor(_without(every, j), _without(every, i)) * scale for j in every]
        for i in every
    ]


def _without(items: tuple[int, ...], position: int) -> tuple[int, ...]:
    return items[:position] + items[position + 1 :]
