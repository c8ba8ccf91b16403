"""Common subexpressions among sums: a pair of summands that several have is added only once."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations

from dscgen.ir.graph import merging, postorder, variables, varies, with_arguments
from dscgen.ir.linear import assembled, linear_form
from dscgen.ir.terms import Term, leaf, total

Summands = dict[int, int]
"""The signs of a sum's parts, by their numbers."""
Pair = tuple[int, int, int]
"""Two parts, and the sign of the second relative to the first."""


def with_shared_sums(terms: Sequence[Term], counted: int | None = None) -> Sequence[Term]:
    """Return equal linear terms, of which the first `counted` take fewer operations."""
    choices = [_paired(merging().all(terms))]
    if all(varies(leaf(var)) for var in variables(terms)):  # a matrix of numbers may be sparse
        choices.append(_paired(merging().all(assembled(linear_form(term)) for term in terms)))
    return min(choices, key=lambda choice: operations(choice[:counted]))


def operations(terms: Sequence[Term]) -> int:
    """Count the arithmetic in terms."""
    return sum(node.op != "neg" for node in postorder(terms) if node.args)


def _paired(terms: Sequence[Term]) -> Sequence[Term]:
    nodes = [node for node in postorder(terms, varies) if node.op != "neg" or not varies(node)]
    numbers = {id(node): i for i, node in enumerate(nodes)}

    def signed(term: Term) -> tuple[int, int]:
        return (numbers[id(term)], 1) if id(term) in numbers else (numbers[id(term.args[0])], -1)

    inner = {i: node for i, node in enumerate(nodes) if node.args and varies(node)}
    used = (*terms, *(arg for node in inner.values() for arg in node.args))
    uses = Counter(signed(term)[0] for term in used)
    sums: dict[int, Summands] = {}
    for i, node in inner.items():
        if node.op == "add":
            sums[i] = _flattened([signed(arg) for arg in node.args], sums, uses)
    sums = {i: summands for i, summands in sums.items() if summands}
    _extract_pairs(sums, len(nodes))

    built: dict[tuple[int, int], Term] = {}

    def build(i: int, sign: int = 1) -> Term:
        """A sum that only one term reads takes on that term's sign, which saves a negation."""
        if sign < 0 and not (i in sums and uses[i] == 1):
            return -build(i)
        if (i, sign) not in built:
            if i in sums:
                # Products come last, where each is fused with its addition.
                parts = sorted(sums[i].items(), key=lambda part: is_product(part[0]))
                built[i, sign] = total(build(j, sign * own) for j, own in parts)
            elif i in inner:
                built[i, sign] = with_arguments(
                    inner[i], [build(*signed(a)) for a in inner[i].args]
                )
            else:
                built[i, sign] = nodes[i]
        return built[i, sign]

    def is_product(i: int) -> bool:
        return i in inner and inner[i].op == "mul" and uses[i] <= 2

    for i in inner:  # from the leaves up, so that the recursion stays shallow
        if uses[i]:
            build(i)
    return [build(*signed(term)) for term in terms]


def _flattened(
    operands: list[tuple[int, int]], sums: dict[int, Summands], uses: Counter[int]
) -> Summands:
    """Takes in the operands that are sums of no other use. Gives nothing if a part repeats."""
    absorbed = [i for i, _ in operands if uses[i] == 1 and sums.get(i)]
    first, second = (
        {j: sign * own for j, own in sums[i].items()} if i in absorbed else {i: sign}
        for i, sign in operands
    )
    if first.keys() & second.keys():
        return {}
    for i in absorbed:
        del sums[i], uses[i]
    return first | second


def _extract_pairs(sums: dict[int, Summands], number: int) -> None:
    """Makes a new sum of the commonest pair, from `number` on, until no pair is common."""
    counts = Counter(pair for summands in sums.values() for pair in _pairs(summands))
    while counts and (commonest := counts.most_common(1)[0])[1] > 1:
        a, b, sign = commonest[0]
        for summands in sums.values():
            if summands.get(a, 0) * summands.get(b, 0) == sign:
                counts.subtract(_pairs(summands))
                summands[number] = summands.pop(a)
                del summands[b]
                counts.update(_pairs(summands))
        sums[number] = {a: 1, b: sign}
        number += 1


def _pairs(summands: Summands) -> Iterator[Pair]:
    return ((a, b, summands[a] * summands[b]) for a, b in combinations(sorted(summands), 2))
