"""NRRD (.nrrd, .nhdr). pynrrd parses the header; the samples are read in place."""

from __future__ import annotations

import bz2
import io
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from usrecon_cli.base.errors import InputError
from usrecon_cli.formats.contents import Contents, DamagedFile, Stored, printable
from usrecon_cli.formats.readers import itk
from usrecon_cli.formats.readers.file import InputFile
from usrecon_cli.formats.readers.flat import BEST_RATIO, Bytes, FlatArray, Inflated, Plain

_TYPES = {"char": "1", "short": "2", "shortint": "2", "int": "4", "longlong": "8"}
_TYPES |= {"longlongint": "8", "int8": "1", "int16": "2", "int32": "4", "int64": "8"}
_UNITS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "micron": 1e-6, "microns": 1e-6}
_SPATIAL = ("domain", "space", "???", "none")
_LONGEST_LINE = 2**20
_MOST_FIELDS = 10_000


def read(file: InputFile) -> Contents | None:
    """The image, whose samples follow the header or lie in a file that it names."""
    if not file.head.startswith(b"NRRD"):
        return None
    header = _header(file)
    end = file.stream.tell()
    if missing := [name for name in ("sizes", "type", "encoding") if name not in header]:
        raise DamagedFile(f"its header lacks {missing[0]}")
    shape, dtype = itk.checked_shape(header["sizes"].tolist()), _dtype(header)
    kinds = [kind.lower() for kind in _per_axis(header, "kinds", len(shape), "domain")]
    roles = [None if k in _SPATIAL else "complex" if k == "complex" else "frame" for k in kinds]
    if "complex" not in roles and len(shape) > 2 and shape[-1] == 2 and "vector" in kinds[-1]:
        roles[-1] = "complex"
    source, start, dtype = _samples(file, header, end, math.prod(shape), dtype)
    verify = source.verify if isinstance(source, Inflated) else None
    fetch = FlatArray(source, start, shape, dtype, False, verify).fetch
    signal = "envelope" if any("color" in kind for kind in kinds) else None
    stored = Stored(file.path, "data", shape, dtype, fetch, signal=signal)
    fields = {name: value for name, value in header.items() if isinstance(value, str)}
    return itk.contents_of("NRRD", stored, fields, roles, *_geometry(header, len(shape)))


def _header(file: InputFile) -> dict[str, Any]:
    """The fields, under names in lower case without spaces."""
    import nrrd

    def lines() -> Iterator[str]:
        file.stream.seek(0)
        count = 0
        while (line := file.stream.readline(_LONGEST_LINE)).strip():
            if not line.startswith(b"Seq_Frame"):
                count += 1
                yield line.decode(errors="surrogateescape")
            if count > _MOST_FIELDS or file.stream.tell() > itk.LONGEST_HEADER:
                raise DamagedFile("its header does not end")

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            header = nrrd.read_header(lines())
    except nrrd.NRRDError as error:
        raise DamagedFile(error) from None
    return {name.lower().replace(" ", ""): value for name, value in header.items()}


def _per_axis(header: dict[str, Any], name: str, rank: int, default: Any) -> list[Any]:
    """A field's values in the order of the array's axes."""
    values = list(header.get(name, ()))
    return values[::-1] if len(values) == rank else [default] * rank


def _dtype(header: dict[str, Any]) -> np.dtype:
    name = header["type"].lower().replace(" ", "").removesuffix("_t")
    width = _TYPES.get(name.removeprefix("unsigned").removeprefix("signed").removeprefix("u"))
    code = {"float": "f4", "double": "f8"}.get(name) or (width and "iu"[name[0] == "u"] + width)
    if not code:
        raise DamagedFile(f"its type is {printable(name[:20])}")
    return np.dtype((">" if header.get("endian", "").lower() == "big" else "<") + code)


def _geometry(header: dict[str, Any], rank: int) -> tuple[list[float], list[float]]:
    """The step and start along each axis, in metres. Without units they are millimetres."""
    named = [unit for name in ("spaceunits", "units") for unit in header.get(name, ())]
    unit = next((_UNITS[u] for u in (u.strip('"').lower() for u in named) if u in _UNITS), 1e-3)
    steps = _per_axis(header, "spacings", rank, math.nan)
    starts = _per_axis(header, "axismins", rank, math.nan)
    origin = np.asarray(header.get("spaceorigin", ()), float)
    for axis, direction in enumerate(_per_axis(header, "spacedirections", rank, None)):
        if direction is not None and np.isfinite(direction).all():
            steps[axis] = math.hypot(*direction)
            along = int(np.argmax(direction))
            if len(origin) == len(direction) and direction[along] == steps[axis]:
                starts[axis] = origin[along]
    steps = itk.without_dummies([float(step) for step in steps], unit)
    return steps, [float(start) * unit for start in starts]


def _samples(
    file: InputFile, header: dict[str, Any], end: int, count: int, dtype: np.dtype
) -> tuple[Bytes, int, np.dtype]:
    """What holds the samples, where they start in it, and their type there."""
    name, encoding = header.get("datafile"), header["encoding"].lower()
    if name and (name.startswith("LIST") or "%" in name):
        raise InputError("its samples are spread over several files", "save it as one .nrrd")
    source, start = (file.companion(name), 0) if name else (Plain(file.stream, file.size), end)
    if lines := int(header.get("lineskip", 0)):
        parts = source.read(start, min(_LONGEST_LINE, source.size - start)).split(b"\n", lines)
        if lines < 0 or len(parts) <= lines:
            raise DamagedFile("its line skip passes the end")
        start += sum(len(part) + 1 for part in parts[:-1])
    skip, size, rest = int(header.get("byteskip", 0)), count * dtype.itemsize, source.size - start
    if encoding == "raw":
        start = source.size - size if skip == -1 else start + skip
        if start < 0 or source.size - start >= size + max(size // 64, 16):
            raise DamagedFile("its samples do not match its sizes and type")
        return source, start, dtype
    if skip < 0:
        raise DamagedFile("only raw samples may have a negative byte skip")
    if encoding in ("gzip", "gz"):
        return Inflated(source, start, rest, zlib_header=True), skip, dtype
    if encoding in ("bzip2", "bz2"):
        stream = file.stack.enter_context(bz2.BZ2File(io.BytesIO(source.read(start, rest))))
        return Plain(stream, BEST_RATIO * rest), skip, dtype  # type: ignore[arg-type]
    if encoding in ("ascii", "text", "txt"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            text = source.read(start + skip, rest - skip).replace(b",", b" ")
            data = np.fromstring(text, np.float64, sep=" ").tobytes()
        return Plain(io.BytesIO(data), len(data)), 0, np.dtype(np.float64)
    raise InputError(f"its encoding is {printable(encoding[:20])}", "save it as raw or gzip")
