"""Deconvolution, after Florea, Basarab, Kouamé and Vorobyov: S keeps every sample.

Their letters are λ₁ and λ₂, in ½‖HPx − y‖² + λ₁‖x‖ₚᵖ + ½λ₂‖x‖².
"""

from __future__ import annotations

from usrecon_cli.base.arrays import Shape, working_dtype
from usrecon_cli.base.data import Scan
from usrecon_cli.base.errors import InputError
from usrecon_cli.base.memory import require_memory
from usrecon_cli.config.schema.deconv import DeconvSettings
from usrecon_cli.methods import inverse
from usrecon_cli.methods.psf import check_frames, psf_for
from usrecon_cli.methods.weights import PADDED_FLOOR, weigh
from usrecon_cli.operators.model import ImagingModel
from usrecon_cli.priors.prior import Prior

_LETTERS = {"lambda1": (1, 0), "lambda2": (0, 1)}


def result_shape(scan: Scan, settings: DeconvSettings) -> Shape:
    """The frames' own."""
    return scan.frames.shape


def check(scan: Scan, settings: DeconvSettings) -> int:
    """Refuse what cannot be deconvolved, and give the bytes that a frame needs."""
    check_frames(scan)
    height, width = shape = scan.frames.shape
    size = inverse.memory(scan, settings, shape, _prior(settings))
    require_memory(size, f"a {height} × {width} frame", "crop it, or use a larger machine")
    return size


def plan(scan: Scan, settings: DeconvSettings) -> inverse.InversePlan:
    """Estimate the PSF if there is none, and choose whatever is `auto`."""
    check(scan, settings)
    sample, prior = scan.frames.sample(), _prior(settings, say=True)
    psf = psf_for(scan, settings.psf, sample)
    dtype = working_dtype(settings.precision, scan.frames.is_complex)
    model = ImagingModel(psf, scan.frames.shape, dtype, settings.padding).normalised(sample)
    evidence = weigh(sample, model, settings.sharpness, PADDED_FLOOR)
    return inverse.plan(scan, settings.resolve(p=1.0), psf, model, prior, evidence, _LETTERS)


def _prior(settings: DeconvSettings, say: bool = False) -> Prior:
    """Naming a part of the paper's objective asks for the elastic net, unless cg is to solve it."""
    keys = inverse.given(settings, "lambda1", "lambda2", "l1_ratio")
    if settings.solver == "cg" and settings.lambda1 in ("auto", 0):
        keys = []
    keys += [] if settings.p == 1 else ["p is given"]
    keys += [] if settings.solver in ("auto", "cg") else [f"solver is {settings.solver}"]
    prior = inverse.chosen_prior(settings, ("elastic-net", keys), say)
    if settings.lambda2 == 0 or settings.lambda1 == 0:
        prior = prior.with_defaults(l1_ratio=float(settings.lambda2 == 0))
    if "l1_ratio" not in type(prior).model_fields:
        own, other = ("lambda2", "lambda1") if prior.quadratic_share else ("lambda1", "lambda2")
        if getattr(settings, other) not in ("auto", 0):
            cause = f"the {inverse.name_of(prior)} prior has no {other}"
            raise InputError(cause, "leave it at auto, or set prior: elastic-net")
        inverse.chosen_solver(settings, prior.with_defaults(weight=getattr(settings, own)))
    inverse.chosen_solver(settings, prior)
    return prior
