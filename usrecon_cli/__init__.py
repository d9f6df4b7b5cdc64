"""Ultrasound and photoacoustic reconstruction.

The names in `__all__` are the whole public API. Every submodule is internal and may change.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from usrecon_cli.base.errors import InputError, SolveError, UsreconError
from usrecon_cli.base.version import __version__

if TYPE_CHECKING:
    from usrecon_cli.api.photoacoustic import pat
    from usrecon_cli.api.result import Result
    from usrecon_cli.api.ultrasound import cs_deconv, deconv, superres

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

_MODULES = ("result", "ultrasound", "photoacoustic")


def __getattr__(name: str) -> Any:
    # The command line imports this package too, and must start without NumPy.
    for module in _MODULES if name in __all__ else ():
        if found := getattr(import_module(f"usrecon_cli.api.{module}"), name, None):
            return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
