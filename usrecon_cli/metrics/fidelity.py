"""How close an image is to the truth. Each gives None where it is undefined."""

from __future__ import annotations

import math

import numpy as np

from usrecon_cli.base.arrays import Array, rms

_SSIM_WINDOW = 11


def psnr(image: Array, truth: Array) -> float | None:
    """10·log₁₀(max|truth|² / MSE)."""
    return _decibels(float(np.abs(truth).max()), _error(image, truth))


def nrmse(image: Array, truth: Array) -> float | None:
    """‖image − truth‖ / ‖truth‖."""
    return _error(image, truth) / rms(truth) if truth.any() else None


def isnr(image: Array, before: Array, truth: Array) -> float | None:
    """10·log₁₀(‖truth − before‖² / ‖truth − image‖²)."""
    return _decibels(_error(before, truth), _error(image, truth))


def ssim(image: Array, truth: Array) -> float | None:
    """Wang's index, with a Gaussian window of σ 1.5, both images over max|truth|, and range 1."""
    from skimage.metrics import structural_similarity

    if np.iscomplexobj(image) or np.iscomplexobj(truth):
        image, truth = np.abs(image), np.abs(truth)
    peak = np.float64(np.abs(truth).max())
    if peak == 0 or min(truth.shape) < _SSIM_WINDOW:
        return None
    with np.errstate(all="ignore"):  # an image in quite other units overflows
        index = structural_similarity(
            image / peak,
            truth / peak,
            data_range=1.0,
            gaussian_weights=True,
            sigma=1.5,
            use_sample_covariance=False,
        )
    return float(index) if np.isfinite(index) else None


def _error(image: Array, truth: Array) -> float:
    return rms(np.subtract(image, truth, dtype=np.result_type(image, truth, np.float64)))


def _decibels(amplitude: float, reference: float) -> float | None:
    return 20 * math.log10(amplitude / reference) if amplitude > 0 and reference > 0 else None
