"""How well two regions of a linear envelope can be told apart. Each gives None where undefined."""

from __future__ import annotations

import math

import numpy as np

from usrecon_cli.base.arrays import Array

_BINS = 100


def cnr(target: Array, background: Array) -> float | None:
    """|μ₁ − μ₂| / sqrt(σ₁² + σ₂²)."""
    spread = math.hypot(target.std(), background.std())
    return abs(float(target.mean() - background.mean())) / spread if spread > 0 else None


def gcnr(target: Array, background: Array) -> float | None:
    """One minus the overlap of the two histograms, on 100 equal bins across both regions."""
    low, high = min(target.min(), background.min()), max(target.max(), background.max())
    if low == high:
        return None
    shares = [
        np.histogram((region - low) / (high - low), _BINS, (0, 1))[0] / region.size
        for region in (target, background)
    ]
    return 1 - float(np.minimum(*shares).sum())


def contrast(target: Array, background: Array) -> float | None:
    """20·log₁₀(μ₁ / μ₂), in dB."""
    means = float(target.mean()), float(background.mean())
    return 20 * math.log10(means[0] / means[1]) if min(means) > 0 else None


def speckle_snr(region: Array) -> float | None:
    """μ / σ, which is 1.91 for fully developed speckle."""
    return float(region.mean() / region.std()) if region.std() > 0 else None
