"""Open channel data of any format, and write them in usrecon's layout."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.channels import TISSUE_SPEED, ChannelData
from usrecon_cli.base.data import Frames, Scan
from usrecon_cli.base.errors import InputError
from usrecon_cli.config.schema.beamform import Beamforming
from usrecon_cli.config.schema.fields import Section
from usrecon_cli.formats.channels.facts import Fact, Facts, channel_data, with_keys
from usrecon_cli.formats.channels.traces import arrange_traces, described, find_traces, is_image
from usrecon_cli.formats.choose import Role
from usrecon_cli.formats.contents import reading
from usrecon_cli.formats.layout import Layout
from usrecon_cli.formats.opener import Opener
from usrecon_cli.formats.read import open_scan
from usrecon_cli.formats.reference import following
from usrecon_cli.formats.source import Source
from usrecon_cli.formats.write import native_file, put_frames

log = logging.getLogger(__name__)

_DELAYS = Role("transmit delays", ("transmit_delays",), "FILE:DATASET", image=False)


@contextmanager
def open_channels(
    source: Source, settings: Section | None = None, for_truth: bool = False
) -> Iterator[ChannelData | Scan]:
    """Channel data, under the sections `input`, `beamform` and `metrics` of `settings`.

    With `for_truth`, the file's /truth, to simulate from.
    """
    with ExitStack() as stack:
        if for_truth:
            yield stack.enter_context(open_scan(source, settings, for_truth))
            return
        with reading(source.path):
            data = channels_in(source, Opener(stack, settings))[0]
        yield data


def channels_in(source: Source, opener: Opener) -> tuple[ChannelData, Layout]:
    """The channel data of a file, and how its traces lie."""
    contents, settings = opener.contents(source.path), opener.input
    keys = opener.setting("beamform") or Beamforming()
    traces = find_traces(contents, source.dataset or settings.dataset)
    if settings.check_signal and (is_image(contents, traces) or "aligned_data" in traces.name):
        raise InputError(f"{traces} is beamformed or delayed already", "give the raw channel data")
    facts, axes = described(contents, traces)
    delays = None
    if other := opener.source("beamform.delays"):
        delays = opener.find(other, _DELAYS)[1].read()
    facts = with_keys(facts, keys, delays)
    layout = arrange_traces(contents, traces, facts, axes, settings.axes)
    frames = _frames(layout, facts, settings.frames)
    data = channel_data(frames, facts, keys)
    log.info("%s: read %s %s", source.path, contents.format, layout)
    if "sound_speed" not in facts and keys.sound_speed is None:
        log.info("%s: it gives no sound speed, so %g m/s is assumed", source.path, TISSUE_SPEED)
    truth = opener.reference(2)
    return replace(data, truth=following(truth, frames, layout.count) if truth else None), layout


def write_channels(path: Path, data: ChannelData) -> None:
    """Channel data in usrecon's own layout."""
    acquisition = data.acquisition
    with native_file(path) as (file, check):
        put_frames(file, "channel_data", data.frames, check)
        attributes = file["channel_data"].attrs
        attributes.update(dt=acquisition.dt, t0=acquisition.t0)
        if acquisition.demodulation_frequency is not None:
            attributes["demodulation_frequency"] = acquisition.demodulation_frequency
        file["element_positions"] = acquisition.positions
        file["transmit_delays"] = acquisition.delays
        file["sound_speed"] = acquisition.sound_speed
        if acquisition.center_frequency is not None:
            file.attrs["center_frequency"] = acquisition.center_frequency


def _frames(layout: Layout, facts: Facts, selection: int | list[int] | str | None) -> Frames:
    """Frames of (transmit, element, time), whatever the file leaves out or adds."""
    frames = layout.frames(selection)
    shape = (1, *layout.shape)[-3:]
    # PICMUS keeps RF with an imaginary part of zeros.
    given = facts.get("demodulation_frequency")
    may_be_real = layout.is_complex and (given is None or not given.value.any())
    is_real = may_be_real and layout.specimen is not None and not layout.specimen.imag.any()
    receivers = _receivers(facts, shape)
    whole = shape if receivers is None else (shape[0], len(facts["positions"].value), shape[2])

    def read(index: int) -> Array:
        traces = layout.read(index).reshape(shape)
        traces = traces.real if is_real else traces
        if receivers is None:
            return traces
        spread = np.zeros(whole, traces.dtype)
        spread[np.arange(len(traces))[:, None], receivers] = traces
        return spread

    return replace(frames, read=read, shape=whole, is_complex=layout.is_complex and not is_real)


def _receivers(facts: Facts, shape: tuple[int, ...]) -> Array | None:
    fact: Fact | None = facts.get("receivers")
    if fact is None or "positions" not in facts:
        return None
    indices = fact.value.astype(int)
    if (
        indices.shape != shape[:2]
        or not np.isin(indices, range(len(facts["positions"].value))).all()
    ):
        raise InputError(f"{fact.label} does not give an element for each channel", "correct it")
    return indices
