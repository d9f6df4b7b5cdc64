"""NumPy's .npy and .npz. Only their headers go through NumPy, so nothing is ever unpickled."""

from __future__ import annotations

import io
import struct
import warnings
import zipfile
from collections.abc import Callable
from functools import partial
from tokenize import TokenError

import numpy as np
from numpy.lib import format as npy

from usrecon_cli.base.arrays import Array, Shape
from usrecon_cli.base.errors import InputError
from usrecon_cli.formats.complex_parts import combined, complex_fields, complex_type, refuse_records
from usrecon_cli.formats.contents import Contents, DamagedFile, Region, Stored
from usrecon_cli.formats.limits import check_tree
from usrecon_cli.formats.readers.file import InputFile
from usrecon_cli.formats.readers.flat import Bytes, FlatArray, Inflated, Plain

_LONGEST_HEADER = 10_000
_LONE_NAME = "array"


def read(file: InputFile) -> Contents | None:
    """The one array of an .npy, or the members of an .npz."""
    if file.head.startswith(npy.MAGIC_PREFIX):
        contents = Contents(file.path, "NumPy .npy")
        _add(contents, _LONE_NAME, Plain(file.stream, file.size), 0, None)
        return contents
    if not file.head.startswith((b"PK\3\4", b"PK\5\6")):
        return None
    try:
        return _read_archive(file)
    except zipfile.BadZipFile as error:
        raise DamagedFile(error) from None


def _read_archive(file: InputFile) -> Contents | None:
    archive = file.stack.enter_context(zipfile.ZipFile(file.path))
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    check_tree(len(members), 0)
    contents, plain = Contents(file.path, "NumPy .npz"), Plain(file.stream, file.size)
    for member in members:
        name = member.filename.removesuffix(".npy").strip("/")
        start = member.header_offset + 30  # past the local header, then its two names
        start += sum(struct.unpack("<HH", plain.read(start - 4, 4)))
        verify = partial(_verify, archive, member)
        if member.flag_bits & 1 or member.compress_type not in (0, zipfile.ZIP_DEFLATED):
            contents.refuse(name, "is encrypted or oddly compressed", "save it with numpy.savez")
        elif member.compress_type:
            inflated = Inflated(plain, start, member.compress_size, zlib_header=False)
            _add(contents, name, inflated, 0, verify)
            inflated.rest()
        else:
            _add(contents, name, plain, start, verify)
    return contents if members else None


def _verify(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> None:
    try:
        with archive.open(member) as stream:
            while stream.read(2**20):
                pass
    except zipfile.BadZipFile as error:
        raise DamagedFile(error) from None


def _add(
    contents: Contents, name: str, source: Bytes, start: int, verify: Callable[[], None] | None
) -> None:
    offset, shape, column_major, dtype = _header(source, start)
    fields = complex_fields(dtype)
    if dtype.hasobject:
        contents.refuse(
            name,
            "holds pickled Python objects, which could run code and are never loaded",
            "save plain arrays of numbers, with numpy.savez if there are several",
        )
    elif fields or dtype.kind in "biufc":
        flat = FlatArray(source, offset, shape, dtype, column_major, verify)
        contents.arrays[name] = Stored(
            contents.path,
            name,
            shape,
            complex_type(dtype[fields[0]]) if fields else dtype,
            partial(_complex, flat, fields) if fields else flat.fetch,
            fields=fields,
        )
    elif dtype.kind in "SU" and shape in ((), (1,)) and 0 < dtype.itemsize < 2**16:
        text = FlatArray(source, offset, (), dtype, column_major)
        contents.texts[name] = partial(text.fetch, ())
    else:
        refuse_records(contents, name, dtype)


def _complex(flat: FlatArray, fields: tuple[str, str], region: Region) -> Array:
    block = flat.fetch(region)
    return combined(block[fields[0]], block[fields[1]])


def _header(source: Bytes, start: int) -> tuple[int, Shape, bool, np.dtype]:
    """Where the samples start, their shape, whether they are in Fortran order, and their type."""
    major, _ = npy.read_magic(io.BytesIO(source.read(start, npy.MAGIC_LEN)))
    if major not in (1, 2, 3):
        raise InputError(f"it is in version {major} of NumPy's format", "save it with numpy.save")
    start, width = start + npy.MAGIC_LEN, 2 if major == 1 else 4
    length = int.from_bytes(source.read(start, width), "little")
    if length > _LONGEST_HEADER:
        raise DamagedFile("an array's header is too long")
    parse = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return start + width + length, *parse(io.BytesIO(source.read(start, width + length)))
    except (SyntaxError, TokenError):
        raise DamagedFile("an array's header cannot be parsed") from None
