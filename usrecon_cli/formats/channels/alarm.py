"""Notice channel data among the inputs of the methods that restore beamformed frames."""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.errors import InputError
from usrecon_cli.config.schema.beamform import Beamforming
from usrecon_cli.formats.channels.facts import Facts, counts, missing, with_keys
from usrecon_cli.formats.channels.hyperbolas import CERTAIN, LIKELY, focusing_gain
from usrecon_cli.formats.channels.metadata import is_geometry
from usrecon_cli.formats.channels.traces import arrange_traces, described, is_image
from usrecon_cli.formats.choose import FRAMES, candidates, choose, suspected
from usrecon_cli.formats.contents import Contents, Stored
from usrecon_cli.formats.layout import IMAGE, Layout, arrange
from usrecon_cli.formats.opener import Opener

log = logging.getLogger(__name__)

_IMAGE_NAME = re.compile(r"beamf|(^|[^a-z])(bf|das|im|img|image)|(rf|iq)_?(b|bf)$")
_OVERRIDE = "if it is beamformed already, pass --set input.check_signal=false"


class IsChannelData(InputError):
    """The input is channel data, and the file or the keys describe them."""


def notice_channel_data(contents: Contents, dataset: str | None, opener: Opener) -> None:
    """Raise if the frames that would be read are channel data, and warn if they may be."""
    settings, keys = opener.input, opener.setting("beamform") or Beamforming()
    is_told = bool(keys.pitch or keys.angles or keys.delays) or "element" in (settings.axes or ())
    stored = _frames_in(contents, dataset) if settings.check_signal or is_told else None
    if stored is None or is_image(contents, stored):
        return
    try:
        facts, axes = described(contents, stored)
        lacking = missing(with_keys(facts, keys))
    except InputError:  # which beamforming will report, if these are channel data
        facts, axes, lacking = {}, None, []
    is_named = stored.signal == "channels" or suspected(stored) == "channels"
    if is_told or (is_named and not lacking) or _fits(contents, stored, facts, axes):
        raise IsChannelData(
            f"{stored} is raw channel data, not beamformed frames",
            "beamform it first, with usrecon beamform",
        )
    wanted = f"set {', '.join(lacking)}" if lacking else "run usrecon beamform"
    remedy = f"to beamform it, {wanted}" + ("" if stored.signal else f"; {_OVERRIDE}")
    if is_named:
        raise InputError(f"{stored} is raw channel data, not beamformed frames", remedy)
    if (gain := _gain(contents, stored, facts, settings.axes)) > CERTAIN:
        raise InputError(f"the echoes in {stored} are hyperbolas, as in raw channel data", remedy)
    element = facts.get("pitch") or facts.get("positions")
    is_described = element and len(lacking) < 2 and not _IMAGE_NAME.search(stored.leaf)
    if is_described or gain > LIKELY:
        sign = f"{element.label} lies beside it" if element else "its echoes look like hyperbolas"
        log.warning(
            "%s: %s may be raw channel data, as %s, and is restored as an image; %s",
            *(stored.path, stored.label, sign, remedy),
        )


def warn_of_hyperbolas(frame: Array) -> None:
    """For frames that come with no file."""
    if focusing_gain(frame) > LIKELY:
        log.warning("the echoes look like hyperbolas; if these are channel data, beamform() them")


def _frames_in(contents: Contents, dataset: str | None) -> Stored | None:
    if dataset:
        return choose(contents, FRAMES, dataset)
    found = candidates(
        contents, FRAMES, [s for s in contents.arrays.values() if not is_geometry(s)]
    )
    is_plain = len(found) == 1 and found[0].signal != "traces"
    return found[0] if is_plain and not contents.unreadable.keys() & set(FRAMES.names) else None


def _fits(contents: Contents, stored: Stored, facts: Facts, axes: tuple[str, ...] | None) -> bool:
    """Whether the file describes an acquisition whole, and the array has its size."""
    if missing(facts) or _IMAGE_NAME.search(stored.leaf):
        return False
    with suppress(InputError):
        shape = (1, *arrange_traces(contents, stored, facts, axes, None).shape)[-3:-1]
        return all(count in (None, size) for count, size in zip(counts(facts), shape, strict=True))
    return False


def _gain(contents: Contents, stored: Stored, facts: Facts, axes: Sequence[str] | None) -> float:
    with suppress(InputError):  # what is wrong with the array is for its reader to say
        if axes is not None:
            layout: Layout = arrange(stored, IMAGE, contents.frames_last, axes)
        else:
            layout = arrange_traces(contents, stored, facts, None, None)
            names = tuple("frame" if axis == "transmit" else axis for axis in layout.axes)
            layout = replace(layout, axes=names, within=("time", "element"))
        return 0.0 if layout.specimen is None else focusing_gain(layout.specimen)
    return 0.0
