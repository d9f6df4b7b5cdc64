"""The medium, from the settings and the file."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.errors import InputError
from usrecon_cli.base.recording import Recording
from usrecon_cli.config.schema.pat import MediumSettings
from usrecon_cli.operators.waves.interpolation import Regrid
from usrecon_cli.operators.waves.space import Medium, WaveGrid

ASSUMED = {"sound_speed": 1500.0, "density": 1000.0, "alpha_coeff": 0.0, "alpha_power": 1.5}

# Closer than this to an odd exponent, tan(πy/2) makes the dispersion absurd.
_NEAR_POLE = 0.05


def stated(name: str, recording: Recording, settings: MediumSettings) -> float | Array | None:
    """A property as the settings or the file give it. A named map is already in the recording."""
    value = getattr(settings, name)
    return getattr(recording, name) if value is None or isinstance(value, str) else value


def read_medium(recording: Recording, settings: MediumSettings) -> Medium:
    """The medium, checked. Its maps may still be on the file's grid."""
    values: dict[str, Any] = {}
    for name, assumed in ASSUMED.items():
        value = stated(name, recording, settings)
        value = np.asarray(assumed if value is None else value, np.float64)
        values[name] = value.item() if value.size == 1 else value
    for name in ("sound_speed", "density"):
        if not np.all(np.isfinite(values[name]) & (values[name] > 0)):
            raise InputError(
                f"the medium's {name} is not positive and finite everywhere "
                f"(its least value is {np.min(values[name]):g})",
                f"mend it, or set medium.{name}",
            )
    medium = Medium(**values, dispersion=settings.dispersion)
    _check_absorption(medium)
    return medium


def _check_absorption(medium: Medium) -> None:
    power = medium.alpha_power
    if not 0 <= medium.alpha_coeff < np.inf:
        raise InputError(
            f"alpha_coeff is {medium.alpha_coeff:g}", "set medium.alpha_coeff to zero or more"
        )
    if medium.absorbs and not 0 < power < 3:
        raise InputError(f"alpha_power is {power:g}", "set medium.alpha_power between 0 and 3")
    if medium.absorbs and medium.dispersion and abs(power % 2 - 1) < _NEAR_POLE:
        raise InputError(
            f"alpha_power is {power:g}, and the dispersion term diverges near {round(power)}",
            "set medium.dispersion=false for absorption with no dispersion, or move "
            f"medium.alpha_power {_NEAR_POLE} or more away",
        )


def place(medium: Medium, grid: WaveGrid, recording: Recording, settings: MediumSettings) -> Medium:
    """The medium on `grid`. Maps on the file's own grid are interpolated onto a different one."""
    own = _own_grid(recording)
    maps = {}
    for name in ("sound_speed", "density"):
        values = getattr(medium, name)
        if not np.ndim(values):
            continue
        values = np.squeeze(values) if values.ndim > grid.ndim else values
        on_own = own is not None and values.shape == own.shape and own.ndim == grid.ndim
        is_named = isinstance(getattr(settings, name), str)
        if values.shape == grid.shape and (is_named or not (own and on_own and _moved(own, grid))):
            maps[name] = values
        elif own and on_own:
            maps[name] = Regrid(own, grid, np.float64).forward(values)
        else:
            raise InputError(
                f"the {name} map has shape {values.shape}, but the grid has shape {grid.shape}",
                f"give medium.{name} a map on the grid, or one number",
            )
    return replace(medium, **maps)


def coarsened(medium: Medium, onto_fine: Regrid) -> Medium:
    """The medium on the grid that `onto_fine` starts from. Travel times are kept."""
    speed, density = medium.sound_speed, medium.density
    return replace(
        medium,
        sound_speed=1 / onto_fine.average(1 / speed) if isinstance(speed, np.ndarray) else speed,
        density=onto_fine.average(density) if isinstance(density, np.ndarray) else density,
    )


def _moved(own: WaveGrid, grid: WaveGrid) -> bool:
    """Whether a grid of the file's shape covers another field.

    A spacing a hundred times another only mends the file's units.
    """
    ratios = np.divide(grid.spacing, own.spacing)
    if np.all(np.maximum(ratios, 1 / ratios) > 100):
        return False
    return own.center != grid.center or not np.allclose(ratios, 1, rtol=1e-6)


def _own_grid(recording: Recording) -> WaveGrid | None:
    shape, spacing = recording.grid_shape, recording.grid_spacing
    if shape is None or spacing is None:
        return None
    return WaveGrid(
        tuple(shape), tuple(spacing), tuple(recording.grid_center or (0.0,) * len(shape))
    )
