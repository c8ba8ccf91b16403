"""A disk cache that any number of processes can share without locks.

An entry is the file `<digest of the key>/<digest of its content>`. It appears by rename, so it is
never seen half written, and its name is its checksum, so damage is noticed. Processes that produce
the same entry at once each publish a whole one.
"""

import atexit
import hashlib
import os
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

_ABANDONED_SECONDS = 24 * 3600
_FRESH_NANOSECONDS = 3e9  # a younger file could change again within one tick of a coarse clock


def cache_directory() -> Path:
    """Return the folder of the cache: DSCGEN_CACHE, or else the user's usual one."""
    if chosen := os.environ.get("DSCGEN_CACHE"):
        return Path(chosen).absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "dscgen")


def digest(content: str | bytes) -> str:
    """Return a short hash of some text or bytes."""
    data = content.encode(errors="surrogatepass") if isinstance(content, str) else content
    return hashlib.sha256(data).hexdigest()[:32]


def cached_bytes(key: str, produce: Callable[[], bytes]) -> bytes:
    """What `produce` returns, made only if no sound entry exists. `key` must determine it."""
    return _entry(key, produce)[1]


def cached_file(key: str, produce: Callable[[], bytes]) -> Path:
    """Like `cached_bytes`, as a file that must not be changed."""
    return _entry(key, produce)[0]


def cached_from_files(key: str, paths: Sequence[str], produce: Callable[[], bytes]) -> bytes:
    """Like `cached_bytes`, until one of these files is written or replaced."""
    stamps = [(s.st_ino, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for s in map(os.stat, paths)]
    if time.time_ns() - max((stamp[-1] for stamp in stamps), default=0) < _FRESH_NANOSECONDS:
        return produce()
    return cached_bytes(repr((key, paths, stamps)), produce)


@contextmanager
def private_folder() -> Iterator[Path]:
    """A folder to work in, inside the cache if that is writable, and removed afterwards."""
    with ExitStack() as stack:
        try:
            folder = stack.enter_context(_folder_in(cache_directory()))
        except OSError:
            folder = stack.enter_context(_folder_in(_stand_in()))
        yield folder


def _entry(key: str, produce: Callable[[], bytes]) -> tuple[Path, bytes]:
    name = digest(key)
    with suppress(OSError):
        for path in sorted((cache_directory() / name).iterdir()):
            content = path.read_bytes()
            if digest(content) == path.name:
                return path, content
            path.unlink()
    content = produce()
    try:
        return _publish(cache_directory(), name, content), content
    except OSError:
        return _publish(_stand_in(), name, content), content


def _publish(root: Path, name: str, content: bytes) -> Path:
    path = root / name / digest(content)
    with _folder_in(root) as folder:
        draft = folder / path.name
        draft.write_bytes(content)
        path.parent.mkdir(exist_ok=True)
        return draft.replace(path)


@contextmanager
def _folder_in(root: Path) -> Iterator[Path]:
    import tempfile

    work = root / "work"
    work.mkdir(parents=True, exist_ok=True)
    for left in work.glob("dscgen-*"):  # by processes that were killed
        with suppress(OSError):
            if time.time() - left.stat().st_mtime > _ABANDONED_SECONDS:
                shutil.rmtree(left)
    with tempfile.TemporaryDirectory("", "dscgen-", work, ignore_cleanup_errors=True) as folder:
        yield Path(folder)


@cache
def _stand_in() -> Path:
    """Takes the place of a cache that cannot be written, until this process ends."""
    import tempfile

    folder = tempfile.mkdtemp(prefix="dscgen-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
