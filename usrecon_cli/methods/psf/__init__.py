"""The PSF of a scan: its own, that of its geometry, or an estimate from its frames."""

from __future__ import annotations

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.data import Scan
from usrecon_cli.base.errors import InputError
from usrecon_cli.base.psf import Psf
from usrecon_cli.config.schema.common import PsfSettings
from usrecon_cli.methods.beamform import BeamformedScan
from usrecon_cli.methods.psf.estimate import check_size, estimate_psf
from usrecon_cli.methods.psf.geometry import geometric_psf

__all__ = ["check_frames", "check_psf", "estimate_psf", "psf_for"]


def check_psf(scan: Scan) -> None:
    """Refuse a PSF that cannot have made the scan's frames, or too small frames without one."""
    if scan.psf is None and not isinstance(scan, BeamformedScan):
        check_size(scan.frames.shape if scan.sampling is None else scan.sampling.kept.shape)
    elif scan.psf and np.iscomplexobj(scan.psf.kernels) and not scan.frames.is_complex:
        raise InputError(
            "the PSF is complex (IQ) but the frames are real (RF)",
            "give an RF PSF, or pass --psf estimate",
        )


def check_frames(scan: Scan) -> None:
    """`check_psf`, for the methods that need whole frames."""
    if scan.sampling is not None:
        raise InputError("it holds compressed measurements, not frames", "use usrecon cs-deconv")
    check_psf(scan)


def psf_for(scan: Scan, settings: PsfSettings, sample: list[Array] | None = None) -> Psf:
    """The scan's own PSF, or that of its geometry, or an estimate from `sample` of its frames."""
    check_psf(scan)
    if settings.source == "geometry" and not isinstance(scan, BeamformedScan):
        raise InputError(
            "psf.source is geometry, but it holds no channel data", "pass --psf estimate"
        )
    if settings.source == "geometry" and settings.point is not None:
        raise InputError("psf.point serves an estimate, not the geometry", "pass --psf estimate")
    if scan.psf is not None:
        return scan.psf
    sample = scan.frames.sample() if sample is None else sample
    if isinstance(scan, BeamformedScan) and settings.source != "estimate" and not settings.point:
        if psf := geometric_psf(scan, sample, settings):
            return psf
        if settings.source == "geometry":
            raise InputError(
                "the traces show no pulse, or no beam crosses the frame",
                "check beamform.band, beamform.depth and beamform.lateral, or pass --psf estimate",
            )
    return estimate_psf(sample, settings)
