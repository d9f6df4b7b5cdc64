"""Deconvolution with a depth-varying PSF."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from usrecon_cli.base.arrays import Array, Shape, rms, scaled, working_dtype
from usrecon_cli.base.data import Scan
from usrecon_cli.config.schema.deconv import DeconvSettings
from usrecon_cli.methods.contract import Plan, Restored, Restorer, in_units
from usrecon_cli.methods.psf import check_psf, psf_for
from usrecon_cli.operators.blur import AxialBlur
from usrecon_cli.priors.elastic_net import ElasticNet
from usrecon_cli.solvers.acgm import acgm
from usrecon_cli.solvers.iteration import Monitor, Stopping


def result_shape(scan: Scan, settings: DeconvSettings) -> Shape:
    return scan.frames.shape


def check(scan: Scan, settings: DeconvSettings) -> int:
    check_psf(scan)
    return 200 * scan.frames.shape[0] * scan.frames.shape[1]


@dataclass(frozen=True, kw_only=True)
class DeconvPlan(Plan[DeconvSettings]):
    unit: float
    is_complex: bool

    def restorer(self) -> Restorer:
        s, psf = self.settings, self.psf
        assert psf is not None
        dtype = working_dtype(s.precision, self.is_complex)
        gain = float(np.abs(np.fft.fft2(psf.kernels, (128, 128))).max())
        blur = AxialBlur(
            psf.kernels / gain, psf.rows_in(self.shape[0]), self.shape, dtype, s.padding
        )
        prior = ElasticNet(float(s.lambda1), float(s.lambda2), float(s.p))
        stopping = Stopping(int(s.iterations), float(s.tolerance))

        def restore(frame: Array, monitor: Monitor) -> Restored:
            y = scaled(frame, 1 / self.unit, dtype)
            return Restored(
                in_units(acgm(blur, y, prior, y, stopping, monitor), self.unit / gain), frame
            )

        return restore


def plan(scan: Scan, settings: DeconvSettings) -> DeconvPlan:
    sample = scan.frames.sample()
    psf = psf_for(scan, settings.psf, sample)
    return DeconvPlan(
        settings=settings.resolve(
            prior="elastic-net",
            solver="acgm",
            lambda1=0.0,
            lambda2=0.01,
            p=1.0,
            iterations=100,
            tolerance=1e-3,
        ),
        shape=scan.frames.shape,
        spacing=scan.spacing,
        psf=replace(psf, rows=psf.rows_in(scan.frames.shape[0])),
        unit=rms(sample[0]) if sample else 1.0,
        is_complex=scan.frames.is_complex,
    )
