"""The three methods that undo a PSF."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from usrecon_cli.api.result import Config, Result, refuse_files, run, settings_of
from usrecon_cli.base.data import Frames, Sampling, Scan
from usrecon_cli.base.errors import InputError
from usrecon_cli.base.psf import Psf
from usrecon_cli.formats.offsets import prepared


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
    settings = settings_of("deconv", config, keys)
    scan = Scan(Frames.of(np.asarray(frames)), _psf(psf, psf_rows, settings))
    return run("deconv", prepared(scan, settings), settings)


def superres(
    frames: ArrayLike,
    psf: ArrayLike | None = None,
    psf_rows: ArrayLike | None = None,
    *,
    config: Config = None,
    **keys: Any,
) -> Result:
    """Restore frames on a grid `factors` times as fine, on which `psf` and `psf_rows` lie too."""
    settings = settings_of("superres", config, keys)
    scan = Scan(Frames.of(np.asarray(frames)), _psf(psf, psf_rows, settings))
    return run("superres", prepared(scan, settings), settings)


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
    settings = settings_of("cs-deconv", config, keys)
    scan = Scan(
        Frames.of(np.asarray(measurements), rank=1),
        _psf(psf, psf_rows, settings),
        sampling=Sampling(transform, flips.astype(np.int8), mask.astype(bool)),
    )
    return run("cs-deconv", prepared(scan, settings), settings)


def _psf(kernels: ArrayLike | None, rows: ArrayLike | None, settings: Any) -> Psf | None:
    if kernels is None and settings.psf.source not in ("auto", "estimate"):
        refuse_files(settings.psf.source)
    if kernels is None or settings.psf.source == "estimate":
        return None
    return Psf.of(np.asarray(kernels), None if rows is None else np.asarray(rows))
