"""The choices of `cs-deconv` that follow from the settings alone, and their refusals."""

from __future__ import annotations

from usrecon_cli.base.errors import InputError
from usrecon_cli.config.schema.cs_deconv import CsDeconvSettings
from usrecon_cli.operators.wavelets import is_orthonormal
from usrecon_cli.solvers.compressive.linearised import GAO

LINEARISED = ("admm", "icd")
"""The solvers whose x-step has a length, γ."""

# Giving any of these asks for the papers' objective.
_OBJECTIVE_KEYS = (
    "p", "alpha", "mu", "wavelet", "levels", "solver", "beta", "gamma", "relaxation",
)  # fmt: skip


def implied_prior(settings: CsDeconvSettings) -> str:
    """The prior that the settings name or imply; auto if it is left to the data."""
    if settings.prior != "auto":
        return settings.prior
    if settings.differences != "auto" or (settings.p != "auto" and settings.p < 1):
        return "gtv"
    given = any(getattr(settings, name) != "auto" for name in _OBJECTIVE_KEYS)
    return "lp" if given or not settings.normalize else "auto"


def check_options(settings: CsDeconvSettings) -> None:
    """Refuse settings that cannot go together."""
    prior, p = implied_prior(settings), settings.p
    if prior == "lp" and p != "auto" and p < 1:
        raise InputError(f"p is {p:g}, but the lp prior takes 1 to 2", "raise p, or set prior: gtv")
    if prior == "gtv" and p != "auto" and p > 1:
        raise InputError(f"p is {p:g}, but gtv takes up to 1", "lower p, or set prior: lp")
    if _skewed(settings) and settings.solver not in ("auto", "icd"):
        raise InputError(
            f"the wavelet {settings.wavelet} is not orthogonal, as solver: {settings.solver} needs",
            "set solver: icd, or use haar, dbN, symN or coifN",
        )
    if prior == "speckle" and settings.solver not in ("auto", "sequential"):
        raise InputError(
            f"solver: {settings.solver} cannot solve the speckle prior",
            "leave the solver at auto, or set prior: lp",
        )


def resolve_options(settings: CsDeconvSettings, prior: str) -> CsDeconvSettings:
    """The settings with everything chosen for `prior` but its weights."""
    settings = settings.resolve(prior=prior, padding="open" if settings.normalize else "circular")
    if prior == "speckle":
        return settings.resolve(solver="sequential")
    settings = settings.resolve(
        solver=_implied_solver(settings),
        wavelet="haar" if prior == "gtv" else "db4",
        levels=3,
        adapt=settings.beta == "auto",
    )
    if prior == "gtv":
        differences = "gradient" if settings.normalize else "separate"
        settings = settings.resolve(p=0.8, differences=differences)
    elif settings.alpha != "auto":  # a weight means nothing if its exponent varies with the data
        settings = settings.resolve(p=1.0)
    if settings.solver == "icd":
        settings = settings.resolve(relaxation=GAO)
    slow = settings.solver in LINEARISED
    if settings.normalize:
        # Edges go on sharpening under gtv while x hardly changes.
        tolerance = 1e-4 if slow or prior == "gtv" else 1e-3
        return settings.resolve(iterations=1000 if slow else 400, tolerance=tolerance)
    return settings.resolve(iterations=3000 if slow else 1000, tolerance=1e-5)


def unused_keys(settings: CsDeconvSettings) -> list[str]:
    """The keys that are given, and mean nothing to the prior and solver of resolved settings."""
    joint = settings.prior != "speckle"
    used = dict.fromkeys(("p", "alpha", "wavelet", "levels", "beta", "adapt"), joint) | {
        "differences": settings.prior == "gtv",
        "gamma": settings.solver in LINEARISED,
        "relaxation": settings.solver == "icd",
    }
    return [key for key in used if not used[key] and getattr(settings, key) != "auto"]


def _implied_solver(settings: CsDeconvSettings) -> str:
    if _skewed(settings) or settings.relaxation != "auto":
        return "icd"
    return "split" if settings.gamma == "auto" else "admm"


def _skewed(settings: CsDeconvSettings) -> bool:
    """Whether the wavelet is not orthogonal. An unknown one is refused."""
    return settings.wavelet != "auto" and not is_orthonormal(settings.wavelet)
