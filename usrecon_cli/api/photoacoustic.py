"""Photoacoustic reconstruction."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from usrecon_cli.api.result import Callback, Config, Result, refuse_files, run, settings_of
from usrecon_cli.base.data import Frames
from usrecon_cli.base.errors import InputError
from usrecon_cli.base.recording import Recording, with_frames


def pat(
    traces: ArrayLike,
    positions: ArrayLike,
    dt: float,
    sound_speed: ArrayLike | Literal["auto"] | None = None,
    density: ArrayLike | None = None,
    *,
    t0: float | Literal["auto"] | None = None,
    impulse_response: ArrayLike | None = None,
    config: Config = None,
    callback: Callback | None = None,
    **keys: Any,
) -> Result:
    """Reconstruct the initial pressure from traces (sensor, time) or (frame, sensor, time).

    It minimises ‖Hx − traces‖² + 2λ·TV(x) over x ≥ 0, where H is the model of the waves.

    Args:
        traces: Sample n is at t0 + n·dt after the laser's pulse. Channels with NaN are left out.
        positions: (sensor, ndim), in metres.
        dt: The sampling period, in seconds.
        sound_speed: In m/s: a number, or a map on the grid that the `grid` keys describe. With
            None or "auto" it is estimated, and `config["medium"]["sound_speed"]` holds it.
        density: In kg/m³, likewise a number or a map.
        t0: In seconds, 0 by default. "auto" estimates it for a known sound speed.
        impulse_response: Of a sensor, sampled at `dt`, with its origin at `size // 2`.
        config: Keys of `usrecon config pat`, which may also be given as keywords: for one,
            `wavelengths` and `pulse_energy`, with a value for each frame.
        callback: Called as callback(frame, iteration, most) after each iteration.

    Example:
        A small ball in a ring of sensors, in water of 1480 m/s:

        >>> import numpy as np
        >>> from usrecon_cli import pat
        >>> angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)
        >>> ring = 0.01 * np.column_stack([np.cos(angles), np.sin(angles)])
        >>> distances = np.linalg.norm(ring - [1e-3, 0], axis=1, keepdims=True)
        >>> lead = (distances - 1480 * 50e-9 * np.arange(220)) / 3e-4
        >>> traces = lead * np.exp(-(lead**2) / 2)
        >>> result = pat(traces, ring, 50e-9, grid={"shape": [32, 32], "spacing": 2e-4})
        >>> round(result.config["medium"]["sound_speed"], -1)
        1480.0
        >>> divmod(int(result.image.argmax()), 32)
        (21, 16)
    """
    settings = settings_of("pat", config, keys)
    if not 0 < dt < np.inf:
        raise InputError(f"dt is {dt}", "give the sampling period in seconds")
    sensors, medium = settings.sensors.model_dump(), settings.medium.model_dump()
    if t0 is not None:
        sensors["t0"] = t0
    if impulse_response is not None:
        sensors["impulse_response"] = np.asarray(impulse_response).tolist()
    if isinstance(sound_speed, str):
        medium["sound_speed"], sound_speed = sound_speed, None
    settings = settings_of("pat", config, keys | {"sensors": sensors, "medium": medium})
    named = (settings.medium.sound_speed, settings.medium.density, sensors["impulse_response"])
    refuse_files(*(value for value in named if value not in ("auto", "none")))
    speed, mass = (
        None if value is None else np.asarray(value, float) if np.ndim(value) else float(value)  # type: ignore[arg-type]
        for value in (sound_speed, density)
    )
    frames = Frames.of(np.asarray(traces))
    recording = Recording(frames, float(dt), np.asarray(positions, float), speed, mass)
    light = (settings.wavelengths, settings.pulse_energy)
    return run("pat", with_frames(recording, frames, len(frames), *light), settings, callback)
