"""Conjugate gradients on the dual of a ridge problem, in NumPy alone."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

import numpy as np

from usrecon_cli.base.arrays import Array, as_reals
from usrecon_cli.solvers.iteration import Trace

Apply = Callable[[Array, Array], object]
"""Fills its second argument with a linear function of its first."""

# One short step says little about the error left, least of all just after a start.
_CALM_STEPS = 3


def dual_cg(
    apply: Apply, precondition: Apply, b: Array, x0: Array, trace: Trace, remember: int = 0
) -> tuple[Array, float]:
    """Solve M x = b for M = A V Aᴴ + I. Gives x, and ½‖Az − b‖² + ½⟨z, V⁻¹z⟩ at z = V Aᴴ x.

    The error of z is that of x in the norm of M, so the tolerance is on the change in that norm.
    The misfit of z is the residual, and since CG's jumps about, the result is the running blend of
    the iterates that has the least.

    Once CG has found an outlying eigenvalue, rounding brings it back and grows it ten times a
    step, so that the result depends on the last bit of b. Keeping every direction conjugate to
    the first `remember` prevents that, for two more arrays each.
    """
    x, residual = x0.copy(), b.copy()
    product, guide, spare, direction = (np.zeros_like(b) for _ in range(4))

    def add(total: Array, factor: float, step: Array) -> None:
        total = as_reals(total)
        total += np.multiply(as_reals(step), factor, out=as_reals(spare))

    def objective() -> float:
        return (_dot(least, least) + _dot(best, least) + _dot(best, b)) / 2

    if x.any():
        apply(x, product)
        # The best multiple of the start is never worse than zero, as the start itself may be.
        scale = _dot(x, b) / _dot(x, product)
        x *= scale
        add(residual, -scale, product)
    best, least, size = x.copy(), residual.copy(), _dot(x, b)
    alignment, rounding, first = np.inf, float(np.finfo(x.dtype).eps) ** 2, trace.done
    directions, duals = np.empty((2, remember, x.size), x.dtype)
    changes: deque[float] = deque(maxlen=_CALM_STEPS)

    while trace.running:
        precondition(residual, guide)
        before, alignment, done = alignment, _dot(residual, guide), trace.done - first
        add(guide, alignment / before, direction)
        direction, guide = guide, direction
        if kept := min(done, remember):
            flat = direction.reshape(-1)
            flat -= (duals[:kept] @ flat) @ directions[:kept]
        apply(direction, product)
        curvature = _dot(direction, product)
        slope = _dot(direction, residual) if kept else alignment
        if curvature <= 0 or slope * slope <= size * curvature * rounding:
            trace.converged = True  # no step is left above rounding
            break
        if done < remember:
            directions[done] = direction.ravel()
            np.multiply(product.ravel().conj(), 1 / curvature, out=duals[done])
        step = slope / curvature
        add(x, step, direction)
        add(residual, -step, product)
        change = np.subtract(residual, least, out=product)
        if length2 := _dot(change, change):
            share = -_dot(least, change) / length2
            add(least, share, change)
            add(best, share, np.subtract(x, best, out=product))
        size += step * slope
        changes.append(step * slope)
        moved = sum(changes) / _CALM_STEPS if len(changes) == _CALM_STEPS else size
        trace.record(x, moved, size, objective() if trace.wants_objective else None)
    return best, objective()


def _dot(a: Array, b: Array) -> float:
    return float(np.dot(as_reals(a), as_reals(b)))
