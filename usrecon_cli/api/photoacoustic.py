"""Photoacoustic reconstruction."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from usrecon_cli.api.result import Config, Result, refuse_files, run, settings_of
from usrecon_cli.base.data import Frames
from usrecon_cli.base.errors import InputError
from usrecon_cli.base.recording import Recording


def pat(
    traces: ArrayLike,
    positions: ArrayLike,
    dt: float,
    sound_speed: ArrayLike | None = None,
    density: ArrayLike | None = None,
    *,
    config: Config = None,
    **keys: Any,
) -> Result:
    """Reconstruct the initial pressure from traces (sensor, time) or (frame, sensor, time).

    `positions` is (sensor, ndim) in metres and `dt` is in seconds. The sound speed and the density
    are numbers, or maps on the grid that the `grid` keys describe.
    """
    settings = settings_of("pat", config, keys)
    if not 0 < dt < np.inf:
        raise InputError(f"dt is {dt}", "give the sampling period in seconds")
    refuse_files(settings.medium.sound_speed, settings.medium.density)
    speed, mass = (
        None if value is None else np.asarray(value, float) if np.ndim(value) else float(value)  # type: ignore[arg-type]
        for value in (sound_speed, density)
    )
    recording = Recording(
        Frames.of(np.asarray(traces)), float(dt), np.asarray(positions, float), speed, mass
    )
    return run("pat", recording, settings)
