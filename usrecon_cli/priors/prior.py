"""What a solver needs of a prior."""

from __future__ import annotations

from abc import ABC, abstractmethod

from usrecon_cli.base.arrays import Array


class Prior(ABC):
    """A penalty g(x), weights included."""

    convexity: float = 0.0
    """The modulus of strong convexity, which ACGM turns into linear convergence."""
    separable: bool = False
    """Whether it acts on each sample alone, so that `prox` may be given any piece of an image."""

    @abstractmethod
    def value(self, x: Array) -> float:
        """g(x)."""

    @abstractmethod
    def prox(self, v: Array, step: float, out: Array) -> Array:
        """Fill and return `out` = argmin step·g(x) + ½‖x − v‖². `out` must not overlap `v`."""
