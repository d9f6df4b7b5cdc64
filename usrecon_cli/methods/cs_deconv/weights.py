"""Automatic weights for the papers' objective, from the measurements alone. All are scaled.

Times μ, the objective is ½‖y − ΦHx‖² + μ‖ΨᵀHx‖₁ + μα·prior(x). The two products are chosen to
suit the noise, as in a log posterior.
"""

from __future__ import annotations

import math

import numpy as np

from usrecon_cli.base.arrays import rms, scaled
from usrecon_cli.base.errors import InputError
from usrecon_cli.config.schema.cs_deconv import CsDeconvSettings
from usrecon_cli.methods.cs_deconv.model import Model
from usrecon_cli.methods.cs_deconv.objective import Objective, usual_beta
from usrecon_cli.methods.cs_deconv.options import LINEARISED
from usrecon_cli.methods.cs_deconv.survey import Survey
from usrecon_cli.methods.weights import Evidence, softening
from usrecon_cli.operators.convolution import CircularConvolution
from usrecon_cli.operators.linear import squared_norm
from usrecon_cli.solvers.compressive.linearised import NORM_MARGIN

# The least noise, against the signal, that gtv assumes: with an exact PSF, and with an estimated
# one, whose errors act as noise.
_LEAST_NOISE = 1e-3
_LEAST_NOISE_OF_ESTIMATE = 0.1

# The share of the regularisation left to the wavelet term, which dims weak echoes and blunts edges.
_WAVELET_SHARE = {"lp": 0.1, "gtv": 0.03}

# A gtv solve that fits well leaves about this share of the noise's rms as its residual.
_RESIDUAL_SHARE = 0.88

# The error power that the first step of `sequential` leaves for the second, at a ratio of one
# half. Speckle is far less sparse in wavelets than the images that suit gtv.
_FIRST_STEP_ERROR = {"lp": 0.2, "gtv": 0.001}


def with_weights(
    settings: CsDeconvSettings, noise: float, spread: float, ratio: float
) -> CsDeconvSettings:
    """Resolve α, μ and β, given the rms of the noise in a measurement and the rms spread of x."""
    p, variance, soft = float(settings.p), noise**2, softening(settings.sharpness)
    if settings.prior == "gtv":
        wavelet, prior = 1 / spread, spread**-p
    else:  # the generalised Gaussian with this variance
        wavelet, prior = 1.0, (spread**2 * math.gamma(1 / p) / math.gamma(3 / p)) ** (-p / 2)
    if settings.solver == "sequential":
        error = variance + _FIRST_STEP_ERROR[settings.prior] * (1 - ratio) / ratio
        settings = settings.resolve(alpha=2 * error * prior * soft, mu=variance * wavelet)
    else:
        share = _WAVELET_SHARE[settings.prior]
        settings = settings.resolve(alpha=prior / (share * wavelet))
        # Whatever α is, the two priors pull as hard together.
        pull = 1 / wavelet + float(settings.alpha) / prior
        settings = settings.resolve(mu=(1 + share) * variance * soft / pull)
    return settings.resolve(beta=usual_beta(settings, spread))


def lp_noise(evidence: Evidence, ratio: float) -> float:
    """The rms noise in a measurement. Recovered frames hold 1/`ratio` times its power."""
    return math.sqrt(ratio * evidence.ridge * evidence.trf_variance)


def gtv_noise(survey: Survey, model: Model, spread: float) -> float:
    """The rms noise: the recovery's error, or less if short gtv solves fit more closely.

    Sharp edges defeat the Gaussian model of the recovery, so its error can only be too high.
    """
    if not survey.recovered:
        return 1.0
    first, dtype = survey.recovered[0], survey.source.dtype
    y, frame = (scaled(a, 1 / survey.unit, dtype) for a in (survey.measurements[0], first.frame))
    least = _LEAST_NOISE_OF_ESTIMATE if survey.psf.estimated else _LEAST_NOISE
    # With every sample kept there is nothing to recover, and no error: come down from above.
    noise, x = max(first.error / survey.unit or 0.3, least), model.first_guess(frame)
    trial = CsDeconvSettings(
        prior="gtv", p=0.8, differences="gradient", wavelet="haar", levels=3, solver="split",
        adapt=False, iterations=50, tolerance=0,
    )  # fmt: skip
    for _ in range(6):
        weighted = with_weights(trial, noise, spread, survey.ratio)
        x = Objective(model, weighted, spread).solve(y, x).x
        found = rms(y - model.sampler.forward(model.blur.forward(x))) / _RESIDUAL_SHARE
        noise, before = min(noise, max(found, least)), noise
        if noise > 0.8 * before:
            break
    return noise


def spread_of(survey: Survey, model: Model, prior: str) -> float:
    """The rms variation of x: the frame's for gtv, else that of a white x which explains y."""
    if prior == "gtv" and survey.recovered:
        frame = survey.recovered[0].frame / np.float64(survey.unit)
        return max(rms(frame - frame.mean()), 0.01)
    return 1 / math.sqrt(float(model.power.mean()))


def with_step(settings: CsDeconvSettings, model: Model, factor: float) -> CsDeconvSettings:
    """Resolve γ, or refuse one that would diverge. `factor` is the scaled γ over the key's."""
    if settings.solver not in LINEARISED:
        return settings
    exact = isinstance(model.blur, CircularConvolution)
    longest = 1.0 if exact else 1 / (NORM_MARGIN * squared_norm(model.blur))
    settings = settings.resolve(gamma=longest)
    if settings.prior == "lp" and settings.p != 2 and float(settings.gamma) > 1.01 * longest:
        raise InputError(
            f"gamma is {float(settings.gamma) / factor:g}, above 1/‖H‖² = {longest / factor:.3g}",
            "lower it, or leave it at auto",
        )
    return settings
