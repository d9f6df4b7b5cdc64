"""The papers' objective in scaled units, and the running of its four solvers."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from usrecon_cli.base.arrays import Array
from usrecon_cli.config.schema.cs_deconv import CsDeconvSettings
from usrecon_cli.methods.cs_deconv.model import Model
from usrecon_cli.methods.cs_deconv.options import LINEARISED
from usrecon_cli.operators.wavelets import Wavelets
from usrecon_cli.priors.elastic_net import ElasticNet
from usrecon_cli.priors.gtv import GeneralisedTV
from usrecon_cli.solvers.compressive.linearised import CHEN, linearised
from usrecon_cli.solvers.compressive.problem import Misfit, Problem
from usrecon_cli.solvers.compressive.sequential import deconvolution, sparse_frame
from usrecon_cli.solvers.compressive.split import split
from usrecon_cli.solvers.iteration import Monitor, Solution, Stopping


@dataclass(frozen=True)
class Units:
    """What the data and the PSF are divided by before a solve."""

    data: float
    gain: float

    def objective(self, settings: CsDeconvSettings) -> float:
        """The objective that the settings' weights refer to, over the scaled one."""
        if settings.normalize:
            return 1.0
        return self.data**2 if settings.solver == "sequential" else self.data

    def factors(self, settings: CsDeconvSettings) -> dict[str, float]:
        """Each weight of the scaled problem, over its key's value."""
        if settings.normalize:
            return dict.fromkeys(("alpha", "mu", "beta", "gamma"), 1.0)
        return {
            "alpha": (self.data / self.gain) ** float(settings.p) / self.objective(settings),
            "mu": 1 / self.data,
            "beta": self.data,
            "gamma": self.gain**2,
        }

    def scale(self, settings: CsDeconvSettings) -> CsDeconvSettings:
        """The settings, with the weights that are given converted to the scaled problem's."""
        values = ((key, getattr(settings, key), f) for key, f in self.factors(settings).items())
        return settings.replace(**{key: v * f for key, v, f in values if v != "auto"})

    def resolve(self, settings: CsDeconvSettings, scaled: CsDeconvSettings) -> CsDeconvSettings:
        """The settings, with each weight that is `auto` taken from `scaled`, to four figures."""
        values = ((key, getattr(scaled, key), f) for key, f in self.factors(settings).items())
        return settings.resolve(
            **{key: float(f"{v / f:.4g}") for key, v, f in values if v != "auto"}
        )


def usual_beta(settings: CsDeconvSettings, spread: float) -> float:
    """A good penalty, given the scaled weights and the rms spread of x."""
    beta = 3 / spread if settings.prior == "gtv" else 30.0
    if settings.solver not in LINEARISED:
        return beta
    if settings.prior == "lp" and settings.p != 2:  # the linearised step slows as β grows
        return beta / 10
    return math.sqrt(beta * _fit_penalty(settings, float(settings.mu), spread))


def _fit_penalty(settings: CsDeconvSettings, mu: float, spread: float) -> float:
    """Between the curvature of the misfit, 1/μ, and that of the priors in unmeasured directions."""
    if settings.prior == "gtv":
        return min(1 / mu, 10 * _prior_penalty(settings, spread) + 3 / spread)
    return min(1 / mu, 3 / math.sqrt(mu))


def _prior_penalty(settings: CsDeconvSettings, spread: float) -> float:
    curvature = float(settings.alpha) * spread ** (float(settings.p) - 2)
    return (10 if settings.prior == "gtv" else 1) * curvature


class Objective:
    """The operators and the prior that resolved, scaled settings describe."""

    def __init__(self, model: Model, settings: CsDeconvSettings, spread: float) -> None:
        self._model, self._settings, self._spread = model, settings, spread
        grid, dtype = model.blur.in_shape, model.blur.dtype
        self._wavelets = Wavelets(settings.wavelet, int(settings.levels), grid, dtype)
        alpha, p = float(settings.alpha), float(settings.p)
        self._prior: ElasticNet | GeneralisedTV = ElasticNet(alpha, 0.0, p)
        if settings.prior == "gtv" and alpha > 0:
            self._prior = GeneralisedTV(alpha, p, grid, dtype, settings.differences == "separate")
        self._stopping = Stopping(int(settings.iterations), float(settings.tolerance))

    def problem(self, y: Array) -> Problem:
        """The problem that these measurements pose."""
        model = self._model
        misfit = Misfit(model.sampler, y, float(self._settings.mu))
        return Problem(misfit, model.blur, model.power, self._wavelets, self._prior)

    def solve(self, y: Array, x0: Array, monitor: Monitor | None = None) -> Solution:
        """Minimise it from `x0`, on the model's grid."""
        settings, problem = self._settings, self.problem(y)
        beta, adapt = float(settings.beta), bool(settings.adapt)
        if settings.solver == "split":
            return self._split(problem, x0, monitor)
        if settings.solver == "sequential":
            first = sparse_frame(problem, beta, self._stopping, monitor, adapt)
            second = self._split(deconvolution(problem, first.x, self._model.shape), x0, monitor)
            return replace(second, converged=first.converged and second.converged)
        factors = settings.relaxation if settings.solver == "icd" else CHEN
        assert factors != "auto"
        gamma = float(settings.gamma)
        return linearised(problem, beta, gamma, factors, x0, self._stopping, monitor, adapt)

    def _split(self, problem: Problem, x0: Array, monitor: Monitor | None) -> Solution:
        """β is the penalty of the wavelet split, and the others keep in proportion to it."""
        settings, spread = self._settings, self._spread
        beta = float(settings.beta)
        factor = beta / usual_beta(settings, spread)
        fit = factor * _fit_penalty(settings, problem.misfit.mu, spread)
        penalties = fit, beta, factor * _prior_penalty(settings, spread)
        return split(problem, penalties, x0, self._stopping, monitor, bool(settings.adapt))
