"""A point spread function that may vary over the frame."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.errors import InputError


@dataclass(frozen=True)
class Psf:
    """Prototype kernels down the frame. The origin of each is at index `size // 2`."""

    kernels: Array
    """(prototype, row, column)."""
    rows: Array | None = None
    """The increasing frame row of each prototype; None if they are spread evenly."""
    estimated: bool = False
    """Whether usrecon estimated it, in which case automatic weights trust it less."""

    @classmethod
    def of(cls, kernels: Array, rows: Array | None = None, estimated: bool = False) -> Psf:
        """Check one kernel, or several with their rows in any order."""
        kernels = np.asarray(kernels)
        if kernels.dtype.kind not in "iufc" or kernels.ndim not in (2, 3) or not kernels.size:
            raise InputError(
                f"the PSF is {kernels.dtype} of shape {kernels.shape}",
                "give one kernel (rows, columns) or prototypes (k, rows, columns)",
            )
        kernels = kernels.reshape(-1, *kernels.shape[-2:])
        kernels = kernels.astype(np.result_type(kernels.dtype, np.float32))
        if not np.isfinite(kernels).all():
            raise InputError("the PSF holds NaN or infinity", "mend it, or pass --psf estimate")
        if not kernels.any(axis=(1, 2)).all():
            which = "the PSF" if len(kernels) == 1 else "a PSF prototype"
            raise InputError(f"{which} is all zeros", "give a real one, or pass --psf estimate")
        if rows is None:
            return cls(kernels, None, estimated)
        rows = np.ravel(rows)
        whole = rows.dtype.kind in "iuf" and bool(np.all((rows % 1 == 0) & (abs(rows) < 2**31)))
        if not whole or len(rows) != len(kernels) or len(np.unique(rows)) != len(rows):
            raise InputError(
                f"psf_rows does not hold {len(kernels)} different whole numbers",
                "give the row of each prototype, counting from 0",
            )
        order = np.argsort(rows)
        return cls(kernels[order], rows[order].astype(np.int64), estimated)

    @property
    def support(self) -> tuple[int, ...]:
        """The rows and columns of one kernel."""
        return self.kernels.shape[1:]

    def rows_in(self, height: int) -> Array:
        """The row of each prototype in a frame of `height` rows."""
        if self.rows is not None:
            return self.rows
        count = len(self.kernels)
        return (2 * np.arange(count) + 1) * height // (2 * count)
