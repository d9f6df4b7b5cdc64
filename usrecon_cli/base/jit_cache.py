"""Compiled loops on disk.

numba's own cache watches only a loop's file, and will not read a folder that it cannot write. Here
each file is named after all that decides its content, and appears by rename. So nothing is ever out
of date, and any number of jobs, versions and kinds of CPU can share a folder.

This leans on numba's private parts. If they change, or a disk is full or a file damaged, the loop
is only compiled again.
"""

from __future__ import annotations

import hashlib
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

COMPILING = "compiling loops, which later runs will reuse"

_BESIDE_THE_PACKAGE = Path(__file__).parents[1] / "__pycache__" / "loops"
_CHECKSUM = hashlib.sha256().digest_size


def folders() -> Iterator[Path]:
    """Where loops are looked for, in turn. The first that can be written ends the search."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "usrecon"
    yield _BESIDE_THE_PACKAGE
    with suppress(RuntimeError):  # no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "usrecon"


def is_writable(folder: Path) -> bool:
    """Whether files can be put in `folder`, which is made if need be."""
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return os.access(folder, os.W_OK | os.X_OK)


class LoopCache:
    """One kernel's machine code, for each signature. numba calls it in place of its own cache."""

    cache_path = None

    def __init__(self, name: str, digest: str, announce: Callable[[str], None]) -> None:
        self._name, self._digest, self._announce = name, digest, announce
        self._target: Path | None = None

    def load_overload(self, signature: Any, context: Any) -> Any:
        self._target, for_other_cpus = None, None
        with suppress(Exception):
            code, cpu = self._key(signature), _short(context.codegen().magic_tuple())
            for folder in folders():
                path = folder / f"{code}-{cpu}"
                with suppress(Exception):
                    return _rebuilt(path.read_bytes(), context)
                if is_writable(folder):
                    self._target = path
                    break
                with suppress(OSError):
                    if any(other != path for other in folder.glob(f"{code}-*")):
                        for_other_cpus = folder
        if for_other_cpus:
            remedy = "run `usrecon compile` on this kind too"
            line = f"compiling loops, as those in {for_other_cpus} are for other CPUs; {remedy}"
        elif self._target:
            line = COMPILING
        else:
            line = (
                "compiling loops; to keep them, set NUMBA_CACHE_DIR to a folder that you can write"
            )
        self._announce(line)
        with suppress(Exception):
            context.refresh()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if self._target is None:
            return
        temporary = self._target.with_name(f"tmp-{os.urandom(8).hex()}")
        with suppress(Exception):
            from numba.core.serialize import dumps

            if not result.library.has_dynamic_globals:
                data = dumps(result._reduce())
                temporary.write_bytes(hashlib.sha256(data).digest() + data)
                temporary.replace(self._target)
        with suppress(OSError):
            temporary.unlink()

    def _key(self, signature: Any) -> str:
        import llvmlite
        import numba
        import numpy

        versions = [module.__version__ for module in (numba, llvmlite, numpy)], sys.version_info[:2]
        types = [(str(kind), getattr(kind, "fields", None)) for kind in signature]
        return f"{self._name}-{_short((self._digest, types, versions))}"


def _short(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def _rebuilt(content: bytes, context: Any) -> Any:
    from numba.core.compiler import CompileResult
    from numba.core.runtime import rtsys

    data = content[_CHECKSUM:]
    if hashlib.sha256(data).digest() != content[:_CHECKSUM]:
        raise ValueError("damaged")
    # Compiled code needs only numba's runtime. The usual way also loads all that compiling needs,
    # which takes a sixth of a short run.
    rtsys.initialize(context)
    return CompileResult._rebuild(context, *pickle.loads(data))
