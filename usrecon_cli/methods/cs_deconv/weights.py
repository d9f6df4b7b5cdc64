"""Automatic weights for the papers' objective, from the measurements alone. All are scaled."""

from __future__ import annotations

import math

from usrecon_cli.base.arrays import Array, rms
from usrecon_cli.base.errors import InputError
from usrecon_cli.config.schema.cs_deconv import CsDeconvSettings
from usrecon_cli.methods.cs_deconv.model import Model
from usrecon_cli.methods.cs_deconv.objective import Objective, usual_beta
from usrecon_cli.operators.convolution import CircularConvolution
from usrecon_cli.operators.linear import squared_norm
from usrecon_cli.solvers.compressive.linearised import NORM_MARGIN

# The least noise, against the signal, that the weights assume: with an exact PSF, and with an
# estimated one, whose errors act as noise.
_LEAST_NOISE = {False: 1e-3, True: 0.1}

# The share of the regularisation that gtv leaves to the wavelet term, which blunts edges.
_WAVELET_SHARE = 0.03

# A gtv solve that fits well leaves about this share of the noise's rms as its residual.
_RESIDUAL_SHARE = 0.88


def spread_of(model: Model, frame: Array, prior: str) -> float:
    """The rms variation of x: that of the frame for gtv, else that of white x which explains y."""
    if prior == "gtv":
        return max(rms(frame - frame.mean()), 0.01)
    return 1 / math.sqrt(float(model.power.mean()))


def assumed_noise(error: float, is_estimated: bool) -> float:
    """The noise to regularise against, given the error with which measurements are predicted."""
    return max(error, _LEAST_NOISE[is_estimated])


def with_weights(settings: CsDeconvSettings, noise: float, spread: float) -> CsDeconvSettings:
    """Resolve α, μ and β so that the objective is the negative log posterior, more or less."""
    p, variance = float(settings.p), noise**2 * 4.0**-settings.sharpness
    if settings.prior == "gtv":
        level = spread ** (1 - p)  # the α at which the two priors weigh alike
        alpha, mu = level / _WAVELET_SHARE, _WAVELET_SHARE * variance / spread
    else:
        level = (spread * math.sqrt(math.gamma(1 / p) / math.gamma(3 / p))) ** -p
        alpha, mu = level, variance
    if settings.solver == "sequential":
        # Each step has one prior, and the second must also hold down the errors of the first.
        settings = settings.resolve(alpha=2 * alpha * mu * max(1.0, 0.01 / noise**2), mu=variance)
    else:
        settings = settings.resolve(alpha=alpha)
        settings = settings.resolve(mu=mu * (alpha + level) / (float(settings.alpha) + level))
    return settings.resolve(beta=usual_beta(settings, spread))


def refined_noise(
    model: Model, settings: CsDeconvSettings, y: Array, x0: Array, noise: float, spread: float
) -> float:
    """A lower `noise`, if short gtv solves fit the measurements more closely than it allows.

    Sharp edges defeat the Gaussian model that gave the first figure, so it can only be too high.
    """
    trial = settings.replace(
        alpha="auto", mu="auto", beta="auto", solver="split", wavelet="haar", levels=3,
        differences="gradient", p=0.8, sharpness=0.0, iterations=50, tolerance=0.0,
    )  # fmt: skip
    for _ in range(5):
        x0 = Objective(model, with_weights(trial, noise, spread), spread).solve(y, x0).x
        found = rms(y - model.sampler.forward(model.blur.forward(x0))) / _RESIDUAL_SHARE
        noise, before = min(noise, assumed_noise(found, False)), noise
        if noise > 0.8 * before:
            break
    return noise


def with_step(settings: CsDeconvSettings, model: Model, factor: float) -> CsDeconvSettings:
    """Resolve γ, or refuse one that would diverge. `factor` is the scaled γ over the key's."""
    if settings.solver not in ("admm", "icd"):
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
