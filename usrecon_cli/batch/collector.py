"""Keeps the garbage collector out of a short run.

Importing numba and its compiled loops makes a great many objects that live for ever. Searching
them for cycles, again and again and once more at exit, takes a fifth of the run on a small frame.
"""

from __future__ import annotations

import atexit
import gc

_STARTING = 500_000
_usual = gc.get_threshold()


def defer_collection() -> None:
    """Collect rarely until the process has warmed up, and not at all when it exits."""
    gc.set_threshold(_STARTING)
    atexit.register(gc.freeze)


def resume_collection() -> None:
    """Collect as usual from now on, but pass over what is there already."""
    if gc.get_threshold()[0] == _STARTING:
        gc.freeze()
        gc.set_threshold(*_usual)
