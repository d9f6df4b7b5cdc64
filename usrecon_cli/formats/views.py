"""Stored arrays rearranged without being read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.formats.contents import Region, Stored


def flipped(stored: Stored, axis: int) -> Stored:
    """The array with one axis running the other way."""

    def fetch(region: Region) -> Array:
        length, part = stored.shape[axis], region[axis]
        mirror = slice(length - part.stop, length - part.start)
        return np.flip(stored.read(_with(region, axis, mirror)), axis)

    return replace(stored, fetch=fetch)


def alternate(stored: Stored, axis: int, first: int) -> Stored:
    """Every other sample along an axis of even length, from index `first`, which is 0 or 1."""

    def fetch(region: Region) -> Array:
        pairs = slice(2 * region[axis].start, 2 * region[axis].stop)
        block = stored.read(_with(region, axis, pairs))
        return block[(slice(None),) * axis + (slice(first, None, 2),)]

    shape = (*stored.shape[:axis], stored.shape[axis] // 2, *stored.shape[axis + 1 :])
    return replace(stored, shape=shape, fetch=fetch)


def stacked(name: str, items: Sequence[Stored]) -> Stored:
    """Arrays of one shape, along a new last axis."""

    def fetch(region: Region) -> Array:
        return np.stack([item.read(region[:-1]) for item in items[region[-1]]], axis=-1)

    dtype = np.result_type(*{item.dtype for item in items})
    return Stored(items[0].path, name, (*items[0].shape, len(items)), dtype, fetch)


def _with(region: Region, axis: int, part: slice) -> Region:
    return (*region[:axis], part, *region[axis + 1 :])
