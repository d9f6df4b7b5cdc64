"""The four ways from traces to an image. Each works on traces scaled to a peak of 1."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.config.schema.pat import PatSettings
from usrecon_cli.methods.contract import Restored, in_units
from usrecon_cli.methods.pat import models
from usrecon_cli.methods.pat.scanner import Scanner
from usrecon_cli.methods.pat.traces import automatic_band, prepare
from usrecon_cli.operators import fft
from usrecon_cli.operators.linear import Operator
from usrecon_cli.operators.vectors import distance2, dot, norm2
from usrecon_cli.operators.waves.reversal import TimeReversal
from usrecon_cli.solvers.iteration import Monitor, Solution, Stopping
from usrecon_cli.solvers.multigrid import multigrid

# The iterations of the coarse-to-fine start, on the first coarse level and on the second. In 3-D
# the finest detail is what converges last, so longer coarse solves gain nothing.
_START = {2: (30, 30), 3: (12, 8)}

# On scaled traces, a weight beyond this flattens the image all the same.
_HEAVIEST = 1e6

# Backprojection restores waves up to the field's width over this. Longer ones are mostly drift.
_KNEE = 8


class PatRestorer(ABC):
    """What the methods share: preparing the traces, and the way back to their units."""

    def __init__(self, scanner: Scanner, settings: PatSettings) -> None:
        self.scanner, self.settings = scanner, settings
        self.gain = models.response_of(settings)[1]

    def __call__(self, frame: Array, monitor: Monitor) -> Restored:
        y, peak = prepare(frame, self.scanner, self.settings)
        if peak == 0:
            blank = np.zeros(self.scanner.grid.shape, self.settings.precision)
            return Restored(Solution(blank, objective=0.0), None)
        solution, misfit = self.solve(y, peak, monitor)
        # The solvers minimise half of ‖Hx − p̂‖² + 2λ·TV(x).
        solution = in_units(solution, peak / self.gain, 2 * peak * peak)
        return Restored(solution, None, math.sqrt(max(misfit, 0.0) / norm2(y)))

    @abstractmethod
    def solve(self, y: Array, peak: float, monitor: Monitor) -> tuple[Solution, float]:
        """The image for traces that were divided by `peak`, and ‖Hx − y‖²."""


class Iterative(PatRestorer):
    """FISTA-TV, on one grid or on three."""

    def __init__(self, scanner: Scanner, settings: PatSettings, weight: float) -> None:
        super().__init__(scanner, settings)
        self._weight = weight
        self.levels = models.levels_of(
            scanner, settings, 3 if settings.method == "multigrid" else 1
        )

    def solve(self, y: Array, peak: float, monitor: Monitor) -> tuple[Solution, float]:
        settings = self.settings
        weight = min(self._weight / peak / self.gain, _HEAVIEST)
        stopping = Stopping(int(settings.iterations), float(settings.tolerance))
        start = _START[self.scanner.grid.ndim]
        found = multigrid(
            self.levels, y, weight, settings.nonnegative, stopping, start, monitor=monitor
        )
        penalty = self.levels[0].problem(y, weight, False).prior.value(found.x)
        return found, 2 * ((found.objective or 0.0) - penalty)


class Reversal(PatRestorer):
    """Time reversal."""

    def __init__(self, scanner: Scanner, settings: PatSettings) -> None:
        super().__init__(scanner, settings)
        self._operator = models.operator_of(scanner, settings)
        stepping = models.stepping_of(scanner, settings)
        self._reverse = TimeReversal(
            scanner.grid, scanner.medium, scanner.sensors, stepping, settings.precision
        )

    def solve(self, y: Array, peak: float, monitor: Monitor) -> tuple[Solution, float]:
        total = 2 * self._reverse.steps  # the fit that follows takes as long again
        image = self._reverse(y, lambda done, x: monitor.step(done, total, x))
        return _fitted(image, self._operator, y, self.settings.nonnegative)


class Backprojection(PatRestorer):
    """The adjoint of the time-of-flight model, which backprojects −∂p/∂t.

    For a sheet, that stresses each wave in proportion to its frequency, so the traces are first
    filtered to undo it.
    """

    def __init__(self, scanner: Scanner, settings: PatSettings) -> None:
        super().__init__(scanner, settings)
        self._operator = models.operator_of(scanner, settings)

    def solve(self, y: Array, peak: float, monitor: Monitor) -> tuple[Solution, float]:
        image = self._operator.adjoint(self._flattened(y) if self.scanner.grid.ndim == 2 else y)
        return _fitted(image, self._operator, y, self.settings.nonnegative)

    def _flattened(self, y: Array) -> Array:
        size = fft.fast_size(2 * y.shape[1])
        knee = _KNEE * automatic_band(self.scanner)[0]
        spectrum = fft.rfft(np.pad(y, [(0, 0), (0, size - y.shape[1])]), [1])
        spectrum /= np.hypot(1, np.fft.rfftfreq(size, self.scanner.sensors.dt) / knee)
        return fft.irfft(spectrum, size, [1])[:, : y.shape[1]]


def _fitted(
    image: Array, operator: Operator, y: Array, nonnegative: bool
) -> tuple[Solution, float]:
    """A direct image, scaled so that the model applied to it is nearest to the traces."""
    image = np.maximum(image, 0) if nonnegative else image
    image /= float(np.abs(image).max()) or 1.0
    model = operator.forward(image)
    gain = abs(dot(model, y)) / (norm2(model) or 1.0)
    return Solution(gain * image), distance2(gain * model, y)
