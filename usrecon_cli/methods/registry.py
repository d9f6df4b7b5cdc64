"""The methods by command name. Each is imported when it is first asked for."""

from __future__ import annotations

from importlib import import_module
from typing import cast

from usrecon_cli.methods.contract import Method

_MODULES = {
    "deconv": "deconv",
    "cs-deconv": "cs_deconv",
    "superres": "superres",
    "pat": "pat",
}


def method(command: str) -> Method:
    """The module that carries out `command`."""
    return cast(Method, import_module(f"usrecon_cli.methods.{_MODULES[command]}"))
