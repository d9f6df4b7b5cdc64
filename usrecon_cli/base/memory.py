"""How much memory there is, and the refusal of work that needs more."""

from __future__ import annotations

import os
import sys
from contextlib import suppress

from usrecon_cli.base.errors import InputError
from usrecon_cli.base.threads import cgroup_folders


def available_memory() -> int:
    """The bytes that this process may use: the least of the RAM, its rlimit and its cgroups."""
    limits = [sys.maxsize]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for folder in cgroup_folders("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):  # no such file, or "max"
                limits.append(int((folder / name).read_text()))
    return min(limit for limit in limits if limit > 0)


def format_bytes(size: float) -> str:
    """A size as people say it."""
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


def require_memory(size: int, what: str, remedy: str) -> None:
    """Refuse `what` if its `size` in bytes cannot fit."""
    available = available_memory()
    if size > available:
        raise InputError(
            f"{what} needs about {format_bytes(size)} of memory, "
            f"and {format_bytes(available)} is available",
            remedy,
        )
