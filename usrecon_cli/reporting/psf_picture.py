"""A picture of PSF prototypes."""

from __future__ import annotations

import numpy as np
from PIL import Image, ImageDraw

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.psf import Psf
from usrecon_cli.formats.result import Grid
from usrecon_cli.metrics.envelope import envelope
from usrecon_cli.reporting.picture import has_carrier
from usrecon_cli.reporting.png import encode_png

_MOST = 12
_SIDE = 140
_MARGIN = 6
_CAPTION = 16
_RANGE_DB = 40


def psf_picture(psf: Psf, grid: Grid) -> bytes:
    """A PNG with a column a prototype: its real part above, its envelope over 40 dB below."""
    shown = np.unique(np.linspace(0, len(psf.kernels) - 1, _MOST).round().astype(int))
    extent = np.multiply(psf.kernels.shape[1:], grid.spacing or 1.0)
    height, width = (max(8, round(side)) for side in _SIDE * extent / extent.max())
    column = max(width, 96) + _MARGIN
    size = (len(shown) * column + _MARGIN, _CAPTION + 2 * (height + _MARGIN))
    sheet = Image.new("L", size, 255)
    for place, number in enumerate(shown):
        left = _MARGIN + place * column
        ImageDraw.Draw(sheet).text((left, 2), _caption(psf, number, grid), fill=0)
        for line, levels in enumerate(_views(psf.kernels[number])):
            tile = Image.fromarray(np.rint(255 * levels).astype(np.uint8))
            tile = tile.resize((width, height), Image.Resampling.NEAREST)
            sheet.paste(tile, (left, _CAPTION + line * (height + _MARGIN)))
    return encode_png(np.asarray(sheet))


def _views(kernel: Array) -> tuple[Array, Array]:
    kernel = kernel / np.abs(kernel).max()
    modulus = envelope(kernel) if has_carrier(kernel) else np.abs(kernel)
    decibels = 20 * np.log10((modulus / modulus.max()).clip(10 ** (-_RANGE_DB / 20)))
    return 0.5 + kernel.real / 2, (1 + decibels / _RANGE_DB).clip(0, 1)


def _caption(psf: Psf, number: int, grid: Grid) -> str:
    if len(psf.kernels) == 1:
        return "all depths"
    row = psf.rows_in(grid.shape[0])[number]
    if not grid.spacing:
        return f"row {row}"
    depth = row * grid.spacing[0] + (grid.origin[0] if grid.origin else 0.0)
    return f"row {row}, {depth * 1e3:.1f} mm"
