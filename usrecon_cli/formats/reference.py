"""True images, from the input itself or from a file of their own."""

from __future__ import annotations

from dataclasses import replace

from usrecon_cli.base.data import Frames
from usrecon_cli.base.errors import InputError
from usrecon_cli.formats.contents import Contents, Stored
from usrecon_cli.formats.layout import IMAGE, VOLUME, Layout, arrange, named
from usrecon_cli.formats.signal import mid_scale, offset_of


def reference_layout(contents: Contents, stored: Stored, rank: int) -> Layout:
    """The layout of images with `rank` axes each."""
    is_volume = rank == 3 and len(stored.shape) > 2  # sensors in 3-D may yet image a plane
    layout = arrange(stored, VOLUME if is_volume else IMAGE, contents.frames_last)
    # Unsigned numbers are grey levels, unless they are centred on a converter's mid-scale.
    if stored.dtype.kind == "u" and stored.dtype.itemsize > 1 and not layout.is_complex:
        frame = layout.specimen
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


def following(truth: Layout, frames: Frames, count: int) -> Frames:
    """One true image for all frames, or that of each selected frame out of `count`."""
    whole = truth.frames()
    if truth.count == 1:
        return whole
    if truth.count == count:
        return replace(whole, indices=frames.indices)
    if truth.count == len(frames):
        return whole
    raise InputError(
        f"the reference {truth.stored} has {truth.count} frames, and the input has {count}",
        "give one true image, or one for each frame",
        truth.stored.path,
    )


def _covers(truth: Layout, frames: Layout) -> bool:
    """Whether the frames could be the truth's grid, decimated by whole factors."""
    pairs = zip(truth.shape, frames.shape, strict=True)
    return all(-(-fine // max(1, round(fine / coarse))) == coarse for fine, coarse in pairs)
