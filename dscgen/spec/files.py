"""Running spec files and the modules beside them, again whenever one of them has changed."""

import builtins
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import RLock
from types import ModuleType
from typing import Any

# A spec beside a script called numpy.py, say, must still get the library.
_INSTALLED = sys.stdlib_module_names | {"dscgen", "mpmath", "numpy", "scipy", "sympy"}


class _File:
    """A file's module, and the files that it has imported or extended."""

    def __init__(self, path: Path, source: bytes, module: ModuleType) -> None:
        self.path, self.source, self.module = path, source, module
        self.uses: set[_File] = set()

    def is_current(self) -> bool:
        found, pending = {self}, [self]
        while pending:
            file = pending.pop()
            try:
                if _files.get(file.path) is not file or file.path.read_bytes() != file.source:
                    return False
            except OSError:
                return False
            pending += file.uses - found
            found |= file.uses
        return True


_files: dict[Path, _File] = {}
_running: list[_File] = []
_lock = RLock()


def module_at(path: Path, root: Path | None = None) -> ModuleType:
    """Run a Python file, unless neither it nor a file that it uses has changed since it last ran.

    Its imports look in its own folder first. Neither `sys.path` nor `sys.modules` is changed, so
    two folders may each have a module of one name.

    Args:
        path: An absolute path.
        root: The folder for absolute imports, if the file is part of a package in it.
    """
    with _lock:
        file = _files.get(path)
        if file is None or not (file in _running or file.is_current()):
            file = _run(path, root or path.parent)
        if _running:
            _running[-1].uses.add(file)
        return file.module


def is_running(path: Path) -> bool:
    """Return whether a file is waiting for one that it imports or extends."""
    with _lock:
        return any(file.path == path for file in _running)


def _run(path: Path, root: Path) -> _File:
    name = ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
    _files[path] = file = _File(path, path.read_bytes(), ModuleType(name))

    def importing(*arguments: Any, **options: Any) -> ModuleType:
        with _lock, _within(file):
            return _import(path.parent, root, *arguments, **options)

    names = vars(file.module)
    names |= {"__file__": str(path), "__builtins__": vars(builtins) | {"__import__": importing}}
    try:
        with _within(file):
            exec(compile(file.source, str(path), "exec", dont_inherit=True), names)
    except BaseException:
        del _files[path]
        raise
    return file


@contextmanager
def _within(file: _File) -> Iterator[None]:
    _running.append(file)
    try:
        yield
    finally:
        _running.pop()


def _import(
    folder: Path,
    root: Path,
    name: str,
    globals: Any = None,
    locals: Any = None,
    fromlist: Sequence[str] | None = (),
    level: int = 0,
) -> ModuleType:
    """Do what `__import__` does, for a file in `folder`."""
    parts = name.split(".") if name else []
    first = _source_of(root / parts[0]) if parts else None
    is_itself = first == _running[-1].path  # as in meshio.py, which says `import meshio`
    if not level and (not first or is_itself or parts[0] in _INSTALLED or _is_shared(first, root)):
        return builtins.__import__(name, globals, locals, fromlist, level)
    place = [folder, *folder.parents][level - 1] if level else root
    root = min(root, place, key=lambda path: len(path.parts))
    modules = [_package(place, root)] if level and not parts else []
    for part in parts:
        place /= part
        if not (source := _source_of(place)):
            raise ModuleNotFoundError(f"there is no module {place}.py")
        modules.append(module_at(source, root))
        if len(modules) > 1:
            setattr(modules[-2], part, modules[-1])
    for member in fromlist or ():
        is_module = isinstance(getattr(modules[-1], member, sys), ModuleType)  # or not there yet
        if is_module and (source := _source_of(place / member)):
            setattr(modules[-1], member, module_at(source, root))
    return modules[-1] if fromlist else modules[0]


def _package(folder: Path, root: Path) -> ModuleType:
    start = folder / "__init__.py"
    return module_at(start, root) if folder != root and start.is_file() else ModuleType(folder.name)


def _source_of(place: Path) -> Path | None:
    choices = (place / "__init__.py", place.with_name(f"{place.name}.py"))
    return next((path for path in choices if path.is_file()), None)


def _is_shared(path: Path, root: Path) -> bool:
    """Whether the program has imported this file itself, and so may have set values in it.

    Its copy serves until the file is edited.
    """
    module = sys.modules.get(path.relative_to(root).parts[0].removesuffix(".py"))
    with suppress(OSError):
        if module and path.samefile(getattr(module, "__file__", None) or root):
            file = _files.setdefault(path, _File(path, path.read_bytes(), module))
            if file.module is module and file.is_current():
                _running[-1].uses.add(file)
                return True
    return False
