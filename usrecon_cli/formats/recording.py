"""A `Recording`, put together from an input and its settings."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.data import Frames
from usrecon_cli.base.errors import InputError
from usrecon_cli.base.recording import Recording
from usrecon_cli.formats import photoacoustic
from usrecon_cli.formats.choose import DENSITY, POSITIONS, SOUND_SPEED, TRACES, Role, choose
from usrecon_cli.formats.contents import Contents, Stored, reading
from usrecon_cli.formats.layout import Layout
from usrecon_cli.formats.opener import Opener
from usrecon_cli.formats.reference import following, reference_layout
from usrecon_cli.formats.source import Source

log = logging.getLogger(__name__)

_NO_FRAMES = Frames(lambda index: np.empty((0, 0)), range(0), (0, 0), False, False)


def recording_in(source: Source, opener: Opener) -> tuple[Recording, Layout]:
    """The traces of a file with all that goes with them, and how they lie."""
    contents, settings = opener.contents(source.path), opener.input
    stored = choose(contents, TRACES, source.dataset or settings.dataset)
    layout = photoacoustic.traces(contents, stored, settings)
    log.info("%s: read %s %s", source.path, contents.format, layout)
    recording = _set_up(contents, stored, layout, opener)
    frames, rank = layout.frames(settings.frames), _rank(recording, opener) or 2
    truth = opener.reference(rank)
    if opener.wants_own_truth and (own := contents.beside("truth", stored)):
        if _keeps_grid(recording, opener):
            truth = reference_layout(contents, own, rank)
        else:
            log.warning("%s: /truth lies on the file's own grid, so it is not used", source.path)
    reference = following(truth, frames, layout.count) if truth else None
    return replace(recording, frames=frames, truth=reference), layout


def phantom_in(source: Source, opener: Opener) -> Recording:
    """The true images of a file, for a forward model. Any traces are there for their length."""
    (contents, truth), settings = opener.phantom(source), opener.input
    traces = contents.beside("sensor_data", truth)
    recording = _set_up(contents, traces or truth, None, opener)
    rank = _rank(recording, opener) or min(3, max(2, sum(length > 1 for length in truth.shape)))
    images = reference_layout(contents, truth, rank)
    log.info("%s: read %s %s", source.path, contents.format, images)
    frames = photoacoustic.traces(contents, traces, settings).frames() if traces else _NO_FRAMES
    return replace(recording, frames=frames, truth=images.frames(settings.frames))


def _set_up(contents: Contents, near: Stored, layout: Layout | None, opener: Opener) -> Recording:
    """Everything but the frames and the truth."""
    positions = _positions(contents, near, layout, opener)
    shape = photoacoustic.grid_shape(contents, near)
    ndim = len(shape) if shape else 2 if positions is None else positions.shape[1]
    recording = Recording(
        _NO_FRAMES,
        dt=opener.setting("sensors.dt") or photoacoustic.positive(contents, "dt", near),
        positions=positions,
        sound_speed=_medium(contents, near, SOUND_SPEED, opener),
        density=_medium(contents, near, DENSITY, opener),
        alpha_coeff=contents.number("alpha_coeff", near),
        alpha_power=contents.number("alpha_power", near),
        grid_shape=shape,
        grid_spacing=photoacoustic.per_axis(contents, "grid_spacing", near, ndim),
        grid_center=photoacoustic.per_axis(contents, "grid_center", near, ndim),
    )
    extent = near.attributes.get("grid_extent")
    if extent is None or len(extent) != ndim:
        return recording
    return photoacoustic.covering(
        recording, extent, opener.setting("grid.shape"), opener.setting("grid.spacing")
    )


def _positions(
    contents: Contents, near: Stored, layout: Layout | None, opener: Opener
) -> Array | None:
    if source := opener.source("sensors.positions"):
        table = opener.find(source, POSITIONS)[1].read()
    elif (table := opener.setting("sensors.positions")) is None:
        table = contents.fact("sensor_positions", near)
    elif len({len(row) for row in table}) != 1:
        raise InputError(
            "the rows of sensors.positions differ in length", "give each sensor every coordinate"
        )
    return None if table is None else photoacoustic.positions_for(np.asarray(table), layout)


def _medium(contents: Contents, near: Stored, role: Role, opener: Opener) -> float | Array | None:
    """From the file that the settings name, or else the input's own unless they give a number."""
    name = role.names[0]
    if source := opener.source(f"medium.{name}"):
        stored = opener.find(source, role)[1]
        with reading(source.path):
            return photoacoustic.medium_property(stored.read(), stored.label)
    if isinstance(value := opener.setting(f"medium.{name}"), float):
        return value
    return photoacoustic.medium_property(contents.fact(name, near), name)


def _keeps_grid(recording: Recording, opener: Opener) -> bool:
    """Whether the settings leave the grid that the file states as it is."""
    shape, spacing = recording.grid_shape, recording.grid_spacing
    if shape is None or spacing is None or len(shape) != len(spacing):
        return True
    axes = [axis for axis, size in enumerate(shape) if size > 1]
    own = {"shape": shape, "spacing": spacing, "center": recording.grid_center or [0] * len(shape)}
    for name, values in own.items():
        given = opener.setting(f"grid.{name}")
        if given not in (None, "auto"):
            theirs = np.array(values) if np.size(given) == len(values) else np.take(values, axes)
            if np.size(given) not in (1, len(theirs)):
                return False
            if not np.allclose(given, theirs, rtol=1e-3, atol=1e-3 * min(spacing)):
                return False
    return True


def _rank(recording: Recording, opener: Opener) -> int | None:
    """The number of axes of the image, which tells a volume from a stack of frames."""
    for shape in (opener.setting("grid.shape"), recording.grid_shape):
        if isinstance(shape, list | tuple):
            return len(shape)
    return None if recording.positions is None else recording.positions.shape[1]
