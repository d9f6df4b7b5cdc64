"""Total variation: an image of flat regions."""

from __future__ import annotations

from numpy.typing import DTypeLike

from usrecon_cli.base.arrays import Shape
from usrecon_cli.operators.differences import Differences
from usrecon_cli.priors.gtv import GroupPenalty
from usrecon_cli.priors.penalty import Term
from usrecon_cli.priors.prior import Prior


class TV(Prior):
    """Σ|∇x|, isotropic, with circular differences."""

    def terms(self, shape: Shape, dtype: DTypeLike) -> list[Term]:
        return [Term(GroupPenalty(float(self.weight), 1.0), Differences(shape, dtype))]
