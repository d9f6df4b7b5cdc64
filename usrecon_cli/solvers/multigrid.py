"""FISTA-TV on a ladder of grids: a coarse-to-fine start, then Javaherian and Holman's W-cycle."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.operators.linear import Operator
from usrecon_cli.operators.vectors import dot, norm2
from usrecon_cli.operators.waves.interpolation import Regrid
from usrecon_cli.priors.tv_prox import SmoothedVariation, TotalVariation
from usrecon_cli.solvers.fista import Fista, Problem, fista
from usrecon_cli.solvers.iteration import Monitor, Solution, State, Stopping

# The most iterations of a correction on the first coarse level, and on the second.
_CYCLE = (5, 1)

# The least part of the gradient's energy that a coarse level must see to be visited.
_WORTH_A_CYCLE = 0.4

# The smoothing ρ of the coarse levels' TV, as a part of the image's peak.
_SMOOTHING = 0.1

# A coarser solve leaves only what converges slowly, so the next may start with this momentum.
_FLYING_START = 20.0

# A pixel takes full steps from this part of the start's peak up, and at zero this part of a step.
_BRIGHT, _DARK_STEP = 0.15, 0.05


@dataclass(frozen=True)
class Level:
    """One grid's model. Every level maps onto the same data, so the data term needs no scaling."""

    operator: Operator
    preconditioner: Array
    """The relative step of each pixel."""
    width: float = 1.0
    """Of a cell, in cells of the finest level."""
    cost: float = 1.0
    """Of an iteration, relative to the finest level."""
    prolong: Regrid | None = None
    """Onto the next finer level."""

    def focused(self, start: Array) -> Level:
        """With shorter steps where a coarser solve found nothing.

        Little needs to move there, and holding it back lets the rest take much longer steps.
        """
        if not start.any():
            return self
        size = np.abs(start)
        preconditioner = self.preconditioner * np.minimum(
            _DARK_STEP + size / (_BRIGHT * size.max()), 1
        )
        return replace(self, preconditioner=preconditioner / preconditioner.max())

    def problem(self, y: Array, weight: float, nonnegative: bool) -> Problem:
        """The finest level's problem on this grid, where an edge crosses fewer cells."""
        shape, dtype = self.operator.in_shape, self.operator.dtype
        weight *= self.width ** (len(shape) - 1)
        return Problem(
            self.operator, y, TotalVariation(weight, shape, dtype, nonnegative, self.preconditioner)
        )


@dataclass(frozen=True)
class Coherent:
    """Smoothed TV, plus the linear term that gives a coarse level the fine level's gradient."""

    variation: SmoothedVariation
    linear: Array

    def value(self, x: Array) -> float:
        return self.variation.value(x) + dot(self.linear, x)

    def gradient(self, x: Array) -> Array:
        return self.variation.gradient(x) + self.linear


def coarse_fista(level: Level, fine: Fista, gradient: Array, variation: SmoothedVariation) -> Fista:
    """The coarse problem whose gradient at the restricted point is the restricted `gradient`.

    Its data are its own model of that point. That differs from keeping the measured data by a
    linear term, which the coherence term would cancel, and it saves an adjoint.
    """
    assert level.prolong
    nonnegative = fine.problem.prior.nonnegative
    start = level.prolong.average(fine.extrapolated)
    if nonnegative:
        start = np.maximum(start, 0)
    coherent = Coherent(variation, level.prolong.adjoint(gradient) - variation.gradient(start))
    y = level.operator.forward(start)
    prior = level.problem(y, 0.0, nonnegative).prior
    return Fista(Problem(level.operator, y, prior, coherent), start, np.zeros_like(y))


