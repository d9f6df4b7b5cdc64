"""Arrays that were saved in parts: real and imaginary, or a frame to a cell."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.errors import InputError
from usrecon_cli.formats.contents import Contents, Stored, joined, printable
from usrecon_cli.formats.views import alternate, stacked

_PAIRS = (
    *(("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q")),
    *(("inphase", "quadrature"), ("in_phase", "quadrature"), ("idata", "qdata")),
)
_SMALLEST_FRAME = 4


def complex_type(part: np.dtype) -> np.dtype:
    """The complex type that holds two such parts."""
    return np.dtype(np.complex64 if np.can_cast(part, np.float32) else np.complex128)


def combined(real: Array, imaginary: Array) -> Array:
    """`real + i·imaginary`."""
    result = np.empty(real.shape, complex_type(np.result_type(real, imaginary)))
    result.real, result.imag = real, imaginary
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


def deinterleaved(stored: Stored, axis: int) -> Stored:
    """Real samples in which I and Q alternate along `axis`, as half as many complex ones."""
    if stored.dtype.kind == "c" or stored.shape[axis] % 2:
        raise InputError(
            f"I and Q cannot alternate along axis {axis} of {stored}",
            "that needs an even number of real samples: check the file, and input.interleaved",
        )
    joint = joining(stored.name, alternate(stored, axis, 0), alternate(stored, axis, 1))
    if stored.steps is None:
        return joint
    steps = (2 * step if step and at == axis else step for at, step in enumerate(stored.steps))
    return replace(joint, steps=tuple(steps))


def refuse_records(contents: Contents, name: str, dtype: np.dtype) -> None:
    """Note an array that is not numbers, with its fields if it has any."""
    if not dtype.names:
        contents.refuse(name, "does not hold numbers", "save a plain array of numbers")
        return
    contents.refuse(
        name,
        f"holds records with the fields {printable(', '.join(dtype.names)[:200])}",
        "save a plain array; for IQ, two fields called real and imag will do",
    )


def join_split_arrays(contents: Contents) -> None:
    """Add a complex array for each pair such as `iq/real` and `iq/imag`, or `IData` and `QData`.

    The elements of two such cells are paired by their number.
    """
    reals = [s for s in contents.arrays.values() if s.dtype.kind in "iuf" and s.size > 1]
    reals = [stored for stored in reals if stored.name not in contents.auxiliary]
    by_name = {stored.name.lower(): stored for stored in reals}
    for real in reals:
        variable = re.sub(r"(/[0-9]+)+$", "", real.name)
        (group, _, own), cell = variable.rpartition("/"), real.name[len(variable) :]
        for leaf, stem in _partners(own):
            imaginary = by_name.get(joined(group, leaf + cell).lower())
            if imaginary is None or imaginary.shape != real.shape:
                continue
            name = joined(group, stem) if stem else group
            if not name or name + cell in contents.arrays or (cell and not stem):
                name = f"{variable}+{imaginary.name.removesuffix(cell).rpartition('/')[2]}"
            contents.arrays[name + cell] = joining(name + cell, real, imaginary)
            contents.auxiliary |= {real.name, imaginary.name}
            for part in (real, imaginary):
                contents.declare(part.name, part_of=name + cell)
            break


def stack_cells(contents: Contents) -> None:
    """Add an array of frames for each MATLAB cell whose elements are images of one size."""
    cells: dict[str, dict[int, Stored]] = {}
    for stored in contents.arrays.values():
        is_image = sum(length >= _SMALLEST_FRAME for length in stored.shape) >= 2
        if stored.group and stored.leaf.isdecimal() and is_image:
            cells.setdefault(stored.group, {})[int(stored.leaf)] = stored
    for name, cell in cells.items():
        items = [cell[number] for number in sorted(cell)]
        alike = len({(item.shape, item.dtype.kind == "c") for item in items}) == 1
        if len(items) > 1 and alike and name not in contents.arrays:
            part_of = items[0].part_of and items[0].part_of.rpartition("/")[0]
            contents.arrays[name] = replace(stacked(name, items), part_of=part_of)
            if part_of:
                contents.auxiliary.add(name)
            contents.auxiliary.update(item.name for item in items)


def _partners(leaf: str) -> list[tuple[str, str]]:
    """If `leaf` names a real part: what its imaginary part may be called, and the common stem."""
    found = []
    for real, imaginary in _PAIRS:
        if match := re.fullmatch(rf"(.*?)([_. -]?){real}", leaf, re.IGNORECASE):
            found.append((match[1] + match[2] + imaginary, match[1]))
        if match := re.fullmatch(rf"{real}([_. -]?)(.+)", leaf, re.IGNORECASE):
            found.append((imaginary + match[1] + match[2], match[2]))
    return found
