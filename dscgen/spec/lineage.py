"""Whose name is whose, when several schemes write one definition.

Each scheme sees its own names and those of the schemes that it extends. Where two may both use a
name that cases see, the definition is begun again with the name *qualified*, as in `heat_q`.
"""

from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, Literal

from dscgen.support.errors import SpecError, unknown_name

Namespace = Literal["declaration", "quantity", "kind", "equation"]
Name = tuple[Namespace, str]


@dataclass(frozen=True, eq=False)
class Author:
    """One of the schemes that write a definition."""

    name: str
    ancestors: frozenset["Author"]
    is_shipped: bool
    has_gained: Callable[[Name], bool]
    """Whether a name is new since the release that a user's extension may be written for."""

    def sees(self, other: "Author") -> bool:
        """Return whether the other scheme is this one, or one that it extends."""
        return other is self or other in self.ancestors

    def displaces(self, other: "Author", name: Name) -> bool:
        """Return whether this scheme may take a name from one that it extends."""
        return not self.is_shipped and other in self.ancestors and other.has_gained(name)


class NameClash(BaseException):
    """Asks for a new start with these names qualified. A spec's own `except` does not catch it."""

    def __init__(self, names: set[tuple[Author, Name]]) -> None:
        self.names = names


class Lineage:
    """The names of a definition. `author` is the scheme whose function is running."""

    def __init__(self, qualified: Collection[tuple[Author, Name]] = ()) -> None:
        self.author = Author("", frozenset(), False, lambda _: False)
        self._qualified = qualified
        self._owners: dict[Name, dict[Author, Any]] = defaultdict(dict)
        self._changers: dict[str, list[Author]] = defaultdict(list)
        self._builders: dict[str, list[Author]] = defaultdict(list)

    @property
    def names(self) -> frozenset[Name]:
        """All that have been used."""
        return frozenset(name for name, owners in self._owners.items() if owners)

    def claim(self, namespace: Namespace, name: str, is_shared: bool = False) -> str:
        """Return what cases call the running scheme's quantity, kind or equation of this name.

        Args:
            is_shared: Whether to join any other scheme that uses the name.

        Raises:
            NameClash: If a scheme that has run must give the name up.
        """
        me, key = self.author, (namespace, name)
        owners = self._owners[key]
        if (me, key) in self._qualified:
            return owners.setdefault(me, f"{me.name}_{name}")
        rivals = [other for other, called in owners.items() if called == name]
        if not is_shared:
            if yielding := {(other, key) for other in rivals if me.displaces(other, key)}:
                raise NameClash(yielding)
            if rivals and not any(map(me.sees, rivals)):
                raise NameClash({(author, key) for author in (*rivals, me)})
        is_inherited = not rivals and (is_shared or me.is_shipped)
        return owners.setdefault(me, self.resolve(namespace, name) if is_inherited else name)

    def resolve(self, namespace: Namespace, name: str) -> str:
        """Return what cases call the thing that the running scheme knows by this name."""
        return next(reversed(self._visible((namespace, name)).values()), name)

    def is_gained(self, namespace: Namespace, called: str) -> bool:
        """Return whether only shipped schemes use a name, and did not when they were released."""
        owners = [
            (author, key)
            for key, owners in self._owners.items()
            for author, value in owners.items()
            if key[0] == namespace and value == called
        ]
        return all(self.author.displaces(author, key) for author, key in owners)

    def is_free(self, name: str) -> bool:
        """Return whether the running scheme may declare a name."""
        key: Name = ("declaration", name)
        return all(self.author.displaces(other, key) for other in self._visible(key))

    def bind(self, name: str, value: Any) -> None:
        """Make `s[name]` give a value, here and in extensions.

        Raises:
            SpecError: If the name is taken.
        """
        if not self.is_free(name):
            raise SpecError(
                f"{name!r} is declared twice. Rename one, or fetch it with s[{name!r}]."
            )
        self._owners["declaration", name][self.author] = value

    def lookup(self, name: str) -> Any:
        """Return the value of a name, as the running scheme sees it.

        Raises:
            SpecError: If it sees none, or those of two schemes that it stacks.
        """
        found = self._visible(("declaration", name))
        if not found:
            known = [k[1] for k in self._owners if k[0] == "declaration" and self._visible(k)]
            raise SpecError(unknown_name("declaration", name, known))
        first, last = next(iter(found)), next(reversed(found))
        if not last.sees(first):
            raise SpecError(f"{name!r} is ambiguous: {first.name} and {last.name} both declare it.")
        return found[last]

    def change(self, what: str) -> None:
        """Note that the running scheme replaces something of which there can be only one."""
        earlier = (*self._changers[what], *self._builders.pop(what, ()))
        self._changers[what] = [*(x for x in earlier if not self.author.sees(x)), self.author]

    def build_on(self, what: str) -> None:
        """Note that the running scheme adds to something, which a later change would undo."""
        self._builders[what].append(self.author)

    def require_agreement(self) -> None:
        """Refuse a stack in which one scheme's change would undo another's."""
        for what, (first, *others) in self._changers.items():
            if others:
                raise SpecError(
                    f"{first.name} and {others[0].name} both change {what}, so they do not stack. "
                    "Replace it once more, in a scheme that extends both."
                )

    def _visible(self, key: Name) -> dict[Author, Any]:
        owners = self._owners.get(key, {})
        return {author: value for author, value in owners.items() if self.author.sees(author)}
