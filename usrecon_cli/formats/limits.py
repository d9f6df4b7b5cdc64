"""How large an input may be. Each limit is checked on metadata, before anything is allocated."""

from __future__ import annotations

import math

from usrecon_cli.base.arrays import Shape
from usrecon_cli.base.errors import InputError
from usrecon_cli.base.memory import require_memory

MAX_SAMPLES = 2**27
"""In a frame, a PSF or a map."""
MAX_FRAMES = 1_000_000
MAX_OBJECTS = 100_000
"""Datasets, variables and groups in a file."""
MAX_CELLS = 20_000
MAX_STRUCTS = 1000
"""The elements of a MATLAB cell, and of a struct array, that is looked into."""
MAX_NESTING = 32
"""Groups or structs inside each other, and links to links."""

_WORTH_CHECKING = 2**24


def check_size(name: str, shape: Shape, itemsize: int) -> None:
    """Refuse to read an array that passes the limit, or for which there is no memory."""
    samples = math.prod(shape)
    what = f"{name} ({' x '.join(map(str, shape))})"
    if samples > MAX_SAMPLES:
        raise InputError(
            f"{what} is too large: the limit is {MAX_SAMPLES:,} samples",
            "crop it, or name its axes with input.axes",
        )
    # It is held as stored, and again as floating point numbers.
    if (size := samples * (itemsize + max(itemsize, 8))) > _WORTH_CHECKING:
        require_memory(size, f"reading {what}", "crop it, or allow more memory")


def check_frame_count(name: str, count: int) -> None:
    """Refuse a cine that is longer than the limit."""
    if count > MAX_FRAMES:
        raise InputError(
            f"{name} has {count:,} frames: the limit is {MAX_FRAMES:,}",
            "split the file, or name its axes with input.axes",
        )


def check_tree(objects: int, depth: int) -> None:
    """Refuse to go on listing a file that has too many objects, or nests them too deeply."""
    if objects > MAX_OBJECTS or depth > MAX_NESTING:
        raise InputError(
            f"it passes the limit of {MAX_OBJECTS:,} objects, nested {MAX_NESTING} deep",
            "save the data in a file of their own",
        )
