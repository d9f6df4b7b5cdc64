"""Reading variable-length strings, which HDF5 keeps in heaps, from a file that may be damaged.

The library walks a heap by the sizes of its objects, and never returns if a damaged size leads it
to an object of no length. It does not tell where the heaps are, so they are found by their mark.
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import h5py

from usrecon_cli.formats.contents import DamagedFile

_MARK = re.compile(b"GCOL\1\0\0\0")
_HEADER = 16
"""Of a heap and of each object in it. The last eight bytes are the size."""
_PIECE = 2**20
_PIECES_AT_EACH_END = 32
"""Strings are written before the samples or after them, so a large file is searched at its ends."""


class Attributes(Mapping[str, Any]):
    """An object's attributes, each read only when it is asked for, and only if that is safe."""

    def __init__(self, owner: Any, check_strings: Callable[[h5py.File], None]) -> None:
        self._owner = owner
        self._check_strings = check_strings

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            raise KeyError(name)
        dtype = self._owner.attrs.get_id(name).dtype
        if dtype.hasobject:
            if not h5py.check_string_dtype(dtype):  # no use to us, and a crash if it is damaged
                return None
            self._check_strings(self._owner.file)
        value = self._owner.attrs[name]
        return None if isinstance(value, h5py.Empty) else value

    def __contains__(self, name: object) -> bool:
        return name in self._owner.attrs

    def __iter__(self) -> Iterator[str]:
        return iter(self._owner.attrs)

    def __len__(self) -> int:
        return len(self._owner.attrs)


def check_heaps(file: h5py.File) -> None:
    """Refuse a file in which reading a string might never end."""
    if file.id.get_create_plist().get_sizes()[1] != 8:
        return
    with Path(file.filename).open("rb") as stream:
        starts = range(0, stream.seek(0, os.SEEK_END), _PIECE)
        for start in {*starts[:_PIECES_AT_EACH_END], *starts[-_PIECES_AT_EACH_END:]}:
            stream.seek(start)
            for mark in _MARK.finditer(stream.read(_PIECE + 7)):
                _check_heap(stream, start + mark.start())


def _check_heap(stream: BinaryIO, start: int) -> None:
    end, at = start + _header(stream, start)[1], start + _HEADER
    while at + _HEADER <= end:
        index, size = _header(stream, at)
        # Object 0 is the free space, whose size includes its header.
        step = _HEADER + size + -size % 8 if index else size
        if step < _HEADER or at + step > end:
            raise DamagedFile("a heap of strings is inconsistent")
        at += step


def _header(stream: BinaryIO, at: int) -> tuple[int, int]:
    stream.seek(at)
    header = stream.read(_HEADER)
    return int.from_bytes(header[:2], "little"), int.from_bytes(header[8:], "little")
