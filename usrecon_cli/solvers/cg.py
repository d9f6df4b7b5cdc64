"""Preconditioned conjugate gradients."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.operators import vectors
from usrecon_cli.solvers.iteration import Monitor, Solution, Stopping, Trace

# Fills its second argument with a linear function of its first.
Apply = Callable[[Array, Array], object]

# One short step says little about the error left, least of all just after a start.
_CALM_STEPS = 4


def conjugate_gradient(
    apply: Apply,
    b: Array,
    x0: Array,
    stopping: Stopping,
    monitor: Monitor | None = None,
    precondition: Apply | None = None,
    dual: bool = False,
    remember: int = 0,
) -> Solution:
    """Solve M x = b for a Hermitian positive definite M, which minimises ½⟨x, Mx⟩ − Re⟨b, x⟩.

    `dual` is for the dual of a ridge problem, M = A V Aᴴ + I, where the primal error is that of x
    in the norm of M, and the primal misfit is the residual. The tolerance is then on the change in
    that norm, over a few steps, and the objective is the primal one. And since CG's residual jumps
    about, the result is the running blend of the iterates that has the least.

    Once CG has found an outlying eigenvalue, rounding brings it back and grows it ten times a
    step, so that the result depends on the last bit of b. Keeping every direction conjugate to
    the first `remember` prevents that, for two more arrays each.
    """
    trace = Trace(stopping, monitor)
    x = np.array(x0, b.dtype, order="C")
    residual, product, direction = b.copy(), np.empty_like(x), np.zeros_like(x)
    objective = 0.0
    if x.any():
        apply(x, product)
        # The best multiple of the start is never worse than zero, as the start itself may be.
        scale = vectors.dot(x, b) / vectors.dot(x, product) if dual else 1.0
        x *= scale
        vectors.combine(1, residual, -scale, product, residual)
        objective = -(vectors.dot(x, b) + vectors.dot(x, residual)) / 2
    guide = np.empty_like(x) if precondition else residual
    alignment, rounding = np.inf, float(np.finfo(x.dtype).eps) ** 2
    directions, duals = np.empty((2, remember, x.size), x.dtype)

    best = (x.copy(), residual.copy()) if dual else (x, residual)
    changes: deque[float] = deque(maxlen=_CALM_STEPS)

    while trace.running:
        if precondition:
            precondition(residual, guide)
        before, alignment = alignment, vectors.dot(residual, guide)
        vectors.combine(1, guide, alignment / before, direction, direction)
        if kept := min(trace.done, remember):
            flat = direction.reshape(-1)
            flat -= (duals[:kept] @ flat) @ directions[:kept]
        apply(direction, product)
        curvature = vectors.dot(direction, product)
        slope = vectors.dot(direction, residual) if kept else alignment
        if curvature <= 0 or slope * slope <= -2 * objective * curvature * rounding:
            trace.converged = True  # no step is left above rounding
            break
        if trace.done < remember:
            directions[trace.done] = direction.ravel()
            np.multiply(product.ravel().conj(), 1 / curvature, out=duals[trace.done])
        step = slope / curvature
        vectors.combine(1, x, step, direction, x)
        vectors.combine(1, residual, -step, product, residual)
        objective -= step * slope / 2
        if dual:
            _blend(*best, x, residual, product)
            changes.append(step * slope)
            change = sum(changes) / _CALM_STEPS if len(changes) == _CALM_STEPS else -2 * objective
            primal = _primal(*best, b) if trace.wants_objective else None
            trace.record(x, change, -2 * objective, primal)
        else:
            trace.record(x, step * step * vectors.norm2(direction), vectors.norm2(x), objective)
    return trace.solution(best[0], _primal(*best, b) if dual else objective)


def _primal(x: Array, residual: Array, b: Array) -> float:
    """½‖Az − b‖² + ½⟨z, V⁻¹z⟩ at z = V Aᴴ x."""
    return (vectors.norm2(residual) + vectors.dot(x, residual) + vectors.dot(x, b)) / 2


def _blend(x: Array, residual: Array, new_x: Array, new_residual: Array, spare: Array) -> None:
    """Move x and its residual to the point on the line through the new ones with the least."""
    change = vectors.combine(1, new_residual, -1, residual, spare)
    if length2 := vectors.norm2(change):
        share = -vectors.dot(residual, change) / length2
        vectors.combine(1, residual, share, change, residual)
        vectors.combine(1 - share, x, share, new_x, x)
