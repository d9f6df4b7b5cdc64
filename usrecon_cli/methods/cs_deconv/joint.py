"""The plan for the priors that enter the papers' objective: lp and gtv."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from usrecon_cli.base.arrays import Array, scaled
from usrecon_cli.config.schema.cs_deconv import CsDeconvSettings
from usrecon_cli.methods.contract import Plan, Restored, Restorer, in_units
from usrecon_cli.methods.cs_deconv import weights
from usrecon_cli.methods.cs_deconv.model import Model, grid_for, peak_gain
from usrecon_cli.methods.cs_deconv.objective import Objective, Units
from usrecon_cli.methods.cs_deconv.survey import Source, Survey
from usrecon_cli.methods.psf.response import normalised
from usrecon_cli.methods.weights import weigh
from usrecon_cli.solvers.iteration import Monitor, Solution


@dataclass(frozen=True, kw_only=True)
class JointPlan(Plan[CsDeconvSettings]):
    """Each solve starts from a mild deconvolution of the recovered frame."""

    source: Source
    units: Units
    spread: float
    """The rms variation of the scaled x."""

    def model(self) -> Model:
        """The scaled operators."""
        assert self.psf is not None
        grid = grid_for(self.shape, self.psf, self.settings.padding)
        return Model.of(self.source.sampling, self.psf, self.units.gain, grid, self.source.dtype)

    def restorer(self) -> Restorer:
        model, units, dtype = self.model(), self.units, self.source.dtype
        objective = Objective(model, units.scale(self.settings), self.spread)

        def restore(frame: Array, monitor: Monitor) -> Restored:
            before = self.source.recover(frame).frame
            if not frame.any():
                return Restored(Solution(np.zeros(self.shape, dtype), objective=0.0), before)
            x0 = model.first_guess(scaled(before, 1 / units.data, dtype))
            solution = objective.solve(scaled(frame, 1 / units.data, dtype), x0, monitor)
            solution = replace(solution, x=model.crop(solution.x))
            x_unit = units.data / units.gain
            return Restored(in_units(solution, x_unit, units.objective(self.settings)), before)

        return restore


def plan_joint(
    survey: Survey, settings: CsDeconvSettings, spacing: tuple[float, float] | None
) -> JointPlan:
    """Resolve p and the weights. The other options are resolved already."""
    source, psf = survey.source, survey.psf
    shape = source.sampling.kept.shape
    grid = grid_for(shape, psf, settings.padding)
    units = Units(survey.unit, peak_gain(psf, grid))
    model = Model.of(source.sampling, psf, units.gain, grid, source.dtype)
    spread = weights.spread_of(survey, model, settings.prior)
    if settings.prior == "gtv":
        # Given both weights, the noise is not worth its trial solves.
        given = "auto" not in (settings.alpha, settings.mu)
        noise = 1.0 if given else weights.gtv_noise(survey, model, spread)
    else:
        frames = [one.unbiased for one in survey.recovered]
        evidence = weigh(frames, normalised(psf, shape[0])[0])
        settings = settings.resolve(p=evidence.p)
        noise = weights.lp_noise(evidence, survey.ratio)
    inner = weights.with_step(units.scale(settings), model, units.factors(settings)["gamma"])
    return JointPlan(
        settings=units.resolve(settings, weights.with_weights(inner, noise, spread, survey.ratio)),
        shape=shape,
        spacing=spacing,
        psf=psf,
        source=source,
        units=units,
        spread=spread,
    )
