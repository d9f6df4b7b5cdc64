"""Preconditioned conjugate gradients."""

from __future__ import annotations

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.operators import vectors
from usrecon_cli.solvers.dual_cg import Apply
from usrecon_cli.solvers.iteration import Monitor, Solution, Stopping, Trace


def conjugate_gradient(
    apply: Apply,
    b: Array,
    x0: Array,
    stopping: Stopping,
    monitor: Monitor | None = None,
    precondition: Apply | None = None,
) -> Solution:
    """Solve M x = b for a Hermitian positive definite M, which minimises ½⟨x, Mx⟩ − Re⟨b, x⟩."""
    trace = Trace(stopping, monitor)
    x = np.array(x0, b.dtype, order="C")
    residual, product, direction = b.copy(), np.empty_like(x), np.zeros_like(x)
    objective = 0.0
    if x.any():
        apply(x, product)
        vectors.combine(1, residual, -1, product, residual)
        objective = -(vectors.dot(x, b) + vectors.dot(x, residual)) / 2
    guide = np.empty_like(x) if precondition else residual
    alignment, rounding = np.inf, float(np.finfo(x.dtype).eps) ** 2

    while trace.running:
        if precondition:
            precondition(residual, guide)
        before, alignment = alignment, vectors.dot(residual, guide)
        vectors.combine(1, guide, alignment / before, direction, direction)
        apply(direction, product)
        curvature = vectors.dot(direction, product)
        if curvature <= 0 or alignment * alignment <= -2 * objective * curvature * rounding:
            trace.converged = True  # no step is left above rounding
            break
        step = alignment / curvature
        vectors.combine(1, x, step, direction, x)
        vectors.combine(1, residual, -step, product, residual)
        objective -= step * alignment / 2
        trace.record(x, step * step * vectors.norm2(direction), vectors.norm2(x), objective)
    return trace.solution(x, objective)
