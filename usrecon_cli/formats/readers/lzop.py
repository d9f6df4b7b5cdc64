"""The content of an .lzo file, as lzop writes it: blocks that are unpacked one at a time."""

from __future__ import annotations

import zlib
from bisect import bisect_right
from functools import lru_cache
from typing import NamedTuple

from usrecon_cli.formats.contents import DamagedFile
from usrecon_cli.formats.readers.flat import Bytes

MAGIC = b"\x89LZO\0\r\n\x1a\n"

_LARGEST_BLOCK = 2**20
"""lzop writes a quarter of this. It bounds what a hostile block can unpack to."""
_BEST_RATIO = 256
_MOST_BLOCKS = 2**20
_LONGER_HEADER = 0x0940
"""The version from which the header has more fields."""

# The flags of the header.
_CHECKS = {0x1: zlib.adler32, 0x100: zlib.crc32}
_PACKED_CHECKS = (0x2, 0x200)
_EXTRA_FIELD, _FILTER = 0x40, 0x800


class _Block(NamedTuple):
    start: int
    """In the unpacked content."""
    size: int
    offset: int
    """In the file."""
    packed_size: int
    checksums: tuple[int, ...]


class Unpacked:
    """Reads any part of the content, and checks each block that it unpacks."""

    def __init__(self, file: Bytes) -> None:
        self._file, self._at = file, len(MAGIC)
        flags = self._header()
        self._checks = [check for flag, check in _CHECKS.items() if flags & flag]
        self._blocks: list[_Block] = []
        self.size = 0
        while size := self._number(4):
            packed = self._number(4)
            if not 0 < packed <= size <= min(_LARGEST_BLOCK, _BEST_RATIO * packed):
                raise DamagedFile("an LZO block has an impossible size")
            if len(self._blocks) == _MOST_BLOCKS:
                raise DamagedFile("there are too many LZO blocks")
            checksums = tuple(self._number(4) for _ in self._checks)
            if packed < size:
                self._at += 4 * sum(bool(flags & flag) for flag in _PACKED_CHECKS)
            self._blocks.append(_Block(self.size, size, self._at, packed, checksums))
            self.size, self._at = self.size + size, self._at + packed
        self._unpacked = lru_cache(2)(self._unpack)

    def read(self, offset: int, size: int) -> bytes:
        if not 0 <= offset <= offset + size <= self.size:
            raise DamagedFile("data run past the end of the file")
        pieces, end = [], offset + size
        while offset < end:
            block = self._blocks[bisect_right(self._blocks, offset, key=lambda b: b.start) - 1]
            pieces.append(self._unpacked(block)[offset - block.start : end - block.start])
            offset = block.start + block.size
        return b"".join(pieces)

    def _number(self, width: int) -> int:
        self._at += width
        return int.from_bytes(self._file.read(self._at - width, width), "big")

    def _header(self) -> int:
        """Pass over the header, and give its flags."""
        is_longer = self._number(2) >= _LONGER_HEADER
        self._at += 6 if is_longer else 3  # versions, the method and the level
        flags = self._number(4)
        if flags & (_FILTER | _EXTRA_FIELD):
            raise DamagedFile("its LZO header asks for a filter or an extra field")
        self._at += 12 if is_longer else 8  # the mode and the time
        name = self._number(1)
        self._at += name + 4  # and the header's checksum
        return flags

    def _unpack(self, block: _Block) -> bytes:
        from lzallright import LZOCompressor, LZOError

        data = self._file.read(block.offset, block.packed_size)
        try:
            if block.packed_size < block.size:
                data = LZOCompressor.decompress(data, block.size)
        except LZOError:
            raise DamagedFile("an LZO block cannot be unpacked") from None
        if len(data) != block.size or tuple(c(data) for c in self._checks) != block.checksums:
            raise DamagedFile("an LZO block fails its checksum")
        return data
