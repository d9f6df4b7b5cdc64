"""MATLAB 7.3: HDF5 behind a header, with every array's axes reversed, and structs as groups."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from usrecon_cli.formats.contents import Contents, Stored, text_of
from usrecon_cli.formats.readers.file import InputFile

_NUMERIC = {"double", "single", "logical", ""} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def read(file: InputFile) -> Contents | None:
    """The variables, with the sizes that MATLAB shows."""
    contents = file.hdf5
    if contents is None or not (file.head.startswith(b"MATLAB") or _has_classes(contents)):
        return None
    contents.format, contents.frames_last = "MATLAB 7.3", True
    for name, stored in list(contents.arrays.items()):
        kind = text_of(stored.attributes.get("MATLAB_class"))
        if "MATLAB_sparse" in contents.groups.get(stored.group, {}):
            del contents.arrays[name]
            contents.refuse(stored.group, "is a sparse matrix", "save full(...) of it")
        elif np.any(stored.attributes.get("MATLAB_empty")):  # it holds its size, not samples
            contents.declare(name, shape=(0, 0), fetch=lambda region: np.empty((0, 0)))
        elif kind == "char":
            contents.texts[name] = partial(_text, contents.arrays.pop(name))
        elif kind in _NUMERIC:
            dtype = np.dtype(bool) if kind == "logical" else stored.dtype
            contents.arrays[name] = replace(stored.reversed(), dtype=dtype)
        else:
            contents.refuse(name, "is not a numeric array", "save the samples on their own")
    return contents


def _has_classes(contents: Contents) -> bool:
    """Tools that copy HDF5 files drop the header, but keep the attributes."""
    return any("MATLAB_class" in stored.attributes for stored in contents.arrays.values())


def _text(stored: Stored) -> str:
    return "".join(map(chr, stored.read().ravel()[:1000].tolist()))
