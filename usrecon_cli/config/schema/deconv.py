"""The keys of `deconv`."""

from __future__ import annotations

from typing import Annotated, Literal

from usrecon_cli.config.schema.common import UltrasoundSettings
from usrecon_cli.config.schema.fields import AnyCase, Auto, Exponent, NonNegative, key
from usrecon_cli.config.schema.probe import ScanSimulationSettings


class DeconvSettings(UltrasoundSettings):
    """Minimise ½‖HPx − y‖² + λ₁‖x‖ₚᵖ + ½λ₂‖x‖², or use the speckle prior."""

    prior: Annotated[Literal["auto", "elastic-net", "speckle"], AnyCase] = key(
        "auto", "auto is speckle, unless a weight, p, a solver or normalize: false is given."
    )
    lambda1: Auto | NonNegative = key("auto", "The weight of the lp term (elastic-net).")
    lambda2: Auto | NonNegative = key("auto", "The weight of the quadratic term (either prior).")
    p: Auto | Exponent = key(1.0, "The exponent of the lp term, from 1 to 2.")
    solver: Annotated[Literal["auto", "acgm", "fista", "cg"], AnyCase] = key(
        "auto", "acgm and fista solve the elastic net; cg solves the speckle prior."
    )
    padding: Annotated[Literal["symmetric", "reflect", "edge", "zero", "circular"], AnyCase] = key(
        "symmetric", "What the model takes to lie beyond the frame."
    )


class SimulateDeconvSettings(ScanSimulationSettings, DeconvSettings):
    """The keys of `simulate deconv`."""
