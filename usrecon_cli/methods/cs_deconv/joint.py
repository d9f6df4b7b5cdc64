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

        def restore(measurements: Array, monitor: Monitor) -> Restored:
            frame = self.source.recover(measurements).frame
            if not measurements.any():
                return Restored(Solution(np.zeros(self.shape, dtype), objective=0.0), frame)
            x0 = model.first_guess(scaled(frame, 1 / units.data, dtype))
            solution = objective.solve(scaled(measurements, 1 / units.data, dtype), x0, monitor)
            solution = replace(solution, x=model.crop(solution.x))
            x_unit = units.data / units.gain
            return Restored(in_units(solution, x_unit, units.objective(self.settings)), frame)

        return restore


def plan_joint(
    survey: Survey, settings: CsDeconvSettings, spacing: tuple[float, float] | None
) -> JointPlan:
    """Resolve p and the weights. The other options are resolved already."""
    shape = survey.source.sampling.kept.shape
    units = Units(survey.unit, peak_gain(survey.psf, grid_for(shape, survey.psf, settings.padding)))
    settings = settings.resolve(p=1.5)
    plan = JointPlan(
        settings=settings,
        shape=shape,
        spacing=spacing,
        psf=survey.psf,
        source=survey.source,
        units=units,
        spread=1.0,
    )
    model = plan.model()
    inner = weights.with_step(units.scale(settings), model, units.factors(settings)["gamma"])
    noise, spread = _noise_and_spread(survey, model, inner)
    inner = weights.with_weights(inner, noise, spread)
    return replace(plan, settings=units.resolve(settings, inner), spread=spread)


def _noise_and_spread(
    survey: Survey, model: Model, settings: CsDeconvSettings
) -> tuple[float, float]:
    if not survey.recovered:
        return 1.0, 1.0
    first, dtype, unit = survey.recovered[0], survey.source.dtype, survey.unit
    frame = scaled(first.frame, 1 / unit, dtype)
    spread = weights.spread_of(model, frame, settings.prior)
    error = float(np.median([one.error for one in survey.recovered])) / unit
    noise = weights.assumed_noise(error, survey.psf.estimated)
    if settings.prior == "gtv" and settings.mu == "auto" and not survey.psf.estimated:
        y = scaled(survey.measurements[0], 1 / unit, dtype)
        noise = weights.refined_noise(model, settings, y, model.first_guess(frame), noise, spread)
    return noise, spread
