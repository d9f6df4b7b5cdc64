"""The one way that loops are compiled."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning, so that a
# solve that blows up is seen to.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


class _OptionalCache(FunctionCache):
    """A cache whose failure, on a full disk or a damaged file, only costs a compilation."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Compiled code needs only numba's runtime. The usual way also loads all that compiling
        # needs, which takes a sixth of a short run.
        with suppress(Exception):
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        with suppress(Exception):
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def kernel(function: F) -> F:
    """Compile a serial loop that releases the GIL. `base.threads` spreads it over cores.

    It cannot allocate, and so counts no references to its arrays. Those counts are atomic, and
    threads that share an array would wait for each other at every inner call.

    The cache notices changes to the kernel's own file only. After editing a kernel that another
    module's kernels call, run `make clean`.
    """
    return _compiled(function, _nrt=False)


def allocating_kernel(function: F) -> F:
    """A `kernel` that makes arrays of its own."""
    return _compiled(function, _nrt=True)


def _compiled(function: F, **options: Any) -> F:
    options |= {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    compiled: Any = numba.njit(function, **options)
    with suppress(RuntimeError):  # numba found no folder that it may write to
        compiled._cache = _OptionalCache(function)
    return compiled
