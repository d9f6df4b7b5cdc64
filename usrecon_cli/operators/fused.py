"""`vectors` in single compiled passes: two or three times as fast, for solvers whose iterations are
mostly such arithmetic, and that compile loops of their own anyway."""

from __future__ import annotations

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.jit import kernel
from usrecon_cli.operators.vectors import BLOCK, pointwise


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
