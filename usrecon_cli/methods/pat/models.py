"""The operator H of a scanner, on the image grid and on coarser ones."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.errors import InputError
from usrecon_cli.base.memory import require_memory
from usrecon_cli.base.quantities import FREQUENCY, SMALL_LENGTH
from usrecon_cli.config.schema.fields import chosen
from usrecon_cli.config.schema.pat import PatSettings
from usrecon_cli.methods.pat.medium import coarsened
from usrecon_cli.methods.pat.scanner import SMALLER, Scanner, size_of
from usrecon_cli.operators.linear import Operator
from usrecon_cli.operators.waves.filters import TraceFilter
from usrecon_cli.operators.waves.flight import TimeOfFlight, flight_bytes
from usrecon_cli.operators.waves.interpolation import Regrid
from usrecon_cli.operators.waves.kspace import KSpace, kspace_bytes
from usrecon_cli.operators.waves.scheme import Stepping
from usrecon_cli.operators.waves.space import Sensors
from usrecon_cli.solvers.multigrid import Level

# A level is dropped if its longest axis would have fewer points than this.
_COARSEST = 12
_THINNEST_LAYER = 4

# Pixels take full steps from this part of the array's span away from the nearest sensor.
_FULL_STEP_REACH = 0.4


def stepping_of(scanner: Scanner, settings: PatSettings) -> Stepping:
    """The time step and layer of settings in which `cfl` and `pml` are numbers."""
    dt = float(settings.cfl) * min(scanner.grid.spacing) / scanner.medium.max_speed
    return Stepping(dt, int(settings.pml))


def require_room(scanner: Scanner, stepping: Stepping | None, precision: str, images: int) -> int:
    """The bytes of the operator and of some images and traces. It refuses what cannot fit."""
    grid, sensors = scanner.grid, scanner.sensors
    if stepping:
        size = kspace_bytes(grid.shape, sensors, stepping, precision)
    else:
        size = flight_bytes(grid, scanner.medium, sensors, precision)
    numbers = images * math.prod(grid.shape) + 12 * len(sensors.positions) * sensors.samples
    size += numbers * np.dtype(precision).itemsize
    require_memory(size, f"the {scanner.model} model on a grid of {size_of(grid)} points", SMALLER)
    return size


def operator_of(
    scanner: Scanner, settings: PatSettings, stepping: Stepping | None = None
) -> Operator:
    """H: the waves, the sensors' response with a peak of 1, and any band-pass."""
    grid, sensors, dtype = scanner.grid, scanner.sensors, settings.precision
    waves: Operator
    if scanner.model == "kspace":
        stepping = stepping or stepping_of(scanner, settings)
        waves = KSpace(grid, scanner.medium, sensors, stepping, dtype)
    else:
        waves = TimeOfFlight(grid, scanner.medium, _elements(scanner, settings), dtype)
    band, own = band_of(settings), _band(settings.sensors.band, "sensors.band")
    phase = chosen(settings.sensors.phase, 0.0)
    if band is None and own is None and scanner.response is None and not phase:
        return waves
    shape = waves.out_shape
    return TraceFilter(shape, sensors.dt, dtype, band, scanner.response, phase, own) @ waves


def _elements(scanner: Scanner, settings: PatSettings) -> Sensors:
    """The sensors with their directivity, which is taken at the middle of their band."""
    sensors, speed = scanner.sensors, scanner.medium.mean_speed
    if not (width := chosen(settings.sensors.element_width, 0.0)):
        return sensors
    band = _band(settings.sensors.band, "sensors.band") or band_of(settings)
    low, high = band or (0.0, 0.5 * speed / max(scanner.grid.spacing))
    frequency = math.sqrt(max(low, high / 8) * high)
    normals = scanner.view.normals(sensors.positions)
    return replace(sensors, normals=normals, width=width * frequency / speed)


def band_of(settings: PatSettings) -> tuple[float, float] | None:
    """The band-pass, if there is one."""
    return _band(settings.bandpass, "bandpass")


def _band(band: tuple[float, float] | str | None, key: str) -> tuple[float, float] | None:
    if band is None or isinstance(band, str):
        return None
    if band[0] >= band[1]:
        raise InputError(f"{key} is {list(band)}", "give [low, high] in Hz, the lower first")
    FREQUENCY.check(key, band, key)
    return band


def check_filters(scanner: Scanner, settings: PatSettings) -> None:
    """Refuse bands that leave nothing, and a width in the wrong unit."""
    key = "sensors.element_width"
    SMALL_LENGTH.check(key, chosen(settings.sensors.element_width, None), key)
    nyquist, slowest = 0.5 / scanner.sensors.dt, 1 / (scanner.sensors.samples * scanner.sensors.dt)
    for key, value in (("bandpass", settings.bandpass), ("sensors.band", settings.sensors.band)):
        if (band := _band(value, key)) and (band[0] >= nyquist or band[1] <= slowest):
            raise InputError(
                f"{key} is {list(band)}, but the traces hold {slowest:.3g} to {nyquist:.3g} Hz",
                "give a band within that, in Hz",
            )


def levels_of(scanner: Scanner, settings: PatSettings, most: int) -> list[Level]:
    """Up to `most` levels, the finest first, each with cells twice as wide as the one before."""
    levels = [Level(operator_of(scanner, settings), _preconditioner(scanner))]
    power = scanner.grid.ndim + (scanner.model == "kspace")
    while (
        len(levels) < most
        and max(scanner.grid.shape) >= 2 * _COARSEST
        and min(scanner.grid.shape) > 2
    ):
        fine, grid = scanner.grid, scanner.grid.coarser(2)
        medium = coarsened(scanner.medium, Regrid(grid, fine, np.float64))
        scanner = replace(scanner, grid=grid, medium=medium)
        if scanner.model == "kspace":
            settings = settings.replace(pml=max(_THINNEST_LAYER, int(settings.pml) // 2))
        width = 2 * levels[-1].width
        prolong = Regrid(grid, fine, settings.precision, radius=2)
        levels.append(
            Level(
                operator_of(scanner, settings),
                _preconditioner(scanner),
                width,
                width**-power,
                prolong,
            )
        )
    return levels


def _preconditioner(scanner: Scanner) -> Array:
    """A diagonal preconditioner. Waves that graze the sensors would otherwise set every step."""
    from scipy.spatial import KDTree

    grid, positions = scanner.grid, scanner.sensors.positions
    distance = KDTree(positions).query(grid.points())[0] + max(grid.spacing)
    preconditioner = np.minimum(distance, _FULL_STEP_REACH * (scanner.aperture or np.inf))
    return preconditioner / preconditioner.max()
