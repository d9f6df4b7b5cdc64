"""Keeps the garbage collector out of a short run, and the kernel out of a long one.

Importing numba and its compiled loops makes a great many objects that live for ever. Searching
them for cycles, again and again and once more at exit, takes a fifth of the run on a small frame.
"""

from __future__ import annotations

import atexit
import gc
import sys
from contextlib import suppress

_STARTING = 500_000
_MALLOC = {-3: 32 << 20, -1: 64 << 20}  # M_MMAP_THRESHOLD at its highest, and M_TRIM_THRESHOLD
_usual = gc.get_threshold()


def defer_collection() -> None:
    """Collect rarely until the process has warmed up, and not at all when it exits."""
    gc.set_threshold(_STARTING)
    atexit.register(gc.freeze)


def keep_freed_memory() -> None:
    """Have glibc reuse the memory of freed arrays, where it would return it to the system.

    Otherwise each frame's temporary arrays fault in page by page, which takes a fifth of its time.
    """
    if sys.platform == "linux":
        import ctypes

        with suppress(OSError, AttributeError):
            for option, size in _MALLOC.items():
                ctypes.CDLL(None).mallopt(option, size)


def resume_collection() -> None:
    """Collect as usual from now on, but pass over what is there already."""
    if gc.get_threshold()[0] == _STARTING:
        gc.freeze()
        gc.set_threshold(*_usual)
