"""The photoacoustic format of IPASC, translated to the native names."""

from __future__ import annotations

import logging
import re
from collections import ChainMap
from typing import Any

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.errors import InputError
from usrecon_cli.formats.contents import Contents, text_of
from usrecon_cli.formats.readers.file import InputFile

log = logging.getLogger(__name__)

_DATA = "binary_time_series_data"
_AXES = ("sensor", "time", "wavelength", "frame")
_DETECTORS = "meta_data_device/detectors/"
_SAME_PLACE = 1e-6
"""Metres."""


def read(file: InputFile) -> Contents | None:
    """The traces. Frames run through the wavelengths of one measurement, then of the next."""
    contents = file.hdf5
    if contents is None or _DATA not in contents.arrays:
        return None
    contents.format = "IPASC"
    contents.auxiliary |= contents.arrays.keys() - {_DATA}
    rank = len(contents.arrays[_DATA].shape)
    if "space" in text_of(contents.texts.get("meta_data/dimensionality", str)()).lower():
        raise InputError("its dimensionality is not time", "give the sensors' time series")
    facts = _timing(contents) | _geometry(contents)
    contents.declare(
        _DATA,
        axes=_AXES[:rank] if 2 <= rank <= len(_AXES) else None,
        attributes=ChainMap(facts, contents.arrays[_DATA].attributes),  # type: ignore[arg-type]
        signal="traces",
    )
    return contents


def _numbers(contents: Contents, name: str) -> Array | None:
    """A field, which pacfish writes as the text "None" when it is not known."""
    stored = contents.arrays.get(name)
    return np.ravel(stored.read().real).astype(np.float64) if stored and stored.size else None


def _timing(contents: Contents) -> dict[str, Any]:
    facts = {}
    rate = _numbers(contents, "meta_data/ad_sampling_rate")
    if rate is not None and rate[0] > 0:
        facts["dt"] = 1 / rate[0]
    speed = _numbers(contents, "meta_data/speed_of_sound")
    if speed is not None and np.all(speed > 0):
        facts["sound_speed"] = speed.mean()
        if np.ptp(speed):
            log.warning(
                "%s: the map of the sound speed is replaced by its mean, %.0f m/s; "
                "medium.sound_speed takes a map on the image grid",
                *(contents.path, speed.mean()),
            )
    return facts


def _geometry(contents: Contents) -> dict[str, Any]:
    groups = (name for name in contents.groups if name.startswith(_DETECTORS))
    detectors = sorted((name for name in groups if name.count("/") == 2), key=_by_number)
    rows = [_numbers(contents, f"{name}/detector_position") for name in detectors]
    if not rows or any(row is None or len(row) != 3 for row in rows):
        return {}
    positions = np.array(rows)
    view = _numbers(contents, "meta_data_device/general/field_of_view")
    if view is not None and (len(view) != 6 or not np.isfinite(view).all() or not np.ptp(view)):
        view = None
    bounds = None if view is None else np.sort(view.reshape(3, 2))
    facing = _numbers(contents, f"{detectors[0]}/detector_orientation")
    axes = [axis for axis in range(3) if axis != _flat_axis(positions, bounds, facing)]
    facts = {"sensor_positions": positions[:, axes]}
    if bounds is not None and np.ptp(bounds[axes], axis=1).any():
        facts |= {"grid_center": bounds[axes].mean(1), "grid_extent": np.ptp(bounds[axes], axis=1)}
    return facts


def _by_number(name: str) -> list[int | str]:
    """Detector 10 follows detector 9."""
    parts = re.split(r"([0-9]{1,18})", name)
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def _flat_axis(positions: Array, bounds: Array | None, facing: Array | None) -> int | None:
    """The axis to drop, if the detectors lie in one plane and image that same plane."""
    level = [axis for axis in (1, 2, 0) if np.ptp(positions[:, axis]) < _SAME_PLACE]
    if bounds is None:
        if facing is not None and len(facing) == 3 and facing.any():
            level = [axis for axis in level if abs(facing[axis]) < 0.5 * np.abs(facing).max()]
        return level[0] if level else None
    extent = np.ptp(bounds, axis=1)
    off_plane = np.abs(bounds.mean(axis=1) - positions[0])
    # A line of detectors cannot tell one side from the other, so any slab round it is a plane.
    slack = np.inf if len(level) > 1 else 0.25 * extent.max()
    level = [a for a in level if extent[a] <= slack and off_plane[a] <= extent[a] / 4 + _SAME_PLACE]
    return min(level, key=lambda axis: extent[axis], default=None)
