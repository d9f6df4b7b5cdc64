"""PSFs, from the input itself or from a file of their own."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.data import Psf
from usrecon_cli.base.errors import InputError
from usrecon_cli.formats.contents import Contents, Stored, dimensions, text_of
from usrecon_cli.formats.layout import IMAGE, Layout, arrange
from usrecon_cli.formats.limits import check_size
from usrecon_cli.formats.signal import kernel_carrier_axis

log = logging.getLogger(__name__)


def read_psf(contents: Contents, stored: Stored, beside_transposed: bool = False) -> Psf:
    """One kernel, or prototypes with their rows.

    `beside_transposed` says that the file stores its frames as (lateral, depth), and so may
    store the PSF like that too.
    """
    check_size(stored.label, stored.shape, stored.dtype.itemsize)
    rows = contents.fact(f"{stored.leaf}_rows", stored)
    if rows is None and stored.size and sum(length > 2 for length in stored.shape) > 2:
        rows = contents.fact("psf_rows", stored)
    layout = _layout(stored, contents.frames_last, None if rows is None else np.size(rows))
    kernels = _without_offset(np.stack([layout.read(i) for i in range(layout.count)]), stored)
    estimated = text_of(stored.attributes.get("estimated")).lower() in ("true", "1")
    psf = _upright(Psf.of(kernels, rows, estimated), stored, beside_transposed)
    count, size = len(psf.kernels), dimensions(psf.kernels.shape[1:])
    log.info("%s: read the PSF %s as %d of %s (depth, lateral)", stored.path, stored, count, size)
    return psf


def _layout(stored: Stored, frames_last: bool, rows: int | None) -> Layout:
    """Prototypes lie where the format keeps frames, unless the number of rows says otherwise."""
    usual = arrange(stored, IMAGE, frames_last)
    if len(stored.shape) != 3 or rows == usual.count or usual.is_complex != _is_complex(stored):
        ends_in_rows = len(stored.shape) == 3 and rows == 2 and usual.count == 1
        return Layout(stored, (*IMAGE, "frame"), IMAGE, True) if ends_in_rows else usual
    other = Layout(stored, ("frame", *IMAGE) if frames_last else (*IMAGE, "frame"), IMAGE, True)
    if rows == other.count:
        return other
    is_native = stored.name == "psf" and not frames_last
    if rows is None and not is_native and 1 < 2 * other.count < min(usual.count, stored.shape[1]):
        if usual.count == 1 or other.count == 1:
            return usual
        raise InputError(
            f"{stored} would be {usual.count} prototypes of {dimensions(usual.shape)}, "
            "but they seem to lie along the other end",
            "add psf_rows to the file, with the row of each prototype",
        )
    return usual


def _is_complex(stored: Stored) -> bool:
    return stored.dtype.kind == "c"


def _without_offset(kernels: Array, stored: Stored) -> Array:
    """An unsigned pulse rests at its offset. A Gaussian never dips below where it rests."""
    if stored.dtype.kind != "u" or np.iscomplexobj(kernels):
        return kernels
    rest = np.median(kernels[:, [0, -1]])
    return kernels - rest if rest - kernels.min() > 0.3 * (kernels.max() - rest) else kernels


def _upright(psf: Psf, stored: Stored, beside_transposed: bool) -> Psf:
    axis = kernel_carrier_axis(psf.kernels[len(psf.kernels) // 2])
    if beside_transposed and axis != 0:
        log.log(
            logging.INFO if axis == 1 else logging.WARNING,
            "%s: %s is taken to be (lateral, depth), like the frames; --psf reads one as stored",
            *(stored.path, stored.label),
        )
        return replace(psf, kernels=np.ascontiguousarray(psf.kernels.swapaxes(1, 2)))
    if axis == 1:
        log.warning(
            "%s: the carrier of %s runs along the lateral axis; a PSF is (depth, lateral)",
            *(stored.path, stored.label),
        )
    return psf