def _correct(
    levels: Sequence[Level], cycle: Sequence[int], weight: float, fine: Fista, gradient: Array
) -> tuple[Array, Array] | None:
    """The point that the coarser `levels` lead to, and the gradient that they predict there.

    There is none if they see too little of the gradient to repay the work.
    """
    level, ndim = levels[0], gradient.ndim
    assert level.prolong
    rho = _SMOOTHING * (float(np.abs(fine.x).max()) or 1.0)
    whole = gradient + SmoothedVariation(fine.problem.prior.weight, rho).gradient(fine.extrapolated)
    if fine.problem.prior.nonnegative:
        whole[(fine.x == 0) & (whole > 0)] = 0
    if norm2(level.prolong.adjoint(whole)) <= _WORTH_A_CYCLE * 2**ndim * norm2(whole):
        return None
    variation = SmoothedVariation(weight * level.width ** (ndim - 1), rho * level.width)
    coarse = coarse_fista(level, fine, whole, variation)
    start = coarse.x
    deeper = partial(_correct, levels[1:], cycle[1:], weight) if levels[1:] and cycle[1:] else None
    for done in range(cycle[0]):
        if not coarse.step(deeper if done % 2 else None):
            break
    turn = level.prolong.forward(level.operator.adjoint(coarse.residual))
    return fine.extrapolated + level.prolong.forward(coarse.x - start), gradient + turn * (
        start.size / turn.size
    )


def multigrid(
    levels: Sequence[Level],
    y: Array,
    weight: float,
    nonnegative: bool,
    stopping: Stopping,
    start: Sequence[int] = (),
    monitor: Monitor | None = None,
    cycles: bool = True,
) -> Solution:
    """Minimise ½‖Ax − y‖² + weight·TV(x) on `levels[0]`, the finest.

    `start[i]` iterations on `levels[i + 1]`, the coarsest first, give the starting image. With one
    level, this is FISTA-TV on a fixed grid. Without `cycles`, no level is visited twice, and the
    middle ones start with momentum too.
    """
    counts = [stopping.iterations, *start][: len(levels)]
    watch = _Stages(monitor or Monitor(), levels, counts)
    correction = partial(_correct, levels[1:], _CYCLE, weight) if levels[1:] and cycles else None
    x = np.zeros(levels[watch.stage].operator.in_shape, y.dtype)
    t = _FLYING_START if len(counts) > 1 else 1.0
    while watch.stage:
        level = levels[watch.stage].focused(x)
        assert level.prolong
        limit = Stopping(counts[watch.stage], stopping.tolerance)
        problem = level.problem(y, weight, nonnegative)
        momentum = _FLYING_START if x.any() and not cycles else 1.0
        x = level.prolong.forward(fista(problem, x, limit, watch, t=momentum).x)
        x = np.maximum(x, 0) if nonnegative else x
        watch.stage -= 1
    problem = levels[0].focused(x).problem(y, weight, nonnegative)
    return fista(problem, x, stopping, watch, correction, t)


class _Stages(Monitor):
    """Shows the solves on several levels as one: progress by cost, and the level in checkpoints."""

    def __init__(self, monitor: Monitor, levels: Sequence[Level], counts: Sequence[int]) -> None:
        self._monitor, self._levels = monitor, levels
        self._saved = monitor.restore()
        self.stage = len(counts) - 1 if self._saved is None else int(self._saved["stage"])
        cheapest = levels[len(counts) - 1].cost
        self._ticks = [round(level.cost / cheapest) for level in levels]
        self._work = [count * ticks for count, ticks in zip(counts, self._ticks, strict=False)]

    def step(self, done: int, total: int, x: Array) -> None:
        for level in self._levels[self.stage : 0 : -1]:
            assert level.prolong
            x = level.prolong.forward(x)
        spent = sum(self._work[self.stage + 1 :]) + done * self._ticks[self.stage]
        self._monitor.step(spent, sum(self._work), x)

    def save(self, state: Callable[[], State]) -> None:
        self._monitor.save(lambda: {**state(), "stage": self.stage})

    def restore(self) -> State | None:
        saved, self._saved = self._saved, None
        return saved
