"""The plan for the speckle prior: recover each frame, then restore it as `deconv` would.

The recovery hands over the frame plus white noise, which is the very model that `deconv` assumes.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.data import Frames, Scan
from usrecon_cli.config.schema.cs_deconv import CsDeconvSettings
from usrecon_cli.config.schema.deconv import DeconvSettings
from usrecon_cli.methods import deconv
from usrecon_cli.methods.contract import Plan, Restored, Restorer
from usrecon_cli.methods.cs_deconv.survey import Source, Survey
from usrecon_cli.methods.weights import softening
from usrecon_cli.solvers.iteration import Monitor

# Errors in filled gaps lie within the band, where `deconv` cannot tell them from signal. So its
# weight is at least this times the share of the samples that were dropped.
_GAP_RIDGE = 1e-3


@dataclass(frozen=True, kw_only=True)
class TwoStepPlan(Plan[CsDeconvSettings]):
    """`mu` is the speckle prior's weight, which `deconv` calls `lambda2`."""

    source: Source
    deconvolution: Plan[DeconvSettings]

    def restorer(self) -> Restorer:
        deconvolve = self.deconvolution.restorer()

        def restore(frame: Array, monitor: Monitor) -> Restored:
            recovered = self.source.recover(frame)
            return replace(deconvolve(recovered.unbiased, monitor), before=recovered.frame)

        return restore


def plan_two_step(
    survey: Survey, settings: CsDeconvSettings, spacing: tuple[float, float] | None
) -> TwoStepPlan:
    """Let `deconv` choose its weights from the recovered frames."""
    source = survey.source
    blank = np.zeros(source.sampling.kept.shape, source.dtype)
    frames = Frames.of(np.stack([one.unbiased for one in survey.recovered] or [blank]))
    shared = ("iterations", "tolerance", "normalize", "precision", "sharpness")
    inner = deconv.plan(
        Scan(frames, survey.psf, spacing=spacing),
        DeconvSettings(
            prior="speckle",
            lambda2=settings.mu,
            padding="circular" if settings.padding == "circular" else "symmetric",
            **{key: getattr(settings, key) for key in shared},
        ),
    )
    if source.sampling.transform == "identity" and settings.mu == "auto":
        least = _GAP_RIDGE * (1 - survey.ratio) * softening(settings.sharpness)
        ridge = max(float(inner.settings.lambda2), inner.calibration.stated(least, 2))
        inner = replace(inner, settings=inner.settings.replace(lambda2=ridge))
    found = inner.settings
    return TwoStepPlan(
        settings=settings.resolve(
            mu=found.lambda2, iterations=found.iterations, tolerance=found.tolerance
        ),
        shape=inner.shape,
        spacing=spacing,
        psf=inner.psf,
        source=source,
        deconvolution=inner,
    )
