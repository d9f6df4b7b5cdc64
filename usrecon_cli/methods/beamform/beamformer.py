"""A beamformer with every choice made."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from usrecon_cli.base.arrays import Array, complex_dtype
from usrecon_cli.base.channels import Acquisition, PixelGrid
from usrecon_cli.operators.channels.das import KEPT_BYTES, DelayAndSum

_ROUNDING = 1e-3
"""Of a pixel: an end that falls this little short of one still includes it."""


@dataclass(frozen=True)
class Beamformer:
    """Plain data, so that it can be sent to other processes."""

    acquisition: Acquisition
    """With the sound speed and the centre frequency in use."""
    samples: int
    keys: Any
    """A `Beamforming` in which nothing is `auto`."""
    precision: str

    @property
    def wavelength(self) -> float:
        return self.acquisition.sound_speed / self.keys.center_frequency

    @property
    def grid(self) -> PixelGrid:
        spans, spacing = (self.keys.depth, self.keys.lateral), self.keys.spacing
        rows, columns = (
            math.floor((last - first) / step + _ROUNDING) + 1
            for (first, last), step in zip(spans, spacing, strict=True)
        )
        return PixelGrid((spans[0][0], spans[1][0]), spacing, (rows, columns))

    @property
    def memory(self) -> int:
        """About how many bytes one frame needs."""
        transmits, elements = self.acquisition.delays.shape
        pixels = math.prod(self.grid.shape)
        knots = pixels // max(1, int(self.wavelength / self.keys.spacing[0]))
        traces = 16 * (transmits + 4) * elements * self.samples
        taps = min(KEPT_BYTES, 16 * transmits * elements * pixels)
        return 96 * pixels + 8 * transmits * knots + traces + taps

    def operator(self, dtype: DTypeLike) -> DelayAndSum:
        keys = self.keys
        return DelayAndSum(
            self.acquisition, self.samples, self.grid, keys.band, keys.f_number, keys.window, dtype
        )

    def build(self) -> Callable[[Array], Array]:
        """The function from a frame of traces to RF, or to IQ with its carrier in depth removed."""
        dtype = complex_dtype(self.precision)
        operator = self.operator(dtype)
        carrier = np.exp(-4j * np.pi * self.grid.depths / self.wavelength).astype(dtype)

        def form(traces: Array) -> Array:
            image = operator.analytic(self.centred(traces))
            return image.real.copy() if self.keys.signal == "rf" else image * carrier[:, None]

        return form

    def centred(self, traces: Array) -> Array:
        """Traces without a converter's offset, which would ring at the ends of the record."""
        is_offset = traces.real.min() >= 0 and traces.any()
        return traces - traces.mean(axis=2, keepdims=True) if is_offset else traces
