"""Putting together the operators, prior and solver that a `superres` plan names."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from usrecon_cli.base.arrays import Array, Shape, rescaled
from usrecon_cli.config.schema.superres import SuperresSettings
from usrecon_cli.methods.calibration import Calibration
from usrecon_cli.methods.contract import Plan, Restored, Restorer, Solve
from usrecon_cli.methods.speckle import SpeckleSolver
from usrecon_cli.methods.superres.refine import interpolate
from usrecon_cli.methods.weights import Evidence
from usrecon_cli.operators import fft
from usrecon_cli.operators.blur import AxialBlur
from usrecon_cli.operators.convolution import CircularConvolution
from usrecon_cli.operators.decimation import DecimatedConvolution, Decimation
from usrecon_cli.operators.linear import Operator
from usrecon_cli.priors.elastic_net import ElasticNet
from usrecon_cli.priors.gtv import GeneralisedTV
from usrecon_cli.solvers import decimated
from usrecon_cli.solvers.acgm import acgm
from usrecon_cli.solvers.admm import Split
from usrecon_cli.solvers.iteration import Monitor, Solution


@dataclass(frozen=True, kw_only=True)
class SuperresPlan(Plan[SuperresSettings]):
    """The PSF on the fine grid, the scales and the weights of one file."""

    calibration: Calibration
    evidence: Evidence

    def restorer(self) -> Restorer:
        solve, scales, factors = self.solver(), self.calibration, self.settings.factors

        def restore(frame: Array, monitor: Monitor) -> Restored:
            y = scales.data(frame)
            before = rescaled(interpolate(y, factors), scales.unit)
            return Restored(scales.solution(solve(y, monitor)), before)

        return restore

    def solver(self) -> Solve:
        """The solve of one scaled frame."""
        if self.settings.prior == "speckle":
            return self._speckle()
        if len(self.calibration.psf.kernels) > 1:
            return self._depth_varying()
        return self._with_margins() if self.settings.normalize else self._circular(self.shape)

    def _speckle(self) -> Solve:
        scales, factors = self.calibration, self.settings.factors
        ridge = 2 * scales.inner(self.settings.tau, 2)
        solver = SpeckleSolver(
            scales.psf, self.evidence, ridge, self.shape, scales.dtype, factors=factors
        )
        return lambda y, monitor: solver(y, interpolate(y, factors), self.stopping, monitor)

    def _depth_varying(self) -> Solve:
        """Prototypes have no Fourier solve, so `fast` takes gradient steps instead."""
        psf, dtype = self.calibration.psf, self.calibration.dtype
        padding = "symmetric" if self.settings.normalize else "circular"
        blur = AxialBlur(psf.kernels, psf.rows_in(self.shape[0]), self.shape, dtype, padding)
        if self.settings.solver == "classical":
            return self._classical(blur)
        model = Decimation(self.shape, self.settings.factors, dtype) @ blur
        prior, x0 = self._split(self.shape).prior, np.zeros(self.shape, dtype)
        return lambda y, monitor: acgm(model, y, prior, x0, self.stopping, monitor)

    def _with_margins(self) -> Solve:
        """The circular solve of a frame that fades, mirrored, into margins, cut off after."""
        factors, kernel = self.settings.factors, self.calibration.psf.kernels[0]
        widths, fades = [], []
        for fine, factor, reach in zip(self.shape, factors, kernel.shape, strict=True):
            size = fine // factor
            spare = fft.fast_size(size + 2 * (reach // factor + 2)) - size
            widths.append((spare // 2, spare - spare // 2))
            rise, fall = (
                np.sin(np.pi / 2 * np.arange(1, n + 1) / (n + 1)) ** 2 for n in widths[-1]
            )
            fades.append(np.concatenate([rise, np.ones(size), fall[::-1]]))
        taper = np.outer(*fades).astype(np.float32)
        solve = self._circular((len(taper) * factors[0], taper.shape[1] * factors[1]))
        inside = tuple(
            slice(before * factor, before * factor + size)
            for (before, _), factor, size in zip(widths, factors, self.shape, strict=True)
        )

        def cropped(y: Array, monitor: Monitor) -> Solution:
            solution = solve(np.pad(y, widths, "reflect") * taper, monitor)
            return replace(solution, x=solution.x[inside])

        return cropped

    def _circular(self, shape: Shape) -> Solve:
        kernel, dtype = self.calibration.psf.kernels[0], self.calibration.dtype
        if self.settings.solver == "classical":
            return self._classical(CircularConvolution(kernel, shape, dtype))
        model = DecimatedConvolution(kernel, shape, self.settings.factors, dtype)
        split, adapt = self._split(shape), bool(self.settings.adapt)
        if self.settings.p == 2:
            return lambda y, _: decimated.closed_form(model, y, split.prior.convexity)
        return lambda y, monitor: decimated.fast(model, y, split, self.stopping, monitor, adapt)

    def _classical(self, blur: Operator) -> Solve:
        decimation = Decimation(blur.out_shape, self.settings.factors, blur.dtype)
        split, adapt = self._split(blur.in_shape), bool(self.settings.adapt)
        return lambda y, monitor: decimated.classical(
            blur, decimation, y, split, self.stopping, monitor, adapt
        )

    def _split(self, shape: Shape) -> Split:
        scales, p = self.calibration, float(self.settings.p)
        tau, penalty = scales.inner(self.settings.tau, p), scales.inner(self.settings.mu, 2)
        if self.settings.prior == "lp":
            return Split(ElasticNet(tau, p=p), penalty)
        variation = GeneralisedTV(tau, 1.0, shape, scales.dtype)
        return Split(variation, penalty, variation.operator)
