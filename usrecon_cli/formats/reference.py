"""True images, from the input itself or from a file of their own."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.data import Frames
from usrecon_cli.base.errors import InputError
from usrecon_cli.formats.contents import Contents, Stored
from usrecon_cli.formats.layout import IMAGE, VOLUME, Layout, arrange, named
from usrecon_cli.formats.offsets import without_nan_padding
from usrecon_cli.formats.signal import mid_scale, offset_of


def reference_layout(contents: Contents, stored: Stored, rank: int) -> Layout:
    """The layout of images with `rank` axes each."""
    is_volume = rank == 3 and len(stored.shape) > 2  # sensors in 3-D may yet image a plane
    layout = arrange(stored, VOLUME if is_volume else IMAGE, contents.frames_last)
    origins = contents.beside("frame_indices", stored) if stored.leaf in ("trf", "p0") else None
    if origins is not None and origins.shape == (layout.count,):
        layout = replace(layout, origins=tuple(origins.read().tolist()))
    # Unsigned numbers are grey levels, unless they are centred on a converter's mid-scale.
    if stored.dtype.kind == "u" and stored.dtype.itemsize > 1:
        frame = layout.specimen
        if frame is not None and layout.is_complex:
            level = offset_of(np.stack([frame.real, frame.imag]), whole=True, margin=0.25)
            return replace(layout, offset=level * (1 + 1j))
        if frame is not None and offset_of(frame, whole=False) == mid_scale(frame) >= 512:
            return replace(layout, offset=mid_scale(frame))
    return layout


def stored_like(contents: Contents, truth: Stored, frames: Layout) -> Layout:
    """The layout of a /truth in a file whose frames needed `input.axes`.

    It shares their order, unless only the usual order gives it their shape, or a multiple.
    """
    order = [axis for axis in frames.axes if axis in ("frame", *IMAGE)]
    try:
        alike = named(truth, IMAGE, order)
    except InputError:
        return reference_layout(contents, truth, 2)
    if alike.count in (1, frames.count) and _covers(alike, frames):
        return alike
    return reference_layout(contents, truth, 2)


def following(truth: Layout, frames: Frames, count: int | None) -> Frames:
    """One true image for all frames, or that of each selected frame.

    `count` is the number of frames in the input file, if that is known.
    """

    def read(index: int) -> Array:
        image = without_nan_padding(truth.read(index))
        if not np.isfinite(image).all():
            cause = f"the reference {truth.stored} holds NaN or infinity"
            raise InputError(cause, "replace those samples with zeros", truth.stored.path)
        return image

    return replace(truth.frames(), read=read, indices=_places(truth, frames, count))


def _places(truth: Layout, frames: Frames, count: int | None) -> range | tuple[int, ...]:
    """Where the reference keeps the image of each frame."""
    if truth.count == 1:
        return range(1)
    places = {index: place for place, index in enumerate(truth.origins)}
    if all(index in places for index in frames.indices):
        return tuple(places[index] for index in frames.indices)
    may_be_whole = count is None and frames.stacked and not places
    if truth.count == count or (may_be_whole and max(frames.indices) < truth.count):
        return frames.indices
    if truth.count == len(frames):
        return range(truth.count)
    raise InputError(
        f"the reference {truth.stored} has {truth.count} frames, and the "
        + (f"input has {count}" if count else f"result has {len(frames)}"),
        "give one true image, or one for each frame",
        truth.stored.path,
    )


def _covers(truth: Layout, frames: Layout) -> bool:
    """Whether the frames could be the truth's grid, decimated by whole factors."""
    pairs = zip(truth.shape, frames.shape, strict=True)
    return all(-(-fine // max(1, round(fine / coarse))) == coarse for fine, coarse in pairs)
