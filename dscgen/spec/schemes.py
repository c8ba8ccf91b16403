"""A scheme: the functions that write its equations, run once for each dimension."""

from __future__ import annotations

import inspect
import pickle
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeVar

from dscgen.ir.store import cached
from dscgen.spec.declarations import Declarations
from dscgen.spec.error_hints import blaming
from dscgen.spec.lineage import Author, Lineage, Name, NameClash
from dscgen.support.errors import InputError

if TYPE_CHECKING:
    from dscgen.spec.definition import Definition
    from dscgen.spec.language import Spec

T = TypeVar("T")
Writer = Callable[["Spec"], None]


class Scheme:
    """A DSC scheme: a function that writes its equations, for each dimension it is asked for.

    `scheme` makes one, and `load_scheme` finds one.

    Attributes:
        name: That of the function.
        description: The first line of its docstring.
        dimensions: Those of the meshes that it is written for.
        bases: The schemes that it extends.
    """

    _recipe: tuple[Callable[..., Scheme], tuple[Any, ...]] | None = None
    """How another process makes it."""
    _key: str | None = None
    """If it is shipped, its file and the version of the specs."""
    _layers: tuple[str, ...] = ()
    """The kinds of layer whose equations it includes."""

    def __init__(
        self,
        write: Writer,
        dimensions: tuple[int, ...],
        base: Scheme | Sequence[Scheme] | None,
    ) -> None:
        self._write = write
        self._definitions: dict[int, Definition] = {}
        self.name = write.__name__
        self.description = (inspect.getdoc(write) or "").partition("\n")[0]
        self.dimensions = dimensions
        self.bases = (base,) if isinstance(base, Scheme) else tuple(base or ())

    def __repr__(self) -> str:
        return f"<Scheme {self.name}>"

    def __reduce__(self) -> tuple[Any, ...]:
        if self._recipe:
            return self._recipe
        module = self._write.__module__
        if getattr(sys.modules.get(module), self.name, None) is self:
            return _imported, (module, self.name)
        if "<locals>" in self._write.__qualname__:
            raise pickle.PicklingError(
                f"the scheme {self.name} is defined inside a function, so no other process can "
                "find it. Define it at the top of a module, or in a spec file."
            )
        return Scheme, (self._write, self.dimensions, self.bases)

    @property
    def base(self) -> Scheme | None:
        """The first of the schemes that it extends, if there is any."""
        return self.bases[0] if self.bases else None

    @property
    def lineage(self) -> list[Scheme]:
        """The schemes whose functions write it, each once and after those that it extends."""
        found: dict[Writer, Scheme] = {}
        for scheme in (*(one for base in self.bases for one in base.lineage), self):
            found.setdefault(scheme._write, scheme)
        return list(found.values())

    def declarations(self, dimension: int) -> Declarations:
        """Return what the scheme asks of a case and offers to it.

        Args:
            dimension: That of the mesh, 2 or 3.

        Raises:
            InputError: If the scheme is not written for that dimension.
            SpecError: If its function fails.

        Examples:
            >>> from dscgen.spec import load_scheme
            >>> list(load_scheme("reaction_diffusion").declarations(2).parameters)
            ['diffusivity', 'rate']
        """
        return self._definition(dimension).declarations

    def _definition(self, dimension: int) -> Definition:
        if dimension not in self.dimensions:
            raise InputError(
                f"the scheme {self.name} is written for {self.dimensions[0]}-D meshes, not "
                f"{dimension}-D ones. Choose another mesh or scheme."
            )
        if dimension not in self._definitions:
            self._definitions[dimension] = self._written_in(dimension)._finished()
        return self._definitions[dimension]

    def _written_in(self, dimension: int) -> Spec:
        from dscgen.spec.equations import place_of
        from dscgen.spec.language import Spec

        authors: dict[Writer, Author] = {}
        for one in self.lineage:
            ancestors = frozenset(authors[earlier._write] for earlier in one.lineage[:-1])
            gained = partial(one._has_gained, dimension)
            authors[one._write] = Author(one.name, ancestors, bool(one._key), gained)
        qualified: set[tuple[Author, Name]] = set()
        while True:
            lineage = Lineage(qualified)
            spec = Spec(self.name, place_of(self._write), dimension, lineage)
            try:
                for write, lineage.author in authors.items():
                    with blaming(write.__code__.co_filename):
                        write(spec)
                spec._add_layers(self._layers)
            except NameClash as clash:
                qualified |= clash.names
            else:
                return spec

    def _has_gained(self, dimension: int, name: Name) -> bool:
        return False


def derived_from(scheme: Scheme, key: str, produce: Callable[[], T]) -> T:
    """Return what `produce` returns, which the scheme and `key` must determine.

    Only of a shipped scheme is it cached: a user's may import or read anything.
    """
    return cached(f"{scheme._key} {scheme._layers} {key}", produce) if scheme._key else produce()


def with_layers(scheme: Scheme, kinds: Iterable[str]) -> Scheme:
    """Return the scheme with the equations of these kinds of layer too."""
    wanted = tuple(sorted({*scheme._layers, *kinds}))
    return scheme if wanted == scheme._layers else _layered(scheme, wanted)


@cache
def _layered(scheme: Scheme, kinds: tuple[str, ...]) -> Scheme:
    variant = object.__new__(type(scheme))
    vars(variant).update(vars(scheme), _layers=kinds, _definitions={})
    variant._recipe = _layered, (scheme, kinds)
    return variant


def definition_of(scheme: Scheme, dimension: int) -> Definition:
    """Return all that a scheme's functions say in one dimension."""
    return scheme._definition(dimension)


def _imported(module: str, name: str) -> Scheme:
    return getattr(import_module(module), name)
