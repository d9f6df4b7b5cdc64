"""What all iterative solvers share: when to stop, who watches, and what comes back."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.errors import SolveError

State = Mapping[str, Array | float | int]


@dataclass(frozen=True)
class Stopping:
    """Stop after `iterations`, or once ‖x − x_prev‖ ≤ `tolerance`·‖x‖. Zero runs them all."""

    iterations: int
    tolerance: float = 0.0


@dataclass(frozen=True)
class Solution:
    """The outcome of a solve."""

    x: Array
    iterations: int = 0
    converged: bool = True
    objective: float | None = None
    """At `x`; None for a direct method that minimises nothing."""
    history: list[tuple[int, float]] = field(default_factory=list)
    """(iteration, objective), at the iterations where the solver computed it."""


class Monitor:
    """Watches a solve, and may keep checkpoints for it. This one does neither."""

    def step(self, done: int, total: int, x: Array) -> None:
        """Iteration `done`, of at most `total`, gave `x`. The solver will reuse that buffer."""

    def save(self, state: Callable[[], State]) -> None:
        """The solve could go on from `state()`. Call it if a checkpoint is due."""

    def restore(self) -> State | None:
        """The last state saved for this very solve, with scalars as 0-d arrays."""
        return None


class Trace:
    """The bookkeeping of one solve: counts, records, reports, and decides when to stop."""

    def __init__(self, stopping: Stopping, monitor: Monitor | None = None) -> None:
        self.stopping = stopping
        self.monitor = monitor or Monitor()
        self.done = 0
        self.converged = False
        self.history: list[tuple[int, float]] = []

    @property
    def running(self) -> bool:
        """Whether another iteration is due."""
        return not self.converged and self.done < self.stopping.iterations

    @property
    def wants_objective(self) -> bool:
        """Whether the history should have the iteration under way: all at first, then fewer."""
        return (self.done + 1) % (1 << (self.done // 16).bit_length()) == 0

    def record(
        self, x: Array, change2: float, size2: float, objective: float | None = None
    ) -> None:
        """Close an iteration, given ‖x − x_prev‖², ‖x‖² and, if it is known, the objective."""
        self.done += 1
        if not math.isfinite(change2 + size2 + (objective or 0.0)):
            raise SolveError(
                f"the solve blew up at iteration {self.done}",
                "leave the weights and steps at auto, or try precision: float64",
            )
        if objective is not None:
            self.history.append((self.done, float(objective)))
        tolerance = self.stopping.tolerance
        self.converged = bool(tolerance > 0 and change2 <= tolerance**2 * size2)
        self.monitor.step(self.done, self.stopping.iterations, x)

    def solution(self, x: Array, objective: float | None) -> Solution:
        """The outcome so far."""
        return Solution(x, self.done, self.converged, objective, self.history)
