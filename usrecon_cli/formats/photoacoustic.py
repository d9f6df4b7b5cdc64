"""Photoacoustic traces, and what a file says about its sensors, medium and grid."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from usrecon_cli.base.arrays import Array, Shape
from usrecon_cli.base.errors import InputError
from usrecon_cli.base.recording import Recording
from usrecon_cli.config.schema.reading import InputSettings
from usrecon_cli.formats.contents import Contents, Stored, dimensions
from usrecon_cli.formats.layout import TRACE, UNUSED, Layout, arrange
from usrecon_cli.formats.ultrasound import without_offset

_PIXELS_ACROSS = {2: (64, 512), 3: (32, 128)}


def traces(contents: Contents, stored: Stored, reading: InputSettings) -> Layout:
    """The layout of real traces, with any offset of unsigned samples removed."""
    if stored.signal in ("beamformed", "envelope"):
        raise InputError(f"{stored} is an image, not sensor traces", "use usrecon deconv")
    layout = arrange(stored, TRACE, contents.frames_last, reading.axes)
    if layout.is_complex:
        raise InputError(f"{stored} is complex", "give the real pressure traces")
    if stored.dtype.kind == "u" and (frame := layout.specimen) is not None:
        return without_offset(layout, frame)
    return layout


def positions_for(table: Array, layout: Layout | None) -> Array:
    """Coordinates as (sensor, ndim), a row for each trace. k-Wave has them transposed."""
    table = _real(table, "the sensor positions")
    sensors = layout.shape[0] if layout else None
    if table.ndim > 2:
        table = np.squeeze(table)
    if table.ndim == 2 and table.shape[1] > 3 >= table.shape[0]:
        table = table.T
    if table.ndim != 2 or table.shape[1] not in (2, 3):
        raise InputError(
            f"the sensor positions are {dimensions(table.shape)}",
            "give a row for each sensor, with two or three coordinates in metres",
        )
    if layout is None or len(table) == sensors:
        return np.ascontiguousarray(table, np.float64)
    if table.shape[1] == sensors:
        return np.ascontiguousarray(table.T, np.float64)
    remedy = "give one position for each trace"
    if len(table) in layout.stored.shape:
        axes = [axis for axis in layout.axes if axis != UNUSED]
        remedy = f"if its axes are not ({', '.join(axes)}), name them with input.axes"
    raise InputError(
        f"there are {len(table)} sensor positions, but {layout.stored} has {sensors} traces", remedy
    )


def medium_property(value: Array | float | None, name: str) -> float | Array | None:
    """A positive number, or a map of them."""
    if value is None:
        return None
    array = _real(value, name)
    if not array.size or array.min() <= 0:
        raise InputError(f"{name} is not positive everywhere", "give it in SI units")
    if array.size == 1:
        return float(array.item())
    array = array if array.ndim == 2 else np.squeeze(array)
    return np.ascontiguousarray(array, np.result_type(array.dtype.type, np.float32))


def positive(contents: Contents, name: str, near: Stored | None) -> float | None:
    """A number of the file's that must be above zero."""
    value = contents.number(name, near)
    if value is not None and value <= 0:
        raise InputError(f"{name} is {value:g}", "store a positive number, in SI units")
    return value


def grid_shape(contents: Contents, near: Stored | None) -> Shape | None:
    """The image grid that the file asks for."""
    lengths = contents.numbers("grid_shape", near)
    if lengths is None:
        return None
    if len(lengths) not in (2, 3) or np.any((lengths < 1) | (lengths % 1 != 0)):
        raise InputError(f"grid_shape is {lengths[:4].tolist()}", "store two or three counts")
    return tuple(int(length) for length in lengths)


def per_axis(
    contents: Contents, name: str, near: Stored | None, ndim: int
) -> tuple[float, ...] | None:
    """A length for each axis of the grid. One length stands for them all."""
    values = contents.numbers(name, near)
    if values is None:
        return None
    if len(values) > 3 or (name == "grid_spacing" and values.min() <= 0):
        raise InputError(f"{name} is {values[:4].tolist()}", "store metres, for each axis")
    return tuple(values.tolist()) * (ndim if len(values) == 1 else 1)


def covering(recording: Recording, extent: Array, shape: object, spacing: object) -> Recording:
    """The recording with a grid over a field of view, given the user's `shape` or `spacing`.

    With neither, a pixel is as long as sound travels in two samples, within a sensible count.
    """
    longest = float(extent.max())
    step: Array | np.floating
    if isinstance(spacing, float | list | tuple) and np.size(spacing) in (1, len(extent)):
        step = np.asarray(spacing)
    elif isinstance(shape, list | tuple) and len(shape) == len(extent):
        step = np.max(extent / shape)
    else:
        speed = 1500.0 if recording.sound_speed is None else float(np.mean(recording.sound_speed))
        fewest, most = _PIXELS_ACROSS[len(extent)]
        step = np.clip(2 * speed * (recording.dt or 0), longest / most, longest / fewest)
    steps = np.broadcast_to(step, extent.shape)
    counts = tuple(max(1, round(count)) for count in (extent / steps).tolist())
    return replace(recording, grid_shape=counts, grid_spacing=tuple(steps.tolist()))


def _real(value: Array | float, name: str) -> Array:
    array = np.asarray(value)
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise InputError(f"{name} must be real and finite", "replace any NaN or infinity")
    return array
