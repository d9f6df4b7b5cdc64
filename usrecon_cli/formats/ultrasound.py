"""Beamformed frames: checked to be RF or IQ, and the right way round."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.errors import InputError
from usrecon_cli.base.psf import Psf
from usrecon_cli.config.schema.reading import InputSettings
from usrecon_cli.formats import signal
from usrecon_cli.formats.axes import oriented
from usrecon_cli.formats.choose import FRAMES, suspected
from usrecon_cli.formats.complex_parts import deinterleaved
from usrecon_cli.formats.contents import Contents, Stored
from usrecon_cli.formats.layout import IMAGE, SUMMED, Layout, arrange
from usrecon_cli.formats.offsets import without_offsets

log = logging.getLogger(__name__)

_FAINTLY_INTERLEAVED = 0.1
_PLAINLY_INTERLEAVED = 0.25
_OVERRIDE = "if that is mistaken, pass --set input.check_signal=false"


def beamformed(
    contents: Contents, stored: Stored, reading: InputSettings, psf: Psf | None = None
) -> Layout:
    """The layout of ultrasound frames, unless the file says that they are something else."""
    kind = stored.signal or suspected(stored)
    if reading.check_signal and kind == "channels":
        raise InputError(
            f"{stored} is raw channel data, not beamformed frames",
            "beamform it first" + ("" if stored.signal else f"; {_OVERRIDE}"),
        )
    if reading.check_signal and stored.signal == "traces":
        raise InputError(f"{stored} holds photoacoustic traces, not frames", "use usrecon pat")
    if reading.check_signal and stored.signal == "envelope":
        raise _phase_is_lost(f"the file marks {stored} as")
    if stored.part_of and stored.part_of in contents.arrays:
        log.warning(
            "%s: %s is half of an IQ signal; for the whole, name %s in its place",
            *(stored.path, stored.label, contents.arrays[stored.part_of].label),
        )
    layout = arrange(stored, IMAGE, contents.frames_last, reading.axes)
    is_ours = "usrecon_version" in contents.groups.get("", {})
    is_certain = is_ours or (stored.axes is not None and stored.axes_are_certain)
    if reading.axes is None:
        _report_extra_axes(layout)
        _report_last_pair(layout, contents.frames_last)
    is_ordered = is_certain or reading.axes is not None
    if reading.interleaved in IMAGE:
        layout = _paired_along(layout, reading.interleaved, is_ordered)
    elif reading.interleaved == "auto" and not (is_ours or layout.is_complex):
        layout = _paired_if_named(layout, is_ordered)
    return layout if is_ordered else oriented(layout, psf)


def check_phase(layout: Layout, reading: InputSettings) -> None:
    """Look at one frame, and refuse an envelope."""
    stored, frame = layout.stored, layout.specimen
    if frame is None or not reading.check_signal:
        return
    if signal.has_carrier(frame) or (np.iscomplexobj(frame) and frame.imag.any()):
        return
    if signal.has_carrier(without_offsets(frame)):  # blank padding beside an offset hides it
        return
    smooth = not layout.is_complex and signal.is_smooth(frame)
    if signal.is_envelope(frame) or (smooth and _is_named_or_in_decibels(stored, frame)):
        raise _phase_is_lost(f"{stored} has no carrier, and looks like", f"; {_OVERRIDE}")
    if smooth:
        places = [p for p, n in enumerate(stored.shape) if n == 2 and layout.axes[p] == "frame"]
        remedies = [
            f"; if its axis of two holds I and Q, pass {layout.renamed(place, 'complex').setting}"
            for place in places[-1:]
        ]
        log.warning(
            "%s: %s is real but has no carrier along depth; if it is an envelope, a B-mode image "
            "or half of an IQ signal, the result will mean little%s",
            *(stored.path, stored.label, "".join(remedies)),
        )


def without_offset(layout: Layout, frame: Array) -> Layout:
    """The layout with the level of silence, as `frame` shows it, taken off every frame."""
    offset = signal.offset_of(frame, whole=layout.stored.dtype.kind in "iu")
    log.info("%s: removed an offset of %g from %s", layout.stored.path, offset, layout.stored.label)
    return replace(layout, offset=offset)


def _report_extra_axes(layout: Layout) -> None:
    stored, lengths = layout.stored, layout.lengths
    if lengths.get("wave", 1) > 1:
        log.warning("%s: %s is not compounded; each wave is a frame", stored.path, stored.label)
    if lengths.get(SUMMED, 1) > 1:
        other = layout.renamed(layout.axes.index(SUMMED), "frame")
        log.warning(
            "%s: %s holds %d receive channels for each pixel, which are summed; "
            "if they are frames, pass %s",
            *(stored.path, stored.label, lengths[SUMMED], other.setting),
        )


def _report_last_pair(layout: Layout, frames_last: bool) -> None:
    """Say what the samples made of a last axis of two, where it could be frames or I and Q."""
    stored = layout.stored
    place = max((p for p, length in enumerate(stored.shape) if length > 1), default=0)
    name = layout.axes[place]
    if stored.axes or stored.is_named_iq or stored.dtype.kind == "c" or stored.shape[place] != 2:
        return
    as_frames, as_pair = (layout.renamed(place, role).setting for role in ("frame", "complex"))
    if name == "complex" and stored.variable == "rf":
        raise InputError(
            f"{stored} is called RF, but ends in an axis of two, as IQ would",
            f"say which it is, with {as_frames} or {as_pair}",
        )
    if name in ("complex", "frame") and "rf" not in stored.variable:
        log.log(
            logging.WARNING if frames_last or _is_like_two_frames(layout) else logging.INFO,
            "%s: the last axis of %s was taken for %s, from the samples; if it is not, pass %s",
            *(stored.path, stored, "I and Q" if name == "complex" else "two frames"),
            as_frames if name == "complex" else as_pair,
        )


def _is_like_two_frames(layout: Layout) -> bool:
    """IQ with a full carrier cannot be told from two RF frames a quarter of a period apart."""
    frame = layout.specimen if layout.is_complex else None
    return frame is not None and abs(signal.neighbour_correlation(frame)[0].imag) > 0.7


def _interleaved_axis(layout: Layout, is_ordered: bool) -> tuple[int, float]:
    """The place of the axis along which I and Q alternate most plainly, and how plainly."""
    block = layout.sample()
    scores = {
        place: signal.interleaving(np.moveaxis(block, place, 0).reshape(block.shape[place], -1))
        for place, name in enumerate(layout.axes)
        if (name in IMAGE or not is_ordered) and layout.stored.shape[place] % 2 == 0
    }
    return max(scores.items(), key=lambda item: item[1], default=(0, 0.0))


def _paired_along(layout: Layout, name: str, is_ordered: bool) -> Layout:
    """Join I and Q along the axis that `input.interleaved` names."""
    if layout.is_complex:
        raise InputError(f"{layout.stored} is complex already", "pass --set input.interleaved=none")
    usual = layout.axes.index(name)
    place, score = (usual, 0.0) if is_ordered else _interleaved_axis(layout, is_ordered)
    if score > _PLAINLY_INTERLEAVED:  # wherever they alternate, that is the axis meant
        layout = layout.renamed(usual, layout.axes[place]).renamed(place, name)
    return _deinterleaved(layout, layout.axes.index(name))


def _paired_if_named(layout: Layout, is_ordered: bool) -> Layout:
    """Join I and Q where they alternate in an array called IQ. Warn if they seem to in another."""
    stored = layout.stored
    place, score = _interleaved_axis(layout, is_ordered)
    name = layout.axes[place] if layout.axes[place] in IMAGE else "depth"
    if stored.is_named_iq and score > _FAINTLY_INTERLEAVED:
        log.info("%s: I and Q alternate along axis %d of %s", stored.path, place, stored)
        return _deinterleaved(layout, place)
    if score > _PLAINLY_INTERLEAVED:
        log.warning(
            "%s: I and Q seem to alternate along %s in %s, but it is read as RF; "
            "if they do, pass --set input.interleaved=%s",
            *(stored.path, name, stored.label, name),
        )
    elif stored.is_named_iq:
        log.warning(
            "%s: %s is called IQ, but is real and is read as RF; "
            "if I and Q alternate in it, set input.interleaved to depth or lateral",
            *(stored.path, stored.label),
        )
    return layout


def _deinterleaved(layout: Layout, place: int) -> Layout:
    return replace(layout, stored=deinterleaved(layout.stored, place)).checked()


def _is_named_or_in_decibels(stored: Stored, frame: Array) -> bool:
    """Speckle in decibels has a spread of 5.6 or more, and deep nulls but no tall peaks."""
    low, middle, high = np.percentile(frame.astype(np.float64), [0.5, 50, 99.5])
    in_decibels = 15 < high - low < 150 and middle - low > 1.2 * (high - middle)
    return suspected(stored) == "envelope" or (in_decibels and stored.name not in FRAMES.names)


def _phase_is_lost(subject: str, more: str = "") -> InputError:
    return InputError(
        f"{subject} an envelope or a B-mode image, which has lost the phase that the methods need",
        f"export the RF or IQ data, from before envelope detection{more}",
    )
