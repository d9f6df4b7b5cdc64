"""Automatic weights, from the data and the PSF alone.

If the TRF is white with variance s and the noise has variance n, the best ridge weight is n/s.
Both come from the block spectra of the frames: s from the band that the PSF passes, and n by
maximising Whittle's likelihood (the evidence, frequency by frequency). Power that the PSF cannot
explain counts as noise, so a wrong PSF earns a heavier weight.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.psf import Psf
from usrecon_cli.methods.psf.response import autocorrelation, kernel_at, power_spectrum
from usrecon_cli.methods.spectra import Spectra, measure_spectra
from usrecon_cli.metrics.envelope import envelope
from usrecon_cli.operators.decimation import Factors

# An estimated PSF matches the spectrum by construction, so the evidence cannot see its errors:
# its phase, and clutter taken for signal. They lie about 20 dB below the signal.
ESTIMATE_FLOOR = 1e-2
# A model that takes its padding literally turns any mismatch at the border into ripples, which
# grow as the weight falls.
PADDED_FLOOR = 1e-3
# Below this, single precision cannot tell the weight from zero.
_LEAST_RIDGE = 2e-6
_RIDGES = np.geomspace(_LEAST_RIDGE, 10, 68)


@dataclass(frozen=True)
class Evidence:
    """What the frames say about the TRF and the noise, for data of unit RMS and a unit operator."""

    rows: Array
    ridges: Array
    """The noise variance over the TRF's, at each of `rows` of the result."""
    trf_variance: float
    """Of a white TRF that would give the data's power."""
    restored_share: float
    """The share of that variance which the best ridge solution holds."""
    sparsity: float
    """From 0 for speckle to 1 for isolated points."""
    exact: bool
    """Whether the PSF is known, and the data bear it out."""

    @property
    def ridge(self) -> float:
        """The ridge weight for the whole frame."""
        return float(np.exp(np.log(self.ridges).mean()))

    @property
    def typical(self) -> float:
        """The RMS of the best ridge solution."""
        return float(np.sqrt(self.trf_variance * self.restored_share))

    @property
    def p(self) -> float:
        """The exponent that suits the frames, among those whose prox has a closed form."""
        return (2.0, 1.5, 4 / 3, 1.0)[int(np.digitize(self.sparsity, (0.45, 0.8, 0.93)))]

    def profile(self, height: int) -> Array:
        """The ridge weight of each row over `ridge`."""
        return np.exp(np.interp(np.arange(height), self.rows, np.log(self.ridges / self.ridge)))

    def lp_weight(self, p: float, ridge: float) -> float:
        """The weight of ‖x‖ₚᵖ that pulls on a typical sample as hard as ½·ridge·‖x‖² does.

        Among isolated points it is at least the pull that keeps noise from becoming a point.
        """
        against_noise = 3 * np.sqrt(ridge) * (self.sparsity**4 * (2 - p))
        return float(max(ridge * self.typical, against_noise) / (p * self.typical ** (p - 1)))


def softening(sharpness: float) -> float:
    """The factor on every automatic weight: each step of `sharpness` is a factor of three."""
    return 3.0**-sharpness


def weigh(frames: list[Array], psf: Psf, factors: Factors = (1, 1), floor: float = 0.0) -> Evidence:
    """The evidence of `frames` under a `normalised` PSF on a grid `factors` times as fine.

    No ridge weight is below `floor`.
    """
    energy = float(np.mean(np.sum(np.abs(psf.kernels) ** 2, axis=(1, 2))))
    spectra = measure_spectra(frames, zones=8) if frames else None
    if spectra is None or not spectra.zones:  # blank frames come out blank with any weight
        return Evidence(np.zeros(1), np.full(1, ESTIMATE_FLOOR), 1 / energy, 1.0, 0.0, False)
    rows = np.array([zone.row * factors[0] for zone in spectra.zones])
    models = [_expected(autocorrelation(kernel_at(psf, row), factors), spectra) for row in rows]
    ridges = np.array([_best_ridge(z.power, m) for z, m in zip(spectra.zones, models, strict=True)])
    doubt = ESTIMATE_FLOOR if psf.estimated else _misfit(spectra, models, ridges)
    ridges = np.maximum(ridges, max(floor, doubt, _interpolation_error(psf)))
    share = np.mean([np.mean(m / (m + ridge)) for m, ridge in zip(models, ridges, strict=True)])
    return Evidence(
        rows,
        ridges,
        trf_variance=1 / (energy + float(np.median(ridges))),
        restored_share=float(share / np.prod(factors)),
        sparsity=_sparsity(frames[0]),
        exact=doubt < ESTIMATE_FLOOR,
    )


