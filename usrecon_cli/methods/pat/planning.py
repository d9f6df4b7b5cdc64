"""What `pat` decides once a file."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np

from usrecon_cli.base.arrays import Array, Shape
from usrecon_cli.base.recording import Recording
from usrecon_cli.config.schema.pat import PatSettings
from usrecon_cli.methods.contract import Plan, Restorer
from usrecon_cli.methods.pat import models, restorers
from usrecon_cli.methods.pat.medium import ASSUMED, stated
from usrecon_cli.methods.pat.phase import estimate_phase
from usrecon_cli.methods.pat.scanner import Scanner, describe, size_of
from usrecon_cli.methods.pat.traces import automatic_band
from usrecon_cli.methods.pat.weight import weigh

log = logging.getLogger(__name__)

_DIRECT = {"time-reversal": restorers.Reversal, "backprojection": restorers.Backprojection}
_METHOD = {"kspace": "multigrid", "homogeneous": "fista-tv"}
_ITERATIONS = {"fista-tv": 30, "multigrid": 12}
_TOLERANCE = 1e-3
_CFL = 0.6
_PML = 8

# How many frames the weight and a derived grid are estimated from.
_SAMPLE = 3

# About how many arrays of the image's size a solve holds.
_IMAGES = 48


@dataclass(frozen=True, kw_only=True)
class PatPlan(Plan[PatSettings]):
    """A scanner, and the weight to solve with."""

    scanner: Scanner
    weight: float
    """λ in the objective, with the data and the impulse response as they are stored."""

    def restorer(self) -> Restorer:
        if direct := _DIRECT.get(self.settings.method):
            return direct(self.scanner, self.settings)
        return restorers.Iterative(self.scanner, self.settings, self.weight)


def check(source: Recording, settings: PatSettings) -> int:
    """Refuse what the metadata alone rule out, and give the bytes that a solve needs."""
    scanner = describe(source, settings)
    return _room(scanner, _resolved(scanner, settings))


def result_shape(source: Recording, settings: PatSettings) -> Shape:
    """The shape of an image, from the metadata alone."""
    return describe(source, settings).grid.shape


def plan(source: Recording, settings: PatSettings) -> PatPlan:
    """Choose the grid, the model, the method and the weight."""
    check(source, settings)
    frames = source.frames.sample(_SAMPLE)
    scanner = describe(source, settings, frames)
    settings = _resolved(scanner, settings)
    _room(scanner, settings)
    _tell(source, scanner, settings)
    settings = _with_phase(frames, scanner, settings)
    weight = 0.0
    if settings.method not in _DIRECT:
        weight, unit = weigh(frames, scanner, settings)
        settings, weight = settings.replace(tv_weight=weight), weight * unit
    grid = scanner.grid
    return PatPlan(
        settings=settings,
        shape=grid.shape,
        spacing=grid.spacing,
        center=grid.center,
        scanner=scanner,
        weight=weight,
    )


def _resolved(scanner: Scanner, settings: PatSettings) -> PatSettings:
    """Every automatic choice that needs no traces."""
    grid, medium = scanner.grid, scanner.medium
    filtered = scanner.model == "homogeneous" and settings.normalize
    settings = settings.resolve(
        model=scanner.model,
        method=_METHOD[scanner.model],
        bandpass=automatic_band(scanner) if filtered else None,
    )
    if settings.method not in _DIRECT:
        settings = settings.resolve(iterations=_ITERATIONS[settings.method], tolerance=_TOLERANCE)
    if scanner.model == "kspace":
        cfl = _CFL * medium.max_speed / medium.bounding_speed
        settings = settings.resolve(pml=_PML, cfl=float(f"{cfl:.2g}"))
    chosen = {"shape": list(grid.shape), "spacing": list(grid.spacing), "center": list(grid.center)}
    return settings.replace(grid=settings.grid.replace(**chosen))


def _with_phase(frames: list[Array], scanner: Scanner, settings: PatSettings) -> PatSettings:
    """Estimate the sensors' phase for a real scanner whose response is not given."""
    sensors, phase = settings.sensors, 0.0
    is_unknown = sensors.phase == "auto" and sensors.impulse_response is None
    is_free = scanner.model == "homogeneous" and settings.normalize and settings.nonnegative
    if (
        frames
        and is_unknown
        and is_free
        and (phase := estimate_phase(frames[0], scanner, settings))
    ):
        log.info("the traces fit best if the sensors turn their phase by %g degrees", phase)
    return settings.replace(sensors=sensors.resolve(phase=phase))


def _room(scanner: Scanner, settings: PatSettings) -> int:
    models.band_of(settings)
    models.response_of(settings)
    stepping = models.stepping_of(scanner, settings) if scanner.model == "kspace" else None
    return models.require_room(scanner, stepping, settings.precision, _IMAGES)


def _tell(source: Recording, scanner: Scanner, settings: PatSettings) -> None:
    """Say what was assumed."""
    grid, medium = scanner.grid, scanner.medium
    if scanner.derived:
        log.info(
            "no whole grid is given, so one was derived: %s points, %.3g mm apart, about (%s) mm; "
            "grid.shape, grid.spacing and grid.center change it",
            size_of(grid),
            1e3 * grid.spacing[0],
            ", ".join(f"{1e3 * value:.3g}" for value in grid.center),
        )
    for name in ("sound_speed", "alpha_power")[: 1 + medium.absorbs]:
        if stated(name, source, settings.medium) is None:
            log.warning(
                "there is no %s, so %g is assumed; set medium.%s", name, ASSUMED[name], name
            )
    if scanner.model == "homogeneous" and (np.ptp(medium.sound_speed) or medium.absorbs):
        log.warning(
            "the homogeneous model takes the medium as lossless, at %.0f m/s", medium.mean_speed
        )
    log.info("%s with the %s model, on %s points", settings.method, scanner.model, size_of(grid))
