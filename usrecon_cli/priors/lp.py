"""The lp prior: a generalised Gaussian TRF, which is the sparser the lower p is."""

from __future__ import annotations

from typing import Any

from usrecon_cli.priors.evidence import Evidence
from usrecon_cli.priors.prior import Automatic, Prior
from usrecon_cli.priors.shrinkage import PowerPenalty


class Lp(Prior):
    """‖x‖ₚᵖ, on the modulus."""

    p: Automatic = "auto"
    exponents = (1.0, 2.0)

    def automatic_keys(self, evidence: Evidence) -> dict[str, Any]:
        return {"p": evidence.p}

    @property
    def degree(self) -> float:
        return float(self.p)

    def penalty(self) -> PowerPenalty:
        return PowerPenalty(float(self.weight), p=self.degree)
