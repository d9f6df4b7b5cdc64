"""From a frame to grey levels: a B-mode for ultrasound, a linear image for photoacoustics."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.config.schema.pat import PictureSettings
from usrecon_cli.formats.result import Grid
from usrecon_cli.metrics.envelope import envelope
from usrecon_cli.reporting.png import encode_png
from usrecon_cli.reporting.view import panels, resized

Limits = tuple[float, float]
"""The values drawn black and white. A B-mode takes its black from the dynamic range instead."""

_PREVIEW_SIDE = 560
_GAP = 8
_HOT_PIXELS = 16


@dataclass(frozen=True)
class Painter:
    """Draws the frames of one result."""

    grid: Grid
    dynamic_range: float
    modulated: bool = True
    """Whether real frames ride on a carrier. If not, a Hilbert transform would smear them."""
    style: PictureSettings | None = None
    """How `pat` draws, with its automatic choices made."""

    def brightness(self, frame: Array) -> Array:
        """What a picture shows of a frame: its envelope, or the pressure itself."""
        if self.style and self.style.envelope is True:
            axis = int(self.style.depth_axis)
            return np.moveaxis(envelope(np.moveaxis(frame, axis, 0)), 0, axis)
        if self.grid.photoacoustic:
            return np.abs(frame) if self._in_decibels else frame
        return envelope(frame) if self.modulated else np.abs(frame)

    def limits(self, brightness: Array) -> Limits:
        """Limits that a few very bright pixels do not move."""
        values = np.concatenate([panel.flat(brightness).ravel() for panel in panels(self.grid)])
        lit = values[values > 0]
        if not self.grid.photoacoustic:
            return 0.0, min(float(lit.max()), 4 * _quantile(lit, 0.995)) if lit.size else 0.0
        # A small target on an empty field falls outside any quantile, so it is counted instead.
        target = _quantile(lit, max(0.5, 1 - _HOT_PIXELS / lit.size)) if lit.size else 0.0
        return min(0.0, _quantile(values, 0.002)), max(_quantile(values, 0.999), target)

    def grey(self, brightness: Array, limits: Limits) -> list[Array]:
        """An 8-bit image for each panel, still on the result's grid."""
        return [self._levels(panel.flat(brightness), *limits) for panel in panels(self.grid)]

    def picture(self, grey: list[Array]) -> bytes:
        """The PNG of a frame, with its panels side by side."""
        drawn = self._drawn(grey, min(panel.pitch() for panel in panels(self.grid)))
        height = max(len(panel) for panel in drawn)
        padded = [np.pad(p, [(0, height - len(p)), (_GAP, 0)], constant_values=64) for p in drawn]
        return encode_png(np.hstack(padded)[:, _GAP:])

    def preview(self, grey: list[Array]) -> list[bytes]:
        """A small PNG for each panel."""
        pitch = max(max(p.pitch(), max(p.size) / _PREVIEW_SIDE) for p in panels(self.grid))
        return [encode_png(panel) for panel in self._drawn(grey, pitch)]

    @property
    def _in_decibels(self) -> bool:
        return not self.grid.photoacoustic or (self.style is not None and self.style.scale == "db")

    def _drawn(self, grey: list[Array], pitch: float) -> list[Array]:
        return [panel.draw(g, pitch) for panel, g in zip(panels(self.grid), grey, strict=True)]

    def _levels(self, image: Array, black: float, white: float) -> Array:
        if white <= black:
            return np.zeros(image.shape, np.uint8)
        level = ((image - black if black else image) / (white - black)).astype(np.float32)
        if self._in_decibels:
            np.log10(level.clip(1e-37, 1, level), out=level)
            level *= 20 / self.dynamic_range
            level += 1
        level.clip(0, 1, level)
        level *= 255
        return np.rint(level, out=level).astype(np.uint8)


def has_carrier(kernels: Array) -> bool:
    """Whether a PSF oscillates, as a pulse does and a plain blur does not."""
    return bool(abs(kernels.sum(dtype=complex)) < 0.5 * np.abs(kernels).sum(dtype=float))


def traces_preview(traces: Array) -> bytes:
    """A small PNG of (sensor, time), with zero at mid-grey."""
    limit = _quantile(np.abs(traces).ravel(), 0.998) or 1.0
    grey = np.rint(127.5 * (1 + (traces / np.float64(limit)).clip(-1, 1))).astype(np.uint8)
    return encode_png(resized(grey, *(min(side, _PREVIEW_SIDE) for side in grey.shape)))


def widest(limits: Iterable[Limits]) -> Limits:
    """One grey scale that holds all of these."""
    blacks, whites = zip((0.0, 0.0), *limits, strict=True)
    return min(blacks), max(whites)


def _quantile(values: Array, fraction: float) -> float:
    rank = round(fraction * (values.size - 1))
    return float(np.partition(values, rank)[rank])
