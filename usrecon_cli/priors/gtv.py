"""Generalised total variation: an lp penalty, with p ≤ 1, on an image's differences."""

from __future__ import annotations

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike
from pydantic import Field

from usrecon_cli.base import threads
from usrecon_cli.base.arrays import Array, Shape, real_dtype
from usrecon_cli.base.jit import kernel
from usrecon_cli.operators.differences import Differences
from usrecon_cli.operators.vectors import GRAIN
from usrecon_cli.priors.evidence import Evidence
from usrecon_cli.priors.penalty import Penalty
from usrecon_cli.priors.prior import Automatic, Prior

# Differences that are penalised by their joint length, and the weight of each such group.
_GRADIENT = ((slice(0, 2), 1.0),)
_SEPARATE = tuple((slice(i, i + 1), weight) for i, weight in enumerate((1, 1, 0.5, 0.5, 0.5)))


class GeneralisedTV(Prior):
    """Σ|∇x|ᵖ, of the gradient's length, with circular differences. Below p = 1 it is not convex.

    Chen's form, `separate`, is Σ(|v|ᵖ + |h|ᵖ + ½|vv|ᵖ + ½|hh|ᵖ + ½|hv|ᵖ) instead.
    """

    p: Automatic = "auto"
    differences: Literal["auto", "gradient", "separate"] = Field(
        "auto",
        description="What gtv penalises: the gradient's length, or Chen's five separate first "
        "and second differences. auto is gradient, except in cs-deconv with normalize: false.",
    )
    exponents = (0.0, 1.0)

    def automatic_keys(self, evidence: Evidence) -> dict[str, Any]:
        return {"p": 0.8, "differences": "gradient"}

    @property
    def degree(self) -> float:
        return float(self.p)

    def penalty(self) -> GroupPenalty:
        return GroupPenalty(float(self.weight), self.degree, self.differences == "separate")

    def operator(self, shape: Shape, dtype: DTypeLike) -> Differences:
        return Differences(shape, dtype, order=2 if self.differences == "separate" else 1)


class GroupPenalty(Penalty):
    """weight·Σ|d|ᵖ, for p ≤ 1, of the differences d that `Differences` stacks."""

    def __init__(self, weight: float, p: float, separate: bool = False) -> None:
        self.weight, self.p, self.is_convex = weight, p, p >= 1
        self._groups = _SEPARATE if separate else _GRADIENT

    def value(self, x: Array) -> float:
        return self.weight * sum(
            weight * float(np.sum(_lengths2(x[group]) ** (self.p / 2), dtype=np.float64))
            for group, weight in self._groups
        )

    def prox(self, v: Array, step: float, out: Array) -> Array:
        source, result = _components(v), _components(out)

        def piece(start: int, stop: int) -> None:
            for group, weight in self._groups:
                k = step * self.weight * weight
                _shrink(source[group], result[group], k, float(self.p), start, stop)

        threads.spread_range(piece, source.shape[1], GRAIN // 4)
        return out

    def curvatures(self, differences: Array, floor: float, out: Array) -> Array:
        for group, weight in self._groups:
            lengths2 = np.maximum(_lengths2(differences[group]), floor**2)
            out[group] = self.weight * weight * self.p * lengths2 ** (self.p / 2 - 1)
        return out


def _lengths2(group: Array) -> Array:
    return np.square(np.abs(group)).sum(axis=0)


def _components(differences: Array) -> Array:
    """A view of (difference, pixel, real or imaginary part)."""
    reals = differences.view(real_dtype(differences.dtype))
    return reals.reshape(len(differences), differences[0].size, -1)


@kernel
def _shrink(v: Array, out: Array, k: float, p: float, start: int, stop: int) -> None:
    # The global minimiser of k·qᵖ + ½(q − a)² jumps from zero to `least` at a = `threshold`.
    least = (2 * k * (1 - p)) ** (1 / (2 - p))
    threshold = least + k * p * least ** (p - 1) if least > 0 else k
    out[:, start:stop] = 0
    for i in range(start, stop):
        length2 = 0.0
        for member in range(v.shape[0]):
            for part in range(v.shape[2]):
                length2 += v[member, i, part] * v[member, i, part]
        if length2 > threshold * threshold:
            length = math.sqrt(length2)
            gain = _root(length, k, p) / length
            for member in range(v.shape[0]):
                for part in range(v.shape[2]):
                    out[member, i, part] = gain * v[member, i, part]


@kernel
def _root(a: float, k: float, p: float) -> float:
    """The larger q with q + k·p·q^(p−1) = a. Newton's steps fall to it from q = a."""
    if p == 1:
        return a - k
    q = a
    for _ in range(20):
        pull = k * p * q ** (p - 1)
        step = (q + pull - a) / (1 + (p - 1) * pull / q)
        q -= step
        if step < 1e-4 * q:  # what remains is of the order of its square
            break
    return q
