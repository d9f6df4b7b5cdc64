"""Fused, threaded arithmetic on contiguous real or complex arrays. Sums come in float64."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from usrecon_cli.base import threads
from usrecon_cli.base.arrays import Array, as_reals
from usrecon_cli.base.jit import kernel

# The fewest reals that are worth a thread of their own.
GRAIN = 200_000

# Sums run at the array's precision, and so at full vector width, over blocks this long. The blocks
# are then added in float64.
BLOCK = 1024


def pointwise(loop: Callable[..., Any], arrays: tuple[Array, ...], *scalars: float) -> list[Any]:
    """`loop(*pieces, *scalars)` for each thread's piece of the arrays, seen as flat reals.

    Pieces hold whole complex numbers and whole blocks. The scalars take the arrays' precision.
    """
    flat = [as_reals(array) for array in arrays]
    typed = [flat[0].dtype.type(scalar) for scalar in scalars]
    if flat[0].size < 2 * GRAIN - BLOCK:
        return [loop(*flat, *typed)]

    def piece(start: int, stop: int) -> Any:
        return loop(*(array[start * BLOCK : stop * BLOCK] for array in flat), *typed)

    return threads.spread_range(piece, -(-flat[0].size // BLOCK), GRAIN // BLOCK)


def dot(a: Array, b: Array) -> float:
    """Re ⟨a, b⟩."""
    return sum(pointwise(_dot, (a, b)))


def norm2(a: Array) -> float:
    """‖a‖²."""
    return dot(a, a)


def distance2(a: Array, b: Array) -> float:
    """‖a − b‖²."""
    return sum(pointwise(_distance2, (a, b)))


def combine(alpha: float, a: Array, beta: float, b: Array, out: Array) -> Array:
    """out = alpha·a + beta·b. `out` may be `a` or `b`."""
    if out is a:
        pointwise(_accumulate, (out, b), alpha, beta)
    elif out is b:
        pointwise(_accumulate, (out, a), beta, alpha)
    else:
        pointwise(_combine, (a, b, out), alpha, beta)
    return out


@kernel
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for start in range(0, a.size, BLOCK):
        u, v = a[start : start + BLOCK], b[start : start + BLOCK]
        part = a.dtype.type(0)
        for i in range(u.size):
            part += u[i] * v[i]
        total += part
    return total


@kernel
def _distance2(a: Array, b: Array) -> float:
    total = 0.0
    for start in range(0, a.size, BLOCK):
        u, v = a[start : start + BLOCK], b[start : start + BLOCK]
        part = a.dtype.type(0)
        for i in range(u.size):
            part += (u[i] - v[i]) * (u[i] - v[i])
        total += part
    return total


@kernel
def _combine(a: Array, b: Array, out: Array, alpha: float, beta: float) -> None:
    for i in range(out.size):
        out[i] = alpha * a[i] + beta * b[i]


@kernel
def _accumulate(out: Array, other: Array, own: float, weight: float) -> None:
    # Apart from `_combine` because a loop whose arrays overlap does not vectorise.
    for i in range(out.size):
        out[i] = own * out[i] + weight * other[i]
