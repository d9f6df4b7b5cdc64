"""An input on disk, as the readers are given it."""

from __future__ import annotations

import os
import stat
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

from usrecon_cli.base.errors import InputError
from usrecon_cli.formats.contents import Contents, printable
from usrecon_cli.formats.readers.flat import Plain

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


class InputFile:
    """A file that is open for reading until `stack` closes."""

    def __init__(self, path: Path, stack: ExitStack, allow_external: bool) -> None:
        self.path = path
        self.stack = stack
        self.allow_external = allow_external
        self.stream = stack.enter_context(_opened(path))
        self.head = self.stream.read(512)
        self.size = path.stat().st_size

    @cached_property
    def hdf5(self) -> Contents | None:
        """Its datasets, if it is HDF5. The formats that are built on HDF5 start from these."""
        if not self._has_hdf5_signature():
            return None
        from usrecon_cli.formats.readers.hdf5_tree import list_hdf5

        return list_hdf5(self.path, self.stack, self.allow_external)

    def companion(self, name: str) -> Plain:
        """The bytes of a file that belongs to this one, which must lie in its folder or below."""
        path, shown = Path(os.path.realpath(self.path.parent / name)), printable(name[:200])
        folders = (self.path.parent.resolve(), self.path.resolve().parent)
        if not os.path.lexists(path) and not Path(name).is_absolute():  # the input may be a link
            path = Path(os.path.realpath(folders[1] / name))
        if not (self.allow_external or any(path.is_relative_to(folder) for folder in folders)):
            raise InputError(
                f"it points to {shown}, outside the input's folder",
                "if you trust the file, pass --set input.allow_external=true",
            )
        if not os.path.isfile(path):  # noqa: PTH113, as Path's raises on a long name
            raise InputError(f"it points to {shown}, which is missing", "put that file back")
        return Plain(self.stack.enter_context(_opened(path)), path.stat().st_size)

    def _has_hdf5_signature(self) -> bool:
        """It stands at byte 0, or after a user block of 512, 1024, 2048... bytes."""
        offset = 0
        while offset < self.size:
            self.stream.seek(offset)
            if self.stream.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE:
                return True
            offset = max(512, 2 * offset)
        return False


def _opened(path: Path) -> BinaryIO:
    try:
        mode = path.stat().st_mode
        if stat.S_ISREG(mode):
            return path.open("rb")
    except (FileNotFoundError, NotADirectoryError, ValueError):
        raise InputError("there is no such file", "check the path") from None
    except OSError as error:
        raise InputError(
            f"the file cannot be read ({error.strerror})", "check the path and its permissions"
        ) from None
    if stat.S_ISDIR(mode):
        raise InputError("it is a folder", "name one file")
    raise InputError("it is a pipe or a device", "save the data to a file first")
