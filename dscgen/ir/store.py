"""Keeping values that hold terms in the cache."""

import io
import pickle
from collections.abc import Callable
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from dscgen.ir.graph import postorder
from dscgen.ir.terms import Term, leaf
from dscgen.support.cache import cached_bytes, cached_from_files, digest
from dscgen.support.resources import files_in, package, shipped

T = TypeVar("T")


def cached(key: str, produce: Callable[[], T]) -> T:
    """What `produce` returns, from the cache if this very generator has made it before.

    A new value is read back too. Its terms share nodes with others that are alive, which a stored
    one's do not, and later stages word their results by what is shared.
    """
    return _loads(cached_bytes(f"{_generator_digest()} {key}", lambda: _dumps(produce())))


def spelling(value: object) -> str:
    """A digest of a value, in which a term counts by how it is written."""
    return digest(_dumps(value))


def fingerprint(value: object) -> str:
    """A digest of nested tuples, lists and dicts, in which a term counts by its meaning."""

    def plain(item: Any) -> Any:
        if isinstance(item, Term):
            return item.key
        if isinstance(item, dict):
            return plain(list(item.items()))
        return [plain(part) for part in item] if isinstance(item, tuple | list) else str(item)

    return digest(repr(plain(value)))


@cache
def _generator_digest() -> str:
    paths = [*files_in(package(), ".py"), *files_in(shipped("templates"), ".j2")]

    def read() -> bytes:
        return digest(b"".join(Path(path).read_bytes() for path in paths)).encode()

    return cached_from_files("the generator's digest", paths, read).decode()


def _dumps(value: object) -> bytes:
    """Terms go into a flat table, since pickle would recurse through deep graphs."""
    roots: list[Term] = []

    class Pickler(pickle.Pickler):
        def persistent_id(self, item: object) -> int | None:
            if not isinstance(item, Term):
                return None
            roots.append(item)
            return len(roots) - 1

    body = io.BytesIO()
    Pickler(body).dump(value)
    nodes = postorder(roots)
    number = {id(node): i for i, node in enumerate(nodes)}
    ratios = {n.value: n.value for n in nodes if isinstance(n.value, Fraction)}  # each loads once
    table = [
        (n.op, [number[id(arg)] for arg in n.args], value, n.key, n.depends, n.lag)
        for n in nodes
        for value in [ratios[n.value] if isinstance(n.value, Fraction) else n.value]
    ]
    return pickle.dumps((table, [number[id(root)] for root in roots], body.getvalue()))


def _loads(content: bytes) -> Any:
    table, roots, body = pickle.loads(content)
    nodes: list[Term] = []
    node_at = nodes.__getitem__
    for op, args, value, key, depends, lag in table:
        node = leaf(value) if op == "var" else Term(op, (), value, key)
        node.args, node.depends, node.lag = tuple(map(node_at, args)), depends, lag
        nodes.append(node)

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, position: int) -> Term:
            return nodes[roots[position]]

    return Unpickler(io.BytesIO(body)).load()