def _misfit(spectra: Spectra, models: list[Array], ridges: Array) -> float:
    """The squared relative error of the PSF's magnitude within its band, where that is beyond
    doubt; at most that of an estimate."""
    scatter, chance, bins = [], [], 0
    for zone, model, ridge in zip(spectra.zones, models, ridges, strict=True):
        band = model >= 0.03 * model.max()
        ratio = zone.power[band] / (model[band] + ridge)
        scatter.append(np.var(ratio / (ratio.mean() + 1e-12)))
        chance.append(1.4 / zone.blocks)  # overlapping blocks are not quite independent
        bins += int(band.sum())
    excess = np.median(np.subtract(scatter, np.multiply(chance, 1 + 5 * np.sqrt(32 / bins))))
    return float(np.clip(excess / 4, 0, ESTIMATE_FLOOR))


def _interpolation_error(psf: Psf) -> float:
    """The squared error, at its worst frequency, of taking the PSF as linear between prototypes."""
    if len(psf.kernels) < 3:
        return 0.0
    # The mean squared error of linear interpolation is the squared second difference over 120.
    bends = np.abs(np.fft.fft2(np.diff(psf.kernels, 2, axis=0))) ** 2 / 120
    return min(float(np.median(bends.max(axis=(1, 2)))), ESTIMATE_FLOOR)


def _expected(covariance: Array, spectra: Spectra) -> Array:
    """The mean periodogram of a windowed block of unit white scatterers, leakage included."""
    taper = autocorrelation(spectra.window / np.linalg.norm(spectra.window))
    reach = np.minimum(taper.shape, covariance.shape) // 2
    parts = [
        lags[
            tuple(slice(n // 2 - r, n // 2 + r + 1) for n, r in zip(lags.shape, reach, strict=True))
        ]
        for lags in (taper, covariance)
    ]
    return power_spectrum(parts[0] * parts[1], spectra.window.shape)


def _best_ridge(power: Array, model: Array) -> float:
    """The n/s that makes `power` most likely as s·model + n."""
    # Frequencies with about the same model power count as one.
    levels = np.log(np.maximum(model, 0.1 * _LEAST_RIDGE)).ravel()
    groups = ((levels - levels.min()) * 4).astype(int)
    counts = np.bincount(groups)
    used = counts > 0
    power, model = (np.bincount(groups, v.ravel())[used] / counts[used] for v in (power, model))
    counts = counts[used]
    shapes = model + _RIDGES[:, None]
    band = counts * (model >= 0.1 * model.max())
    fitted = shapes * ((power @ band + 1e-12) / (shapes @ band))[:, None]
    return float(_RIDGES[np.argmin((np.log(fitted) + power / fitted) @ counts)])


def _sparsity(frame: Array) -> float:
    """How far the median power falls short of what speckle of the same mean would have.

    The mean leaves out the brightest half percent, so that a few wires in tissue do not count.
    """
    size = envelope(frame)
    shares = []
    for band in np.array_split(size / size.max(), min(4, len(size))):
        power = np.square(band[band > 0], dtype=np.float64)
        if power.size:
            median, top = np.percentile(power, [50, 99.5])
            shares.append(median / np.minimum(power, top).mean() / np.log(2))
    return float(np.clip(1 - np.median(shares), 0, 1))
