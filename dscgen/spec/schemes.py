"""Schemes, and finding them by name or in a file."""

from __future__ import annotations

import inspect
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from dscgen.ir.store import cached
from dscgen.spec.declarations import Declarations
from dscgen.spec.error_hints import remedy_for
from dscgen.support.cache import digest
from dscgen.support.errors import DscgenError, InputError, SpecError, unknown_name
from dscgen.support.resources import shipped

if TYPE_CHECKING:
    from dscgen.spec.definition import Definition
    from dscgen.spec.language import Spec

T = TypeVar("T")
Writer = Callable[["Spec"], None]


class Scheme:
    """A DSC scheme: a function that writes its equations, for each dimension it is asked for."""

    def __init__(self, write: Writer, dimensions: tuple[int, ...], base: Scheme | None) -> None:
        self._write = write
        self._definitions: dict[int, Definition] = {}
        self.name = write.__name__
        self.description = (inspect.getdoc(write) or "").partition("\n")[0]
        self.dimensions = dimensions
        self.base = base

    def __repr__(self) -> str:
        return f"<Scheme {self.name}>"

    def declarations(self, dimension: int) -> Declarations:
        return self._definition(dimension).declarations

    def _definition(self, dimension: int) -> Definition:
        from dscgen.spec.language import Spec, place_of

        if dimension not in self.dimensions:
            raise InputError(
                f"the scheme {self.name} is written for {self.dimensions[0]}-D meshes, not "
                f"{dimension}-D ones. Choose another mesh or scheme."
            )
        if dimension not in self._definitions:
            spec = Spec(self.name, place_of(self._write), dimension)
            self._run(spec)
            self._definitions[dimension] = spec._definition
        return self._definitions[dimension]

    def _run(self, spec: Spec) -> None:
        if self.base:
            self.base._run(spec)
        with _blaming(self._write.__code__.co_filename):
            self._write(spec)


class _Shipped(Scheme):
    """Its file is run, and sympy imported, only for what the cache does not hold yet."""

    def __init__(self, path: Path, version: str) -> None:
        self._path, self._source, self._definitions = path, path.read_bytes(), {}
        self._key = f"{path} {version}"
        self.name, self.description, self.dimensions = derived_from(self, "head", self._head)

    def _head(self) -> tuple[str, str, tuple[int, ...]]:
        return self._written.name, self._written.description, self._written.dimensions

    @cached_property
    def _written(self) -> Scheme:
        return _scheme_in(str(self._path), self._source)

    @cached_property
    def _write(self) -> Writer:  # type: ignore[override]
        return self._written._write

    @cached_property
    def base(self) -> Scheme | None:  # type: ignore[override]
        return self._written.base

    def declarations(self, dimension: int) -> Declarations:
        declare = super().declarations
        return derived_from(self, f"declarations {dimension}", lambda: declare(dimension))


def derived_from(scheme: Scheme, key: str, produce: Callable[[], T]) -> T:
    """What `produce` returns, which the scheme and `key` must determine.

    Only of a shipped scheme is it cached: a user's may import or read anything.
    """
    if isinstance(scheme, _Shipped):
        return cached(f"{scheme._key} {key}", produce)
    return produce()


def as_released(scheme: Scheme, release: int) -> Scheme:
    """Return the scheme with each shipped spec that it is or extends as that release had it."""
    if isinstance(scheme, _Shipped):
        kept = shipped("specs").absolute() / f"release_{release}" / scheme._path.name
        scheme = _scheme_in(str(kept), kept.read_bytes()) if kept.exists() else scheme._written
    base = scheme.base and as_released(scheme.base, release)
    return Scheme(scheme._write, scheme.dimensions, base)


def definition_of(scheme: Scheme, dimension: int) -> Definition:
    return scheme._definition(dimension)


def scheme(
    write: Writer | None = None,
    /,
    *,
    dimensions: int | tuple[int, ...] | None = None,
    extends: str | Scheme | None = None,
) -> Any:
    """Makes a `Scheme` of a function. With `extends`, that scheme's function runs first."""
    if write is None:
        return lambda write: scheme(write, dimensions=dimensions, extends=extends)
    if isinstance(extends, str) and extends.endswith(".py"):
        extends = str(Path(write.__code__.co_filename).parent / extends)
    base = None if extends is None else load_scheme(extends)
    possible = base.dimensions if base else (2, 3)
    chosen = (dimensions,) if isinstance(dimensions, int) else tuple(dimensions or possible)
    if not set(chosen) <= set(possible):
        raise SpecError(f"the dimensions of {write.__name__} must be among {possible}.")
    return Scheme(write, tuple(sorted(chosen)), base)


def shipped_schemes() -> list[str]:
    return sorted(p.stem for p in shipped("specs").glob("*.py") if not p.name.startswith("_"))


def load_scheme(source: str | PathLike[str] | Scheme) -> Scheme:
    """A shipped scheme by its name, or the last scheme in a spec file, which is run as Python."""
    if isinstance(source, Scheme):
        return source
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
        source_code = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read the spec: {error.strerror}.") from None
    return _scheme_in(str(path.absolute()), source_code)


@cache
def _shipped_scheme(name: str, version: str) -> Scheme:
    return _Shipped(shipped("specs").absolute() / f"{name}.py", version)


@cache
def _scheme_in(filename: str, source_code: bytes) -> Scheme:
    names: dict[str, Any] = {"__name__": Path(filename).stem, "__file__": filename}
    with _blaming(filename):
        exec(compile(source_code, filename, "exec", dont_inherit=True), names)
    schemes = [value for value in names.values() if isinstance(value, Scheme)]
    if not schemes:
        raise SpecError(
            f"{filename}: the file defines no scheme. Put @scheme on a function; "
            "`dscgen new NAME` writes an example."
        )
    return schemes[-1]


@contextmanager
def _blaming(filename: str) -> Iterator[None]:
    """Reports whatever the author's code raises as a fault of the spec, at its line."""
    try:
        yield
    except SyntaxError as error:
        place = f"{error.filename or filename}:{error.lineno or 1}"
        raise SpecError(f"{place}: {error.msg}. A spec must be valid Python in UTF-8.") from error
    except Exception as error:
        cause = str(error) if isinstance(error, DscgenError) else f"{type(error).__name__}: {error}"
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == filename]
        if cause.startswith(filename) or not frames:
            raise SpecError(cause) from error
        if remedy := remedy_for(error):
            cause = f"{cause.removesuffix('.')}. {remedy}"
        raise SpecError(
            f"{filename}:{frames[-1].lineno}: {cause}\n    {frames[-1].line}"
        ) from error
