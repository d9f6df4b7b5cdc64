"""What every prior offers: its keys, its automatic weight and its term g(Kx)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

from numpy.typing import DTypeLike
from pydantic import BaseModel, ConfigDict

from usrecon_cli.base.arrays import Array, Shape
from usrecon_cli.operators.linear import Operator
from usrecon_cli.priors.evidence import Evidence
from usrecon_cli.priors.penalty import Penalty, Term

Automatic = Literal["auto"] | float


@dataclass(frozen=True)
class Units:
    """The image and the objective as the user's weights see them, over those of the solve."""

    image: float = 1.0
    objective: float = 1.0

    def factor(self, degree: float) -> float:
        """From the user's weight on a term of this degree to the solve's."""
        return self.image**degree / self.objective


class Prior(BaseModel):
    """weight·R(x) = g(Kx), which is added to ½‖Ax − y‖².

    Its fields take the config keys of the same names. One with a description adds such a key.
    """

    model_config = ConfigDict(frozen=True, defer_build=True, arbitrary_types_allowed=True)

    weight: Automatic = "auto"

    exponents: ClassVar[tuple[float, float] | None] = None
    """The range of its field `p`, if it has one."""
    is_reweighted: ClassVar[bool] = False
    """Whether it is a quadratic whose weights follow the data, in place of a fixed term."""

    @property
    def degree(self) -> float:
        """The d for which R(c·x) = cᵈ·R(x)."""
        return 1.0

    @property
    def quadratic_share(self) -> float:
        """The share of the weight that is on a term ½‖x‖², which the papers' letters set apart."""
        return 0.0

    @property
    def offers(self) -> set[str]:
        """What a solver may use. With a `prox` and no `value`, the prox may be any denoiser."""
        if self.is_reweighted:
            return {"variances"}
        return {"value", "prox"} if type(self).operator is Prior.operator else {"value"}

    @property
    def allows_margins(self) -> bool:
        """Whether x may be solved for on a grid that is larger than the image."""
        return not self.is_reweighted

    @property
    def tolerance(self) -> float | None:
        """The change of x at which to stop, if the solver's own does not suit."""
        return None

    def penalty(self) -> Penalty:
        """g, with the weight."""
        raise NotImplementedError

    def operator(self, shape: Shape, dtype: DTypeLike) -> Operator | None:
        """K, unless it is the identity. Several terms are one, with their operators stacked."""
        return None

    def term(self, shape: Shape, dtype: DTypeLike) -> Term:
        return Term(self.penalty(), self.operator(shape, dtype))

    def value(self, x: Array) -> float:
        """weight·R(x)."""
        return self.term(x.shape, x.dtype).value(x)

    def automatic_keys(self, evidence: Evidence) -> dict[str, Any]:
        """What `auto` stands for in each field but the weight."""
        return {}

    def automatic_weight(self, evidence: Evidence, units: Units) -> float:
        """In the user's units."""
        return evidence.lp_weight(self.degree) / units.factor(self.degree)

    def resolved(self, evidence: Evidence, units: Units) -> Self:
        """With no field left at `auto`."""
        prior = self.with_defaults(**self.automatic_keys(evidence))
        return prior.with_defaults(weight=rounded(prior.automatic_weight(evidence, units)))

    def scaled(self, units: Units) -> Self:
        """The same prior, in the units of the solve."""
        return self.replace(weight=float(self.weight) * units.factor(self.degree))

    def replace(self, **values: Any) -> Self:
        return self.model_copy(update=values)

    def with_defaults(self, **values: Any) -> Self:
        """A copy in which each of these fields that is `auto` takes the given value."""
        return self.replace(**{k: v for k, v in values.items() if getattr(self, k, 0) == "auto"})


def rounded(weight: float) -> float:
    """To the four figures that a config shows."""
    return float(f"{weight:.4g}")
