"""The weight of TV: its unit, and its automatic value."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from usrecon_cli.base.arrays import Array, rms
from usrecon_cli.config.schema.pat import PatSettings
from usrecon_cli.methods.pat.models import operator_of, response_of
from usrecon_cli.methods.pat.scanner import Scanner
from usrecon_cli.methods.pat.traces import noise_level, prepare

# The part of the peak of Hᵀp̂ that answers for what each model leaves out.
_MODEL_ERROR = {"kspace": 0.0025, "homogeneous": 0.005}

# And this many deviations of the noise in Hᵀp̂.
_NOISE_DEVIATIONS = 0.4


def weigh(frames: Sequence[Array], scanner: Scanner, settings: PatSettings) -> tuple[float, float]:
    """`tv_weight`, and the λ of the literal objective that a `tv_weight` of 1 stands for."""
    is_auto = settings.tv_weight == "auto"
    if not frames or not (is_auto or settings.normalize):
        return 0.0 if is_auto else float(settings.tv_weight), 1.0
    operator, gain = operator_of(scanner, settings), response_of(settings)[1]
    prepared = (prepare(frame, scanner, settings) for frame in frames)
    peak = max(float(np.abs(operator.adjoint(y)).max()) * scale for y, scale in prepared) or 1.0
    unit = peak * gain if settings.normalize else 1.0
    if not is_auto:
        return float(settings.tv_weight), unit
    white = np.random.default_rng(0).standard_normal(operator.out_shape)
    noise = float(np.median([noise_level(frame) for frame in frames])) * rms(
        operator.adjoint(white)
    )
    weight = (_MODEL_ERROR[scanner.model] * peak + _NOISE_DEVIATIONS * noise) * gain
    return float(f"{weight / unit:.2g}"), unit
