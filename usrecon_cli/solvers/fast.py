"""Zhao's solvers, for a model that has an exact regularised inverse."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.operators import vectors
from usrecon_cli.operators.decimation import DecimatedConvolution
from usrecon_cli.solvers.admm import Penalties, Split, XStep, admm
from usrecon_cli.solvers.iteration import Monitor, Solution, Stopping


def closed_form(model: DecimatedConvolution, y: Array, ridge: float) -> Solution:
    """The minimiser of ½‖Ax − y‖² + ½·ridge·‖x‖²."""
    x = model.regularised_inverse(model.spectrum(y), ridge)
    misfit = vectors.distance2(model.forward(x), y)
    return Solution(x, objective=(misfit + ridge * vectors.norm2(x)) / 2)


def fast(
    model: DecimatedConvolution,
    y: Array,
    split: Split,
    stopping: Stopping,
    monitor: Monitor | None = None,
    adapt: bool = True,
) -> Solution:
    """ADMM with the one split u = x. Its x-step is the regularised inverse."""
    step = _ExactStep(model, y)
    x0 = model.regularised_inverse(step.spectrum, split.penalty)
    return admm([split], step, x0, stopping, monitor, adapt=adapt)


class _ExactStep(XStep):
    def __init__(self, model: DecimatedConvolution, y: Array) -> None:
        self._model, self._y = model, y
        self.spectrum = model.spectrum(y)

    def images(self, x: Array) -> list[Array]:
        return [x.copy()]

    def update(self, targets: Sequence[Array], penalties: Penalties, x: Array, out: Array) -> None:
        self._model.regularised_inverse(self.spectrum, penalties[0], targets[0], out)
        np.copyto(targets[0], out)

    def value(self, x: Array) -> float:
        return vectors.distance2(self._model.forward(x), self._y) / 2
