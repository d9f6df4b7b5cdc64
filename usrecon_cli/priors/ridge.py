"""The ridge, or Tikhonov's prior: a white Gaussian TRF. Its result is linear in the data."""

from __future__ import annotations

from usrecon_cli.priors.evidence import Evidence
from usrecon_cli.priors.prior import Prior, Units
from usrecon_cli.priors.shrinkage import PowerPenalty


class Ridge(Prior):
    """½‖x‖²."""

    @property
    def degree(self) -> float:
        return 2.0

    @property
    def quadratic_share(self) -> float:
        return 1.0

    def automatic_weight(self, evidence: Evidence, units: Units) -> float:
        return evidence.ridge / units.factor(2)

    def penalty(self) -> PowerPenalty:
        return PowerPenalty(0.0, float(self.weight))
