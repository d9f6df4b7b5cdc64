"""Complex numbers that were saved as two real parts."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.formats.contents import Contents, Stored, joined
from usrecon_cli.formats.signal import offset_of

_PAIRS = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q"))


def complex_type(part: np.dtype) -> np.dtype:
    """The complex type that holds two such parts."""
    return np.dtype(np.complex64 if np.can_cast(part, np.float32) else np.complex128)


def combined(real: Array, imaginary: Array) -> Array:
    """`real + i·imaginary`. Unsigned parts lose their offset."""
    result = np.empty(real.shape, complex_type(np.result_type(real, imaginary)))
    result.real, result.imag = real, imaginary
    if real.dtype.kind == "u" and imaginary.any():
        # At baseband the signal has a mean of its own, hence the wide margin.
        result -= offset_of(np.stack([real, imaginary]), whole=True, margin=0.25) * (1 + 1j)
    return result


def complex_fields(dtype: np.dtype) -> tuple[str, str] | None:
    """The names of the real and the imaginary field, if `dtype` is a compound of just those."""
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    pair = next((pair for pair in _PAIRS if set(pair) == set(names)), None)
    return (names[pair[0]], names[pair[1]]) if pair and len(dtype.names or ()) == 2 else None


def joining(name: str, real: Stored, imaginary: Stored) -> Stored:
    """Two stored parts as one array."""
    return replace(
        real,
        name=name,
        dtype=complex_type(np.result_type(real.dtype, imaginary.dtype)),
        fetch=lambda region: combined(real.read(region), imaginary.read(region)),
    )


def join_split_arrays(contents: Contents) -> None:
    """Add a complex array for each pair such as `iq/real` and `iq/imag`, or `IData` and `QData`."""
    reals = [s for s in contents.arrays.values() if s.dtype.kind in "iuf" and s.size > 1]
    reals = [stored for stored in reals if stored.name not in contents.auxiliary]
    by_name = {(stored.group, stored.leaf): stored for stored in reals}
    for real in reals:
        for leaf, stem in _partners(real.name.rpartition("/")[2]):
            imaginary = by_name.get((real.group, leaf.lower()))
            if imaginary is None or imaginary.shape != real.shape:
                continue
            name = joined(real.group, stem) if stem else real.group
            if not name or name in contents.arrays:
                name = f"{real.name}+{imaginary.name.rpartition('/')[2]}"
            contents.arrays[name] = joining(name, real, imaginary)
            contents.auxiliary |= {real.name, imaginary.name}
            break


def _partners(leaf: str) -> list[tuple[str, str]]:
    """If `leaf` names a real part: what its imaginary part may be called, and the common stem."""
    found = []
    for real, imaginary in _PAIRS:
        if match := re.fullmatch(rf"(.*?)([_. -]?){real}", leaf, re.IGNORECASE):
            found.append((match[1] + match[2] + imaginary, match[1]))
        if match := re.fullmatch(rf"{real}([_. -]?)(.+)", leaf, re.IGNORECASE):
            found.append((imaginary + match[1] + match[2], match[2]))
    return found
