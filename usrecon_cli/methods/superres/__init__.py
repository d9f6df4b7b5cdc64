"""Single-image super-resolution, after Zhao, Wei, Basarab, Kouamé and Tourneret: S decimates.

Their letters are τ, in ½‖y − SHx‖² + τ‖x‖ₚᵖ, and the ADMM penalty μ.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from usrecon_cli.base.arrays import Array, Shape, working_dtype
from usrecon_cli.base.data import Scan
from usrecon_cli.base.errors import InputError
from usrecon_cli.base.memory import require_memory
from usrecon_cli.config.schema.superres import SuperresSettings
from usrecon_cli.methods import inverse
from usrecon_cli.methods.psf import check_frames, psf_for
from usrecon_cli.methods.superres.refine import interpolate, refine_psf
from usrecon_cli.methods.weights import PADDED_FLOOR, weigh
from usrecon_cli.operators.decimation import Factors
from usrecon_cli.operators.model import ImagingModel
from usrecon_cli.priors.prior import Prior, rounded


def result_shape(scan: Scan, settings: SuperresSettings) -> Shape:
    """The frames' shape times the factors."""
    return tuple(n * factor for n, factor in zip(scan.frames.shape, settings.factors, strict=False))


def check(scan: Scan, settings: SuperresSettings) -> int:
    """Refuse what cannot be restored, and give the bytes that a frame needs."""
    check_frames(scan)
    height, width = shape = result_shape(scan, settings)
    size = inverse.memory(scan, settings, shape, _prior(settings))
    require_memory(size, f"a {height} × {width} result", "use smaller factors, or crop the frame")
    return size


def plan(scan: Scan, settings: SuperresSettings) -> inverse.InversePlan:
    """Estimate the PSF if there is none, and choose whatever is `auto`."""
    check(scan, settings)
    sample, prior, factors = scan.frames.sample(), _prior(settings, say=True), settings.factors
    # The paper's solvers owe their speed to one kernel, and a blur that wraps round.
    wanted = settings.psf if prior.is_reweighted else settings.psf.resolve(zones=1)
    psf = scan.psf or refine_psf(psf_for(scan, wanted, sample), factors)
    padding = "faded" if prior.allows_margins and len(psf.kernels) == 1 else "symmetric"
    padding = padding if settings.normalize or prior.is_reweighted else "circular"
    dtype = working_dtype(settings.precision, scan.frames.is_complex)
    model = ImagingModel(psf, result_shape(scan, settings), dtype, padding, factors)
    model = model.normalised(sample)
    evidence = weigh(sample, model, settings.sharpness, PADDED_FLOOR if settings.normalize else 0)
    found = inverse.plan(scan, settings, psf, model, prior, evidence, {"tau": (1, 0.5)})
    settings, options = found.settings.resolve(p=found.prior.degree), found.options
    if not prior.is_reweighted:
        unit = found.units.factor(2)
        mu = rounded(options.penalties[2] / unit)
        settings = settings.resolve(mu=mu, adapt=settings.mu == "auto")
        options = replace(options, penalties=(settings.mu * unit,) * 3, adapt=bool(settings.adapt))
    prepare = partial(_interpolated, factors)
    return replace(found, settings=settings, options=options, prepare=prepare)


def _interpolated(factors: Factors, frame: Array) -> tuple[Array, Array]:
    return frame, interpolate(frame, factors)


def _prior(settings: SuperresSettings, say: bool = False) -> Prior:
    """Naming a part of the paper's objective asks for the lp prior, unless cg is to solve it."""
    keys = [] if settings.solver == "cg" else inverse.given(settings, "p", "tau", "mu", "solver")
    prior = inverse.chosen_prior(settings, ("lp", keys), say)
    inverse.chosen_solver(settings, prior)
    if not prior.exponents and settings.p not in ("auto", prior.degree):
        cause = f"the {inverse.name_of(prior)} prior has no p to set"
        raise InputError(cause, "leave p at auto, or set prior: lp")
    return prior
