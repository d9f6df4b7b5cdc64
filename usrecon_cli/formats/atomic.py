"""Files that appear whole or not at all."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PARTIAL_SUFFIX = ".partial"


@contextmanager
def atomic_path(final: Path) -> Iterator[Path]:
    """A hidden path beside `final` to write to. It replaces `final` if the block succeeds.

    The name is random, so that processes on different hosts cannot collide.
    """
    final.parent.mkdir(parents=True, exist_ok=True)
    # Fifty characters leave room for the rest in the 255 bytes that a name may have.
    temporary = final.with_name(f".{final.name[:50]}.{os.urandom(8).hex()}{PARTIAL_SUFFIX}")
    try:
        yield temporary
        _sync(temporary, os.O_RDWR)
        temporary.replace(final)
    except BaseException:
        with suppress(OSError):
            temporary.unlink()
        raise
    with suppress(OSError):  # not every system can sync a folder
        _sync(final.parent, os.O_RDONLY)


def _sync(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
