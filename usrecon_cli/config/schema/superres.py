"""The keys of `superres`."""

from __future__ import annotations

from typing import Annotated, Literal

from usrecon_cli.config.schema.common import UltrasoundSettings
from usrecon_cli.config.schema.fields import AnyCase, Auto, Exponent, Pair, Positive, key
from usrecon_cli.config.schema.probe import ScanSimulationSettings


class SuperresSettings(UltrasoundSettings):
    """Minimise ½‖y − SHx‖² + τ‖x‖ₚᵖ, or use the TV or the speckle prior."""

    factors: Pair = key((2, 2), "How many times finer, along depth and across.")
    prior: Annotated[Literal["auto", "lp", "tv", "speckle"], AnyCase] = key(
        "auto", "auto is speckle, unless a weight, p, a solver or normalize: false is given."
    )
    p: Auto | Exponent = key("auto", "The exponent of the lp prior, from 1 to 2.")
    tau: Auto | Positive = key("auto", "The weight of the prior.")
    mu: Auto | Positive = key("auto", "The ADMM penalty. It changes the speed, not the minimum.")
    adapt: Auto | bool = key(
        "auto", "Whether the penalty adapts while solving. auto is true, unless mu is given."
    )
    solver: Annotated[Literal["auto", "fast", "classical", "cg"], AnyCase] = key(
        "auto",
        "fast treats blur and decimation together; classical splits them; cg is for speckle.",
    )


class SimulateSuperresSettings(ScanSimulationSettings, SuperresSettings):
    """The keys of `simulate superres`."""
