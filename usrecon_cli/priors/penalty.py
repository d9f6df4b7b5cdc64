"""What a solver sees of a prior: a term g(Kx), where g has a value and a proximal map."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.errors import InputError
from usrecon_cli.operators.linear import Operator


class Penalty(ABC):
    """A function g of one array, its weight included."""

    convexity: float = 0.0
    """The modulus of strong convexity, which ACGM turns into linear convergence."""
    is_convex: bool = True
    is_quadratic: bool = False
    """Whether it is ½·convexity·‖x‖², which a linear solve can take in."""
    separable: bool = False
    """Whether it acts on each sample alone, so that `prox` may be given any piece of an image."""

    @abstractmethod
    def value(self, x: Array) -> float:
        """g(x)."""

    @abstractmethod
    def prox(self, v: Array, step: float, out: Array) -> Array:
        """Fill and return `out` = argmin step·g(x) + ½‖x − v‖². `out` must not overlap `v`."""

    def curvatures(self, x: Array, floor: float, out: Array) -> Array:
        """The weights c for which ½Σc|x|² touches g from above at `x`. Few solvers need them.

        Moduli below `floor` count as `floor`, since the weight of a zero may be infinite.
        """
        raise InputError("admm and icd cannot solve this prior", "set solver: split")


@dataclass(frozen=True)
class Term:
    """g(Kx). The operator K is the identity if None."""

    penalty: Penalty
    operator: Operator | None = None

    def argument(self, x: Array, out: Array | None = None) -> Array:
        """Kx, in `out` or a new array."""
        if self.operator:
            return self.operator.forward(x, out)
        out = np.empty_like(x) if out is None else out
        out[...] = x
        return out

    def value(self, x: Array) -> float:
        return self.penalty.value(self.argument(x))
