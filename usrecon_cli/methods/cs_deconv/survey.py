"""What is learnt from a file before any prior is chosen: some recovered frames, and the PSF."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from usrecon_cli.base.arrays import Array, rms, working_dtype
from usrecon_cli.base.data import Sampling, Scan
from usrecon_cli.base.psf import Psf
from usrecon_cli.config.schema.cs_deconv import CsDeconvSettings
from usrecon_cli.methods.cs_deconv.recovery import Recovered, Recovery
from usrecon_cli.methods.psf import psf_for
from usrecon_cli.operators.fft import Fourier
from usrecon_cli.operators.response import peak_gain

# Each frame that estimates draw on has to be recovered first.
_MOST_FRAMES = 3

# The lines at each edge that the seam is compared with.
_BESIDE_SEAM = 8


@dataclass(frozen=True)
class Source:
    """Plain data from which any process can recover the file's frames."""

    sampling: Sampling
    dtype: np.dtype
    given_psf: Psf | None
    known: tuple[Array, Recovered] | None = None
    """The measurements of a file's only frame and their recovery, so that it is not done twice."""

    def recover(self, measurements: Array) -> Recovered:
        """The frame behind some measurements."""
        if self.known is not None and np.array_equal(measurements, self.known[0]):
            return self.known[1]
        return Recovery(self.sampling, self.dtype, self.given_psf)(measurements)

    def measured(self, measurements: Array) -> tuple[Array, Array]:
        """The measurements, and the frame that they show."""
        return measurements, self.recover(measurements).frame

    def recovered(self, measurements: Array) -> tuple[Array, Array]:
        """The frame to deconvolve, and the frame that the measurements show."""
        found = self.recover(measurements)
        return found.unbiased, found.frame


@dataclass(frozen=True)
class Survey:
    """The lists are empty if every frame is blank."""

    source: Source
    measurements: list[Array]
    recovered: list[Recovered]
    psf: Psf

    @classmethod
    def of(cls, scan: Scan, settings: CsDeconvSettings) -> Survey:
        """Recover a few frames, and estimate the PSF from them if the scan has none."""
        assert scan.sampling is not None
        dtype = working_dtype(settings.precision, scan.frames.is_complex)
        source = Source(scan.sampling, dtype, scan.psf)
        measurements = scan.frames.sample(_MOST_FRAMES)
        recovered = [source.recover(y) for y in measurements]
        if len(scan.frames) == 1 and recovered:
            source = replace(source, known=(measurements[0], recovered[0]))
        psf = psf_for(scan, settings.psf, [one.frame for one in recovered])
        psf = replace(psf, rows=psf.rows_in(scan.sampling.kept.shape[0]))
        return cls(source, measurements, recovered, psf)

    @property
    def ratio(self) -> float:
        """The share of the samples that were kept."""
        return float(self.source.sampling.kept.mean())

    def wraps_round(self) -> bool:
        """Whether the frames join up at opposite edges, as those of a circular simulation do.

        Where they do not, the seam holds frequencies that the PSF cannot pass.
        """
        shape = self.source.sampling.kept.shape
        if self.psf.estimated or not self.recovered or min(shape) < 4 * _BESIDE_SEAM:
            return False
        frame = self.recovered[0].unbiased / np.float64(rms(self.measurements[0]))
        fourier, gain = Fourier(shape, frame.dtype), peak_gain(self.psf, shape)
        power = np.max([np.abs(fourier.transfer(k)) / gain for k in self.psf.kernels], axis=0) ** 2
        stopped = 1e-4 / (power + 1e-4)
        if stopped.mean() < 0.3:  # too little is stopped to tell
            return False
        beyond = np.square(np.abs(fourier.inverse(fourier.forward(frame) * stopped)))
        for profile in (beyond.mean(axis=0), beyond.mean(axis=1)):
            beside = np.r_[profile[1:_BESIDE_SEAM], profile[-_BESIDE_SEAM:-1]]
            if profile[[0, -1]].mean() > 1.4 * beside.mean():
                return False
        return True

    def shows_intensities(self) -> bool:
        """Whether these are non-negative images under a low-pass PSF, which echoes never are."""
        if not self.recovered or self.source.dtype.kind == "c":
            return False
        frame = self.recovered[0].frame / np.float64(rms(self.measurements[0]))
        passes_mean = np.abs(self.psf.kernels.sum(axis=(1, 2), dtype=np.float64)).min()
        low_pass = passes_mean > 0.5 * peak_gain(self.psf, frame.shape)
        return bool(low_pass and rms(np.minimum(frame, 0)) < 0.25 * rms(frame))
