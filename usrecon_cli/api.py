"""The four methods on NumPy arrays.

Each takes the config keys of its command, as keywords or in the mapping `config`. Sections are
nested mappings or dotted names. Keys about files (`input`, `metrics`, `bmode`) have no effect.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.data import Frames, Psf, Recording, Sampling, Scan
from usrecon_cli.base.errors import InputError
from usrecon_cli.config.load import validate
from usrecon_cli.methods.registry import method
from usrecon_cli.solvers.iteration import Monitor

Config = Mapping[str, Any] | None


@dataclass(frozen=True, kw_only=True)
class Result:
    """What a method restored, and how. The tuples have an entry a frame."""

    image: Array
    """The TRF, or for `pat` the initial pressure. It has a frame axis if the input had."""
    psf: Array | None
    """The prototypes as used, (prototype, row, column); None for `pat`."""
    psf_rows: Array | None
    spacing: tuple[float, ...] | None
    """For `pat`, metres a pixel along each axis."""
    config: dict[str, Any]
    """Every key, with what `auto` chose. Passing it as `config` repeats the run."""
    iterations: tuple[int, ...]
    converged: tuple[bool, ...]
    objective: tuple[float | None, ...]


def deconv(
    frames: ArrayLike,
    psf: ArrayLike | None = None,
    psf_rows: ArrayLike | None = None,
    *,
    config: Config = None,
    **keys: Any,
) -> Result:
    """Deconvolve RF or IQ frames, (depth, lateral) or (frame, depth, lateral).

    `psf` is one kernel, or prototypes at `psf_rows`. Without it, it is estimated.
    """
    settings = _settings("deconv", config, keys)
    scan = Scan(Frames.of(np.asarray(frames)), _psf(psf, psf_rows, settings))
    return _restore("deconv", scan, settings)


def superres(
    frames: ArrayLike,
    psf: ArrayLike | None = None,
    psf_rows: ArrayLike | None = None,
    *,
    config: Config = None,
    **keys: Any,
) -> Result:
    """Restore frames on a grid `factors` times as fine, on which `psf` and `psf_rows` lie too."""
    settings = _settings("superres", config, keys)
    scan = Scan(Frames.of(np.asarray(frames)), _psf(psf, psf_rows, settings))
    return _restore("superres", scan, settings)


def cs_deconv(
    measurements: ArrayLike,
    kept: ArrayLike,
    signs: ArrayLike | None = None,
    psf: ArrayLike | None = None,
    psf_rows: ArrayLike | None = None,
    *,
    transform: str = "dct",
    config: Config = None,
    **keys: Any,
) -> Result:
    """Restore the TRF from `transform(signs * frame)[kept]`, (M,) or (frame, M).

    `transform` is `dct` (orthonormal, over both axes) or `identity`. `signs` are ones if None.
    """
    mask = np.asarray(kept)
    flips = np.ones(mask.shape) if signs is None else np.asarray(signs)
    if transform not in ("dct", "identity"):
        raise InputError(f"the transform {transform!r} is unknown", "give dct or identity")
    if mask.ndim != 2 or not np.isin(mask, (0, 1)).all() or not np.isin(flips, (-1, 1)).all():
        raise InputError("kept or signs is not valid", "give a frame of booleans, and one of ±1")
    settings = _settings("cs-deconv", config, keys)
    scan = Scan(
        Frames.of(np.asarray(measurements), rank=1),
        _psf(psf, psf_rows, settings),
        sampling=Sampling(transform, flips.astype(np.int8), mask.astype(bool)),
    )
    return _restore("cs-deconv", scan, settings)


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
    settings = _settings("pat", config, keys)
    if not 0 < dt < np.inf:
        raise InputError(f"dt is {dt}", "give the sampling period in seconds")
    _refuse_files(settings.medium.sound_speed, settings.medium.density)
    speed, mass = (
        None if value is None else np.asarray(value, float) if np.ndim(value) else float(value)  # type: ignore[arg-type]
        for value in (sound_speed, density)
    )
    recording = Recording(
        Frames.of(np.asarray(traces)), float(dt), np.asarray(positions, float), speed, mass
    )
    return _restore("pat", recording, settings)


def _settings(command: str, config: Config, keys: Mapping[str, Any]) -> Any:
    return validate(command, {**(config or {}), **keys})


def _psf(kernels: ArrayLike | None, rows: ArrayLike | None, settings: Any) -> Psf | None:
    if kernels is None and settings.psf.source not in ("auto", "estimate"):
        _refuse_files(settings.psf.source)
    if kernels is None or settings.psf.source == "estimate":
        return None
    return Psf.of(np.asarray(kernels), None if rows is None else np.asarray(rows))


def _refuse_files(*values: object) -> None:
    for value in values:
        if isinstance(value, str):
            raise InputError(f"the config names the file {value}", "pass its array as an argument")


def _restore(command: str, source: Scan | Recording, settings: Any) -> Result:
    chosen = method(command)
    chosen.check(source, settings)
    plan = chosen.plan(source, settings)
    restore = plan.restorer()
    solutions = [restore(frame, Monitor()).solution for frame in source.frames]
    return Result(
        image=np.stack([s.x for s in solutions]) if source.frames.stacked else solutions[0].x,
        psf=plan.psf.kernels if plan.psf else None,
        psf_rows=plan.psf.rows if plan.psf else None,
        spacing=plan.spacing,
        config=plan.settings.model_dump(mode="json"),
        iterations=tuple(s.iterations for s in solutions),
        converged=tuple(s.converged for s in solutions),
        objective=tuple(s.objective for s in solutions),
    )
