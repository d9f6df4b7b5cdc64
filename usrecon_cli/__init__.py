"""Ultrasound and photoacoustic reconstruction.

The names in `__all__` are the whole public API. Every submodule is internal and may change.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from usrecon_cli.base.errors import InputError, SolveError, UsreconError
from usrecon_cli.base.version import __version__

if TYPE_CHECKING:
    from usrecon_cli.api import Result, cs_deconv, deconv, pat, superres

__all__ = [
    "InputError",
    "Result",
    "SolveError",
    "UsreconError",
    "__version__",
    "cs_deconv",
    "deconv",
    "pat",
    "superres",
]


def __getattr__(name: str) -> Any:
    # The command line imports this package too, and must start without NumPy.
    if name in __all__:
        from usrecon_cli import api

        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
