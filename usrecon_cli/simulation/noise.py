"""White noise, and the seeds that keep each frame's draws apart."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from usrecon_cli.base.arrays import Array, Shape, rms
from usrecon_cli.base.data import Frames
from usrecon_cli.config.schema.common import NoiseSettings


def gaussian(shape: Shape, is_complex: bool, rng: np.random.Generator) -> Array:
    """White Gaussian samples of unit mean power."""
    if is_complex:
        return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
    return rng.standard_normal(shape)


def add_noise(clean: Array, snr_db: float | None, rng: np.random.Generator) -> Array:
    """`clean` plus white Gaussian noise `snr_db` below its mean power; no noise for None."""
    if snr_db is None:
        return clean
    level = rms(clean) * 10 ** (-snr_db / 20)
    return (clean + level * gaussian(clean.shape, np.iscomplexobj(clean), rng)).astype(clean.dtype)


def observe(
    truth: Frames, model: Callable[[Array], Array], shape: Shape, settings: NoiseSettings
) -> Frames:
    """The frames of `shape` that `model` makes of `truth`, with noise, computed when read."""

    def read(index: int) -> Array:
        clean = model(truth[truth.indices.index(index)])
        return add_noise(clean, settings.snr, np.random.default_rng([settings.seed, 1, index]))

    return replace(truth, read=read, shape=shape)
