"""What `superres` refuses, and what it decides once a file."""

from __future__ import annotations

from dataclasses import replace
from math import prod

from usrecon_cli.base.arrays import Array, Shape, working_dtype
from usrecon_cli.base.data import Scan
from usrecon_cli.base.errors import InputError
from usrecon_cli.base.memory import require_memory
from usrecon_cli.base.psf import Psf
from usrecon_cli.config.schema.fields import chosen
from usrecon_cli.config.schema.superres import SuperresSettings
from usrecon_cli.methods import speckle
from usrecon_cli.methods.calibration import Calibration
from usrecon_cli.methods.psf import check_frames, estimate_psf
from usrecon_cli.methods.superres.refine import refine_psf
from usrecon_cli.methods.superres.restorers import SuperresPlan
from usrecon_cli.methods.weights import PADDED_FLOOR, Evidence, softening, weigh

# Arrays of the result's size alive at the peak, metrics included.
_ARRAYS = 45
# Each prior's solvers, the default first.
_SOLVERS = {"speckle": ("cg",), "lp": ("fast", "classical"), "tv": ("classical",)}
_EXPONENTS = {"speckle": 2.0, "tv": 1.0}


def result_shape(scan: Scan, settings: SuperresSettings) -> Shape:
    """The frames' shape times the factors."""
    return tuple(n * factor for n, factor in zip(scan.frames.shape, settings.factors, strict=False))


def check(scan: Scan, settings: SuperresSettings) -> int:
    """Refuse what cannot be restored, and give the bytes that a frame needs."""
    check_frames(scan)
    _prior(settings)
    height, width = shape = result_shape(scan, settings)
    kernel = (0, 0) if scan.psf is None else scan.psf.kernels.shape[1:]
    pixels = _ARRAYS * prod(n + k for n, k in zip(shape, kernel, strict=True))
    size = pixels * working_dtype(settings.precision, scan.frames.is_complex).itemsize
    size += speckle.HISTORY_BYTES
    require_memory(size, f"a {height} × {width} result", "use smaller factors, or crop the frame")
    return size


def plan(scan: Scan, settings: SuperresSettings) -> SuperresPlan:
    """Estimate the PSF if there is none, and choose whatever is `auto`."""
    check(scan, settings)
    settings = settings.replace(prior=_prior(settings))
    shape, sample, factors = result_shape(scan, settings), scan.frames.sample(), settings.factors
    psf = scan.psf or _estimate(sample, settings)
    scales = Calibration.of(sample, psf, shape[0], scan.frames.is_complex, settings, factors)
    padded = settings.normalize and settings.prior != "speckle"
    evidence = weigh(sample, scales.psf, factors, PADDED_FLOOR if padded else 0.0)
    choose = _speckle_settings if settings.prior == "speckle" else _paper_settings
    return SuperresPlan(
        settings=choose(settings, scales, evidence),
        shape=shape,
        spacing=scan.spacing and tuple(s / f for s, f in zip(scan.spacing, factors, strict=True)),
        psf=replace(psf, rows=scales.psf.rows),
        calibration=scales,
        evidence=evidence,
    )


def _estimate(sample: list[Array], settings: SuperresSettings) -> Psf:
    # The paper's solvers owe their speed to having one kernel.
    wanted = settings.psf if settings.prior == "speckle" else settings.psf.resolve(zones=1)
    return refine_psf(estimate_psf(sample, wanted), settings.factors)


def _prior(settings: SuperresSettings) -> str:
    """The prior that the settings ask for. Naming a part of the paper's objective asks for it."""
    named = {settings.p, settings.tau, settings.mu, settings.solver} != {"auto"}
    implied = settings.solver != "cg" and (named or not settings.normalize)
    prior = chosen(settings.prior, "lp" if implied else "speckle")
    if settings.solver not in ("auto", *_SOLVERS[prior]):
        raise InputError(
            f"the solver {settings.solver} cannot solve the {prior} prior", "leave solver at auto"
        )
    if prior in _EXPONENTS and settings.p not in ("auto", _EXPONENTS[prior]):
        raise InputError(f"the {prior} prior has no p to set", "leave p at auto, or set prior: lp")
    return prior


def _speckle_settings(
    settings: SuperresSettings, scales: Calibration, evidence: Evidence
) -> SuperresSettings:
    return settings.resolve(
        solver="cg",
        p=2.0,
        tau=scales.stated(evidence.ridge * softening(settings.sharpness) / 2, 2),
        iterations=speckle.STOPPING.iterations,
        tolerance=speckle.STOPPING.tolerance,
    )


def _paper_settings(
    settings: SuperresSettings, scales: Calibration, evidence: Evidence
) -> SuperresSettings:
    p = _EXPONENTS.get(settings.prior) or chosen(settings.p, evidence.p)
    weight = evidence.lp_weight(p, evidence.ridge * softening(settings.sharpness))
    tau = chosen(settings.tau, scales.stated(weight, p))
    # A good penalty is near the prior's curvature at a typical sample.
    penalty = min(1.0, p * scales.inner(tau, p) * evidence.typical ** (p - 2))
    return settings.resolve(
        p=p,
        solver=_SOLVERS[settings.prior][0],
        tau=tau,
        mu=scales.stated(penalty, 2),
        adapt=settings.mu == "auto",
        iterations=500 if settings.normalize else 3000,
        tolerance=2e-4 if settings.normalize else 1e-6,
    )
