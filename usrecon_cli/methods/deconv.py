"""Deconvolution with a depth-varying PSF, after Florea, Basarab, Kouamé and Vorobyov."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import prod

import numpy as np

from usrecon_cli.base.arrays import Array, Shape, working_dtype
from usrecon_cli.base.data import Scan
from usrecon_cli.base.errors import InputError
from usrecon_cli.base.memory import require_memory
from usrecon_cli.config.schema.deconv import DeconvSettings
from usrecon_cli.config.schema.fields import chosen
from usrecon_cli.methods import speckle
from usrecon_cli.methods.calibration import Calibration
from usrecon_cli.methods.contract import Plan, Restored, Restorer, Solve
from usrecon_cli.methods.psf import check_frames, psf_for
from usrecon_cli.methods.weights import PADDED_FLOOR, Evidence, softening, weigh
from usrecon_cli.operators.blur import AxialBlur
from usrecon_cli.priors.elastic_net import ElasticNet
from usrecon_cli.solvers.acgm import acgm, fista
from usrecon_cli.solvers.iteration import Monitor

_SOLVERS = {"acgm": acgm, "fista": fista}
# Frame-sized arrays alive at the peak, metrics included.
_ARRAYS = 45


@dataclass(frozen=True, kw_only=True)
class DeconvPlan(Plan[DeconvSettings]):
    """The PSF, scales and weights of one file."""

    calibration: Calibration
    evidence: Evidence

    def restorer(self) -> Restorer:
        solve = self._speckle() if self.settings.prior == "speckle" else self._elastic_net()

        def restore(frame: Array, monitor: Monitor) -> Restored:
            solution = solve(self.calibration.data(frame), monitor)
            return Restored(self.calibration.solution(solution), frame)

        return restore

    def _speckle(self) -> Solve:
        scales, settings = self.calibration, self.settings
        ridge = scales.inner(settings.lambda2, 2)
        solver = speckle.SpeckleSolver(
            scales.psf, self.evidence, ridge, self.shape, scales.dtype, settings.padding
        )
        return lambda y, monitor: solver(y, y, self.stopping, monitor)

    def _elastic_net(self) -> Solve:
        scales, settings, p = self.calibration, self.settings, float(self.settings.p)
        rows = scales.psf.rows_in(self.shape[0])
        blur = AxialBlur(scales.psf.kernels, rows, self.shape, scales.dtype, settings.padding)
        prior = ElasticNet(scales.inner(settings.lambda1, p), scales.inner(settings.lambda2, 2), p)
        solver = _SOLVERS[settings.solver]
        return lambda y, monitor: solver(blur, y, prior, np.zeros_like(y), self.stopping, monitor)


def result_shape(scan: Scan, settings: DeconvSettings) -> Shape:
    """The frames' own."""
    return scan.frames.shape


def check(scan: Scan, settings: DeconvSettings) -> int:
    """Refuse what cannot be deconvolved, and give the bytes that a frame needs."""
    check_frames(scan)
    _prior(settings)
    height, width = scan.frames.shape
    kernel = (0, 0, 0) if scan.psf is None else scan.psf.kernels.shape
    pixels = _ARRAYS * prod(n + k for n, k in zip((height, width), kernel[1:], strict=True))
    pixels += 4 * min(kernel[0], height) * kernel[1] * (width + kernel[2])  # the strips' overlaps
    size = pixels * working_dtype(settings.precision, scan.frames.is_complex).itemsize
    size += speckle.HISTORY_BYTES
    require_memory(size, f"a {height} × {width} frame", "crop it, or use a larger machine")
    return size


def plan(scan: Scan, settings: DeconvSettings) -> DeconvPlan:
    """Estimate the PSF if there is none, and choose whatever is `auto`."""
    check(scan, settings)
    frames, sample, prior = scan.frames, scan.frames.sample(), _prior(settings)
    psf = psf_for(scan, settings.psf, sample)
    scales = Calibration.of(sample, psf, frames.shape[0], frames.is_complex, settings)
    evidence = weigh(sample, scales.psf, floor=0.0 if prior == "speckle" else PADDED_FLOOR)
    choose = _speckle_settings if prior == "speckle" else _elastic_net_settings
    return DeconvPlan(
        settings=choose(settings.replace(prior=prior), scales, evidence),
        shape=frames.shape,
        spacing=scan.spacing,
        psf=replace(psf, rows=scales.psf.rows),
        calibration=scales,
        evidence=evidence,
    )


def _prior(settings: DeconvSettings) -> str:
    """The prior that the settings ask for. Naming a part of the paper's objective asks for it."""
    papers = settings.solver in _SOLVERS or settings.lambda1 not in ("auto", 0) or settings.p != 1
    weighted = (settings.lambda1, settings.lambda2) != ("auto", "auto")
    implied = papers or (settings.solver != "cg" and (weighted or not settings.normalize))
    prior = chosen(settings.prior, "elastic-net" if implied else "speckle")
    if prior == "speckle" and (settings.solver in _SOLVERS or settings.lambda1 not in ("auto", 0)):
        raise InputError(
            "the speckle prior has no lambda1, and only the solver cg",
            "leave both at auto, or set prior: elastic-net",
        )
    if prior == "speckle" and settings.lambda2 == 0:
        raise InputError("the speckle prior needs lambda2 above 0", "raise it, or leave it at auto")
    if prior != "speckle" and settings.solver == "cg":
        raise InputError("cg cannot solve the elastic net", "use acgm or fista, or prior: speckle")
    return prior


def _speckle_settings(
    settings: DeconvSettings, scales: Calibration, evidence: Evidence
) -> DeconvSettings:
    return settings.resolve(
        solver="cg",
        lambda1=0.0,
        lambda2=scales.stated(evidence.ridge * softening(settings.sharpness), 2),
        p=1.0,
        iterations=speckle.STOPPING.iterations,
        tolerance=speckle.STOPPING.tolerance,
    )


def _elastic_net_settings(
    settings: DeconvSettings, scales: Calibration, evidence: Evidence
) -> DeconvSettings:
    p, ridge = chosen(settings.p, evidence.p), evidence.ridge * softening(settings.sharpness)
    # The lp term's share of the work: none on plain speckle, which it would break up into dots.
    share = float(np.clip(2 * evidence.sparsity - 1, 0.5 if p > 1 else 0, 1) ** 2)
    share = 1.0 if settings.lambda2 == 0 else 0.0 if settings.lambda1 == 0 else share
    return settings.resolve(
        solver="acgm",
        p=p,
        lambda1=scales.stated(share * evidence.lp_weight(p, ridge), p),
        lambda2=scales.stated((1 - 0.9 * share) * ridge, 2),
        iterations=500 if settings.normalize else 3000,
        tolerance=5e-5 if settings.normalize else 1e-6,
    )
