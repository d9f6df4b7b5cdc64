"""Total variation: an image of flat regions."""

from __future__ import annotations

from numpy.typing import DTypeLike

from usrecon_cli.base.arrays import Shape
from usrecon_cli.operators.differences import Differences
from usrecon_cli.priors.gtv import GroupPenalty
from usrecon_cli.priors.prior import Prior


class TV(Prior):
    """Σ|∇x|, isotropic, with circular differences."""

    def penalty(self) -> GroupPenalty:
        return GroupPenalty(float(self.weight), 1.0)

    def operator(self, shape: Shape, dtype: DTypeLike) -> Differences:
        return Differences(shape, dtype)
