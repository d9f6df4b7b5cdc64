"""Compressive deconvolution, after Chen, Basarab and Kouamé: S takes random measurements."""

from __future__ import annotations

from dataclasses import replace

from usrecon_cli.base.arrays import Shape
from usrecon_cli.base.data import Scan
from usrecon_cli.base.errors import InputError
from usrecon_cli.config.schema.cs_deconv import CsDeconvSettings
from usrecon_cli.methods import inverse
from usrecon_cli.methods.cs_deconv import paper
from usrecon_cli.methods.cs_deconv.survey import Survey
from usrecon_cli.methods.psf import check_psf
from usrecon_cli.methods.weights import weigh
from usrecon_cli.operators.model import ImagingModel
from usrecon_cli.priors.prior import Prior

# Errors in filled gaps lie within the band, where they cannot be told from signal. So the noise is
# at least this times the share of the samples that were dropped.
_GAP_NOISE = 1e-3


def result_shape(scan: Scan, settings: CsDeconvSettings) -> Shape:
    """The shape of the frames that were compressed."""
    if (sampling := scan.sampling) is None:
        raise InputError(
            "it holds whole frames, not compressed measurements",
            "restore them with `usrecon deconv`, or make measurements with `usrecon compress`",
        )
    count = int(sampling.kept.sum())
    if sampling.signs.shape != sampling.kept.shape or scan.frames.shape != (count,):
        raise InputError(
            f"the mask {sampling.kept.shape} keeps {count:,} samples, but the signs are "
            f"{sampling.signs.shape} and a frame's measurements are {scan.frames.shape}",
            "give the kept and signs that made these measurements",
        )
    return sampling.kept.shape


def check(scan: Scan, settings: CsDeconvSettings) -> int:
    """Refuse what cannot be restored. Gives the bytes that a solve needs."""
    shape, prior = result_shape(scan, settings), _prior(settings)
    check_psf(scan)
    return inverse.memory(scan, settings, shape, prior)


def plan(scan: Scan, settings: CsDeconvSettings) -> inverse.InversePlan:
    """Recover a few frames, and from them choose whatever was left to `auto`."""
    check(scan, settings)
    survey = Survey.of(scan, settings)
    if settings.prior == "auto" and not _implied(settings)[1] and survey.shows_intensities():
        settings = settings.replace(prior="gtv")
    prior = _prior(settings, say=True)
    wraps = settings.padding == "auto" and (not settings.normalize or survey.wraps_round())
    settings = settings.resolve(padding="circular" if wraps else "open")
    source, frames = survey.source, [one.unbiased for one in survey.recovered]
    padding = "circular" if settings.padding == "circular" else "symmetric"
    model = ImagingModel(survey.psf, result_shape(scan, settings), source.dtype, padding)
    if prior.is_reweighted:
        # The recovery hands over the frame plus white noise, which leaves only H to undo.
        model = model.normalised(frames)
        evidence = weigh(frames, model, settings.sharpness)
        if source.sampling.transform == "identity":
            evidence = replace(evidence, noise=evidence.noise.clip(_GAP_NOISE * (1 - survey.ratio)))
        paper.warn_of_unused(settings, prior, "mu")
        settings = settings.replace(solver="cg")
        found = inverse.plan(scan, settings, survey.psf, model, prior, evidence, {"mu": (0, 1)})
        settings = found.settings.replace(solver="sequential")
        return replace(found, settings=settings, prepare=source.recovered)
    padding = settings.padding if prior.allows_margins else padding
    model = replace(model, padding=padding, sampling=scan.sampling).normalised(survey.measurements)
    evidence = weigh(frames, model, settings.sharpness)
    if paper.applies(prior, settings):
        found = paper.plan(scan, settings, survey, model, prior, evidence)
    else:
        # Recovered frames hold 1/ratio times the noise of the measurements.
        evidence = replace(evidence, softening=evidence.softening * survey.ratio)
        paper.warn_of_unused(settings, prior)
        found = inverse.plan(scan, settings, survey.psf, model, prior, evidence, {})
    return replace(found, prepare=source.measured)


def _implied(settings: CsDeconvSettings) -> tuple[str, list[str]]:
    if settings.differences != "auto" or (settings.p != "auto" and settings.p < 1):
        return "gtv", inverse.given(settings, "differences", "p")
    keys = inverse.given(settings, "p", "solver", *paper.KEYS)
    return "lp", [] if settings.solver == "cg" else keys


def _prior(settings: CsDeconvSettings, say: bool = False) -> Prior:
    """Naming a part of the papers' objective asks for one of their priors."""
    prior = inverse.chosen_prior(settings, _implied(settings), say)
    if not (prior.is_reweighted and settings.solver == "sequential"):  # which it always is
        inverse.chosen_solver(settings, prior)
    paper.check(settings)
    return prior
