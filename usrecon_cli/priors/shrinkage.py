"""Powers of each sample's modulus, and the shrinkage that is their proximal map."""

from __future__ import annotations

import math

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.jit import kernel
from usrecon_cli.operators import vectors
from usrecon_cli.operators.vectors import BLOCK, pointwise
from usrecon_cli.priors.penalty import Penalty


class PowerPenalty(Penalty):
    """g(x) = l1·‖x‖ₚᵖ + ½·l2·‖x‖², for 1 ≤ p ≤ 2."""

    separable = True

    def __init__(self, l1: float, l2: float = 0.0, p: float = 1.0) -> None:
        self.l1, self.l2, self.p = (0.0, l2 + 2 * l1, 1.0) if p == 2 else (l1, l2, p)
        self.convexity, self.is_quadratic = self.l2, not self.l1

    def value(self, x: Array) -> float:
        total = 0.5 * self.l2 * vectors.norm2(x) if self.l2 else 0.0
        if self.l1 and self.p == 1:
            total += self.l1 * sum(pointwise(_sum_moduli if _paired(x) else _sum_sizes, (x,)))
        elif self.l1:
            total += self.l1 * float(np.sum(np.abs(x) ** self.p, dtype=np.float64))
        return total

    def prox(self, v: Array, step: float, out: Array) -> Array:
        # The quadratic term only scales the argument and the weight of the lp term.
        scale = 1 / (1 + step * self.l2)
        weight = step * self.l1 * scale
        if self.p == 1 or weight == 0:
            pointwise(_shrink_pairs if _paired(v) else _shrink, (v, out), scale, weight)
        else:
            stride, p = 1 + _paired(v), float(self.p)
            pointwise(lambda a, b: _shrink_lp(a, b, stride, scale, p * weight, p), (v, out))
        return out


def _paired(x: Array) -> bool:
    return x.dtype.kind == "c"


@kernel
def _sum_sizes(x: Array) -> float:
    total = 0.0
    for start in range(0, x.size, BLOCK):
        block, part = x[start : start + BLOCK], x.dtype.type(0)
        for i in range(block.size):
            part += abs(block[i])
        total += part
    return total


@kernel
def _sum_moduli(x: Array) -> float:
    total = 0.0
    for i in range(x.size // 2):
        total += np.sqrt(x[2 * i] * x[2 * i] + x[2 * i + 1] * x[2 * i + 1])
    return total


@kernel
def _shrink(v: Array, out: Array, scale: float, threshold: float) -> None:
    for i in range(v.size):
        value = scale * v[i]
        out[i] = value - min(max(value, -threshold), threshold)


@kernel
def _shrink_pairs(v: Array, out: Array, scale: float, threshold: float) -> None:
    for i in range(v.size // 2):
        real, imag = scale * v[2 * i], scale * v[2 * i + 1]
        size = np.sqrt(real * real + imag * imag)
        gain = (size - threshold) / size if size > threshold else v.dtype.type(0)
        out[2 * i], out[2 * i + 1] = gain * real, gain * imag


@kernel
def _shrink_lp(v: Array, out: Array, stride: int, scale: float, k: float, p: float) -> None:
    for i in range(0, v.size, stride):
        size = abs(v[i]) * 1.0
        if stride == 2:
            size = math.sqrt(size * size + 1.0 * v[i + 1] * v[i + 1])
        gain = _root(scale * size, k, p) / size if size > 0 else 0.0
        for j in range(i, i + stride):
            out[j] = gain * v[j]


@kernel
def _root(a: float, k: float, p: float) -> float:
    """The q ≥ 0 with q + k·q^(p−1) = a, for a > 0 and 1 < p < 2."""
    if p == 1.5:
        t = 2 * a / (k + math.sqrt(k * k + 4 * a))
        return t * t
    if abs(p - 4 / 3) < 1e-9:
        # Cardano's root of t³ + k·t = a, in a form without cancellation.
        u2 = (a / 2 + math.sqrt(a * a / 4 + k * k * k / 27)) ** (2 / 3)
        t = a / (u2 + k / 3 + k * k / (9 * u2))
        return t * t * t
    # In s = ln q the left side is convex and increasing, so Newton's steps from an upper bound
    # fall steadily to the root and cannot overshoot.
    s = min(math.log(a), math.log(a / k) / (p - 1))
    for _ in range(100):
        linear, power = math.exp(s), k * math.exp((p - 1) * s)
        step = (linear + power - a) / (linear + (p - 1) * power)
        s -= step
        if not step > 1e-7:
            break
    return math.exp(s)
