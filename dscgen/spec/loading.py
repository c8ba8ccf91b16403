"""Making a scheme of a function, and finding one by name or in a file."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dscgen.spec.declarations import Declarations
from dscgen.spec.error_hints import blaming
from dscgen.spec.files import is_running, module_at
from dscgen.spec.lineage import Name
from dscgen.spec.schemes import Scheme, Writer, derived_from
from dscgen.support.cache import digest
from dscgen.support.errors import InputError, SpecError, unknown_name
from dscgen.support.resources import shipped

if TYPE_CHECKING:
    from dscgen.spec.language import Spec

# A user's extension may have been written for this release, and so use any name added since.
_OLDEST_RELEASE = 1


def scheme(
    write: Writer | None = None,
    /,
    *,
    dimensions: int | tuple[int, ...] | None = None,
    extends: str | Scheme | Sequence[str | Scheme] | None = None,
) -> Any:
    """Make a `Scheme` of a function. Use it as a decorator, with or without options.

    Args:
        write: Takes a `Spec`, and states the equations on it. It runs once for each dimension.
        dimensions: 2, 3 or both. By default, all that the extended schemes allow.
        extends: A scheme whose function runs first: a shipped one's name, a path relative to this
            file, or a `Scheme`. Of a list, each runs in turn, and a base that they share runs once.

    Returns:
        The scheme or, without `write`, a decorator that makes it.

    Raises:
        InputError: If a scheme to extend cannot be loaded, or lacks one of the dimensions.

    Examples:
        >>> from dscgen.spec import old
        >>> @scheme(extends="heat")
        ... def cooled(s):
        ...     rate = s.parameter("cooling", default=0)
        ...     s.deflect("energy", rate * s.cell.volume * s["T"].n[old])
        >>> "cooling" in cooled.declarations(2).parameters
        True
    """
    if write is None:
        return lambda write: scheme(write, dimensions=dimensions, extends=extends)
    folder = Path(write.__code__.co_filename).parent
    sources = extends if isinstance(extends, list | tuple) else [extends] if extends else []
    bases = [
        load_scheme(folder / one if isinstance(one, str) and one.endswith(".py") else one)
        for one in sources
    ]
    possible = tuple(d for d in (2, 3) if all(d in base.dimensions for base in bases))
    if not possible:
        names = " and ".join(base.name for base in bases)
        raise SpecError(f"{names} are written for different dimensions, so they do not stack.")
    chosen = (dimensions,) if isinstance(dimensions, int) else tuple(dimensions or possible)
    if not set(chosen) <= set(possible):
        raise SpecError(f"the dimensions of {write.__name__} must be among {possible}.")
    return Scheme(write, tuple(sorted(chosen)), bases)


def shipped_schemes() -> list[str]:
    """Return the names of the schemes that come with dscgen.

    Examples:
        >>> {"heat", "maxwell"} < set(shipped_schemes())
        True
    """
    return sorted(p.stem for p in shipped("specs").glob("*.py") if not p.name.startswith("_"))


def load_scheme(
    source: str | PathLike[str] | Scheme | Sequence[str | PathLike[str] | Scheme],
) -> Scheme:
    """Find a shipped scheme by its name, or the last scheme in a spec file.

    A file is run as Python, and again if it, a module beside it that it imports, or a spec that
    it extends has changed since.

    Args:
        source: A name, a path or a scheme. A list of them gives the scheme that extends them all.

    Raises:
        InputError: If there is no such scheme or file.
        SpecError: If the file fails, or defines no scheme.

    Examples:
        >>> load_scheme("tlm_stub").base
        <Scheme tlm_shunt>
    """
    if isinstance(source, Scheme):
        return source
    if not isinstance(source, str | PathLike):
        return _stacked(*map(load_scheme, source))
    if source in shipped_schemes():
        specs = sorted(shipped("specs").glob("*.py"))  # all, since one may extend another
        return _shipped_scheme(source, digest(b"".join(map(Path.read_bytes, specs))))
    path = Path(source)
    if not path.is_file():
        if path.suffix or len(path.parts) > 1:
            raise InputError(f"{path}: there is no such spec file. Check the path.")
        names = unknown_name("scheme", str(source), shipped_schemes())
        raise InputError(f"{names} For your own scheme, give the path of its .py file.")
    try:
        path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read the spec: {error.strerror}.") from None
    return _scheme_in(path.parent.resolve() / path.name)


@cache
def _stacked(*schemes: Scheme) -> Scheme:
    if not schemes:
        raise InputError("the list of schemes is empty. Give at least one.")
    if len(schemes) == 1:
        return schemes[0]

    def write(_: Spec) -> None:
        pass

    write.__name__ = "_".join(one.name for one in schemes)
    stack: Scheme = scheme(write, extends=schemes)
    stack._recipe = _stacked, schemes
    return stack


@cache
def _shipped_scheme(name: str, version: str) -> Scheme:
    return _Shipped(shipped("specs").resolve() / f"{name}.py", version)


def _scheme_in(path: Path) -> Scheme:
    with blaming(str(path)):
        module = module_at(path)
    if is_running(path):
        raise SpecError(f"{path}: the spec extends itself, directly or through others.")
    schemes = [value for value in vars(module).values() if isinstance(value, Scheme)]
    if not schemes:
        raise SpecError(
            f"{path}: the file defines no scheme. Put @scheme on a function; "
            "`dscgen new NAME` writes an example."
        )
    schemes[-1]._recipe = schemes[-1]._recipe or (_scheme_in, (path,))
    return schemes[-1]


def as_released(scheme: Scheme, release: int) -> Scheme:
    """Return the scheme with each shipped spec that it is or extends as that release had it."""
    then = scheme
    if isinstance(scheme, _Shipped) and (frozen := scheme._frozen(release)):
        then = _scheme_in(frozen)
    result = Scheme(then._write, then.dimensions, [as_released(b, release) for b in then.bases])
    result._recipe = as_released, (scheme, release)
    return result


class _Shipped(Scheme):
    """Its file is run, and sympy imported, only for what the cache does not hold yet."""

    def __init__(self, path: Path, version: str) -> None:
        self._path, self._definitions = path, {}
        self._key, self._recipe = f"{path} {version}", (load_scheme, (path.stem,))
        self.name, self.description, self.dimensions = derived_from(self, "head", self._head)

    def _head(self) -> tuple[str, str, tuple[int, ...]]:
        return self._written.name, self._written.description, self._written.dimensions

    @cached_property
    def _written(self) -> Scheme:
        return _scheme_in(self._path)

    @cached_property
    def _write(self) -> Writer:  # type: ignore[override]
        return self._written._write

    @cached_property
    def bases(self) -> tuple[Scheme, ...]:  # type: ignore[override]
        return self._written.bases

    def declarations(self, dimension: int) -> Declarations:
        declare = super().declarations
        return derived_from(self, f"declarations {dimension}", lambda: declare(dimension))

    def _frozen(self, release: int) -> Path | None:
        path = self._path.parent / f"release_{release}" / self._path.name
        return path if path.exists() else None

    def _has_gained(self, dimension: int, name: Name) -> bool:
        def released() -> frozenset[Name]:
            return as_released(self, _OLDEST_RELEASE)._written_in(dimension)._lineage.names

        if not self._frozen(_OLDEST_RELEASE):
            return False
        return name not in derived_from(self, f"released names {dimension}", released)
