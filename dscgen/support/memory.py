"""How much memory there is, so that work which cannot fit is refused before it starts."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from dscgen.support.errors import InputError


def require_memory(needed: float, what: str, remedy: str = "Use a coarser mesh") -> None:
    """Raise `InputError` unless `needed` more bytes are available for `what`."""
    available = available_memory()
    if needed > available:
        raise InputError(
            f"{what} needs about {_amount(needed)} of memory, but only {_amount(available)} "
            f"is available. {remedy}, or use a machine with more memory."
        )


def available_memory(root: Path = Path("/")) -> float:
    """The bytes that this process can still take, within all limits set on it."""
    return max(0, min(_free_memory(root), *_cgroup_room(root), _address_room(root)))


def _amount(size: float) -> str:
    unit, name = next(
        (pair for pair in ((1e12, "TB"), (1e9, "GB")) if size >= pair[0]), (1e6, "MB")
    )
    return f"{size / unit:,.1f} {name}"


def _entry(path: Path, key: str) -> int:
    """The number after `key` in one of the kernel's tables."""
    words = path.read_text().split()
    return int(words[words.index(key) + 1])


def _free_memory(root: Path) -> float:
    with suppress(OSError, ValueError):
        return 1024 * _entry(root / "proc/meminfo", "MemAvailable:")
    with suppress(AttributeError, OSError, ValueError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return float("inf")


def _address_room(root: Path) -> float:
    """What `ulimit -v` leaves."""
    with suppress(OSError, ValueError):
        limit = _entry(root / "proc/self/limits", "space")
        return limit - 1024 * _entry(root / "proc/self/status", "VmSize:")
    return float("inf")


def _cgroup_room(root: Path) -> Iterator[int]:
    """What the process's control groups and their parents leave, in version 1 or 2."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, name = membership.split(":", 2)
        if not controllers:
            mount, limit, usage, cache = "", "max", "current", "inactive_file"
        elif "memory" in controllers.split(","):
            mount, limit, usage = "memory", "limit_in_bytes", "usage_in_bytes"
            cache = "total_inactive_file"
        else:
            continue
        group = Path(name.lstrip("/"))
        for level in (group, *group.parents):
            folder = root / "sys/fs/cgroup" / mount / level
            with suppress(OSError, ValueError):  # an unlimited group holds "max"
                room = int((folder / f"memory.{limit}").read_text())
                room -= int((folder / f"memory.{usage}").read_text())
                with suppress(OSError, ValueError):
                    room += _entry(folder / "memory.stat", cache)
                yield room
