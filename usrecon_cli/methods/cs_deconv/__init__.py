"""Compressive deconvolution: the TRF from compressed measurements of a frame."""

from __future__ import annotations

import logging

from usrecon_cli.base.arrays import Shape, working_dtype
from usrecon_cli.base.data import Sampling, Scan
from usrecon_cli.base.errors import InputError
from usrecon_cli.config.schema.cs_deconv import CsDeconvSettings
from usrecon_cli.methods.contract import Plan
from usrecon_cli.methods.cs_deconv.joint import plan_joint
from usrecon_cli.methods.cs_deconv.model import grid_for
from usrecon_cli.methods.cs_deconv.options import (
    check_options,
    implied_prior,
    resolve_options,
    unused_keys,
)
from usrecon_cli.methods.cs_deconv.survey import Survey
from usrecon_cli.methods.cs_deconv.two_step import plan_two_step
from usrecon_cli.methods.psf import check_psf

__all__ = ["check", "plan", "result_shape"]

log = logging.getLogger(__name__)


def result_shape(scan: Scan, settings: CsDeconvSettings) -> Shape:
    """The shape of the frames that were compressed."""
    return _sampling(scan).kept.shape


def check(scan: Scan, settings: CsDeconvSettings) -> int:
    """Refuse what cannot be restored. Gives the bytes that a solve needs."""
    shape = result_shape(scan, settings)
    check_options(settings)
    check_psf(scan)
    if scan.psf is not None:
        shape = grid_for(shape, scan.psf, resolve_options(settings, "lp").padding)
    arrays = 70 if implied_prior(settings) == "gtv" else 45
    itemsize = working_dtype(settings.precision, scan.frames.is_complex).itemsize
    return arrays * shape[0] * shape[1] * itemsize


def plan(scan: Scan, settings: CsDeconvSettings) -> Plan[CsDeconvSettings]:
    """Recover a few frames, and from them choose whatever was left to `auto`."""
    check(scan, settings)
    survey = Survey.of(scan, settings)
    prior = implied_prior(settings)
    if prior == "auto":
        prior = "gtv" if survey.shows_intensities() else "speckle"
    if settings.padding == "auto" and settings.normalize and survey.wraps_round():
        settings = settings.replace(padding="circular")
    settings = resolve_options(settings, prior)
    if unused := ", ".join(unused_keys(settings)):
        log.warning("prior: %s with solver: %s does not use %s", prior, settings.solver, unused)
    planner = plan_two_step if prior == "speckle" else plan_joint
    return planner(survey, settings, scan.spacing)


def _sampling(scan: Scan) -> Sampling:
    sampling = scan.sampling
    if sampling is None:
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
    return sampling
