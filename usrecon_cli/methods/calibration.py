"""The scaled problem that every solve runs on, and the way back to the file's units.

The data are divided by their RMS and the operator by its norm, so single precision serves any
amplitude. With `normalize: false` the weights are converted instead of the meaning: the minimiser
and the reported objective are then those of the problem as stored.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from usrecon_cli.base.arrays import Array, rms, scaled, working_dtype
from usrecon_cli.base.psf import Psf
from usrecon_cli.config.schema.common import MethodSettings
from usrecon_cli.methods.contract import in_units
from usrecon_cli.methods.psf.response import normalised
from usrecon_cli.operators.decimation import Factors
from usrecon_cli.solvers.iteration import Solution


@dataclass(frozen=True)
class Calibration:
    """The scales of ½‖Ax − y‖² + weight·‖x‖ₚᵖ for one file."""

    psf: Psf
    """With a gain of one, and with its rows."""
    gain: float
    unit: float
    """The RMS of the data."""
    dtype: np.dtype
    literal: bool

    @classmethod
    def of(
        cls,
        sample: list[Array],
        psf: Psf,
        height: int,
        is_complex: bool,
        settings: MethodSettings,
        factors: Factors = (1, 1),
    ) -> Calibration:
        """For results of `height` rows, from a sample of the frames that are not blank."""
        unit = rms(np.array([rms(frame) for frame in sample])) if sample else 1.0
        dtype = working_dtype(settings.precision, is_complex)
        return cls(*normalised(psf, height, factors), unit, dtype, not settings.normalize)

    def data(self, frame: Array) -> Array:
        """A frame, scaled."""
        return scaled(frame, 1 / self.unit, self.dtype)

    def inner(self, weight: object, p: float) -> float:
        """A weight from the settings, on a term of degree `p`, as the scaled problem needs it."""
        assert isinstance(weight, int | float), "the plan resolves every weight in use"
        return weight * self._factor(p)

    def stated(self, weight: float, p: float) -> float:
        """A weight of the scaled problem as the settings give it, to four figures."""
        return float(f"{weight / self._factor(p):.4g}")

    def solution(self, solution: Solution) -> Solution:
        """A solution of the scaled problem, in the file's units."""
        return in_units(solution, self.unit / self.gain, self.unit**2 if self.literal else 1.0)

    def _factor(self, p: float) -> float:
        return self.unit ** (p - 2) / self.gain**p if self.literal else 1.0
