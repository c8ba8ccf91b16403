"""Keeping values that hold terms in the cache."""

import io
import pickle
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from dscgen.ir.graph import postorder
from dscgen.ir.terms import Term, leaf
from dscgen.support.cache import cached_bytes, digest
from dscgen.support.resources import package, shipped

T = TypeVar("T")


def cached(key: str, produce: Callable[[], T]) -> T:
    """What `produce` returns, from the cache if this very generator has made it before."""
    made: list[T] = []

    def serialised() -> bytes:
        made.append(produce())
        return _dumps(made[0])

    content = cached_bytes(f"{_generator_digest()} {key}", serialised)
    return made[0] if made else _loads(content)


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
    files = [*package().rglob("*.py"), *shipped("templates").rglob("*.j2")]
    return digest(b"".join(path.read_bytes() for path in sorted(files)))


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
    table = [
        (n.op, [number[id(arg)] for arg in n.args], n.value, n.key, n.depends, n.lag) for n in nodes
    ]
    return pickle.dumps((table, [number[id(root)] for root in roots], body.getvalue()))


def _loads(content: bytes) -> Any:
    table, roots, body = pickle.loads(content)
    nodes: list[Term] = []
    for op, args, value, key, depends, lag in table:
        node = leaf(value) if op == "var" else Term(op, tuple(nodes[i] for i in args), value, key)
        node.depends, node.lag = depends, lag
        nodes.append(node)

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, position: int) -> Term:
            return nodes[roots[position]]

    return Unpickler(io.BytesIO(body)).load()
