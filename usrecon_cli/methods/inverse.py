"""The one inverse problem that `deconv`, `superres` and `cs-deconv` solve.

A command brings its S and the meaning of its paper's letters. The prior, its weight, the solver
and the plan are chosen here.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from usrecon_cli.base.arrays import Array, Shape, working_dtype
from usrecon_cli.base.data import Scan
from usrecon_cli.base.errors import InputError
from usrecon_cli.base.psf import Psf
from usrecon_cli.config.keys import keys_of, listed
from usrecon_cli.config.schema.priors import PRIOR_KEYS
from usrecon_cli.methods.contract import Plan, Restored, Restorer, in_units
from usrecon_cli.operators.model import ImagingModel
from usrecon_cli.priors import PRIORS
from usrecon_cli.priors.evidence import Evidence
from usrecon_cli.priors.prior import Prior, Units
from usrecon_cli.solvers.iteration import Monitor, Stopping
from usrecon_cli.solvers.reweighted import HISTORY_BYTES
from usrecon_cli.solvers.solve import SOLVERS, Options, outline, solver_for

log = logging.getLogger(__name__)

Letters = Mapping[str, float]
"""Weights under the names that a paper gives them."""

# With `normalize: false` the user is after the minimiser itself.
_LITERAL_STOPPING = Stopping(3000, 1e-6)
# Arrays of the grid's size alive at the peak, metrics included: without differences, and with.
_ARRAYS = 45, 70


def whole(frame: Array) -> tuple[Array, Array]:
    """Data that are an image already."""
    return frame, frame


@dataclass(frozen=True, kw_only=True)
class InversePlan(Plan[Any]):
    """The model, the prior and the solver's options are in the units of the solve."""

    model: ImagingModel
    prior: Prior
    options: Options
    units: Units
    prepare: Callable[[Array], tuple[Array, Array]] = whole
    """From a frame of the input to the data that the model fits, and the image that it shows."""

    def restorer(self) -> Restorer:
        model = self.model.copy()
        solve = solver_for(model, self.prior, self.options)

        def restore(frame: Array, monitor: Monitor) -> Restored:
            data, image = self.prepare(frame)
            y = model.scaled(data)
            solution = solve(y, y if image is data else model.scaled(image), monitor)
            return Restored(
                in_units(solution, model.unit / model.gain, self.units.objective), image
            )

        return restore


def chosen_prior(settings: Any, implied: tuple[str, list[str]], say: bool = False) -> Prior:
    """The prior that `settings` name, with its keys.

    `implied` is the prior that a paper's keys ask for, and those of them that are given.
    """
    name, keys = implied
    if settings.prior == "auto" and keys and say:
        log.info("the prior is %s, since %s; set prior to choose", name, listed(keys, "and"))
    if isinstance(settings.prior, Prior):
        return settings.prior.replace(weight=settings.weight)
    kind = PRIORS[settings.prior if settings.prior != "auto" else name if keys else "speckle"]
    prior = kind(**{key: getattr(settings, key) for key in _keys_of(kind)})
    if kind.exponents and settings.p != "auto":
        (least, most), p = kind.exponents, settings.p
        if not least <= p <= most:
            takes = f"{least:g} to {most:g}" if least else f"up to {most:g}"
            others = [n for n, k in PRIORS.items() if k.exponents and k.exponents != kind.exponents]
            raise InputError(
                f"p is {p:g}, but the {name_of(prior)} prior takes {takes}",
                f"change p, or set prior: {others[0]}",
            )
    return prior


def given(settings: Any, *keys: str) -> list[str]:
    """For each of these keys that is not `auto`, and for `normalize: false`, words that say so."""
    named = [f"{key} is given" for key in keys if getattr(settings, key) != "auto"]
    return named + ([] if settings.normalize else ["normalize is false"])


def name_of(prior: Prior) -> str:
    """As the key `prior` has it."""
    return next((name for name, kind in PRIORS.items() if type(prior) is kind), "custom")


def chosen_solver(settings: Any, prior: Prior) -> str:
    """The solver that is named; or else the first, in the schema's order, that takes `prior`."""
    choices = keys_of(settings.__class__)["solver"].choices
    able = [name for name in choices if name in SOLVERS and SOLVERS[name].takes(prior)]
    if settings.solver not in ("auto", *able):
        raise InputError(
            f"the solver {settings.solver} cannot solve the {name_of(prior)} prior, which takes "
            f"only the solver {listed(able)}",
            "leave solver at auto",
        )
    if prior.is_reweighted and prior.weight == 0:
        raise InputError(f"the {name_of(prior)} prior needs a weight above 0", "leave it at auto")
    return able[0] if settings.solver == "auto" else settings.solver


def memory(scan: Scan, settings: Any, shape: Shape, prior: Prior) -> int:
    """The bytes that one solve needs."""
    count, *kernel = (0, 0, 0) if scan.psf is None else scan.psf.kernels.shape
    arrays = _ARRAYS[any(term.operator for term in outline(prior))]
    pixels = arrays * math.prod(n + k for n, k in zip(shape, kernel, strict=True))
    pixels += 4 * min(count, shape[0]) * kernel[0] * (shape[1] + kernel[1])  # the strips' overlaps
    itemsize = working_dtype(settings.precision, scan.frames.is_complex).itemsize
    return pixels * itemsize + HISTORY_BYTES


def units_of(model: ImagingModel, settings: Any) -> Units:
    """Those that the user's weights refer to."""
    return Units() if settings.normalize else Units(model.unit / model.gain, model.unit**2)


def weighted(
    prior: Prior,
    settings: Any,
    evidence: Evidence,
    units: Units,
    to_letters: Callable[[Prior], Letters],
    from_letters: Callable[[Prior, Letters], Prior],
) -> tuple[Prior, Any]:
    """The resolved prior, and the settings with its weight under every name that it has."""
    automatic = prior.replace(weight="auto").resolved(evidence, units)
    prior = prior.resolved(evidence, units)
    letters = {k: v for k in to_letters(prior) if (v := getattr(settings, k)) != "auto"}
    if settings.weight != "auto" and not letters:
        return prior, settings
    if not agree(letters, to_letters(prior)):
        # A resolved config holds both. Whichever is no longer the automatic one has been edited.
        if settings.weight == "auto" or not agree(letters, to_letters(automatic)):
            prior = from_letters(prior, {**to_letters(automatic), **letters})
            warn_of_overruled_weight(settings, automatic.weight, list(letters))
        letters = {} if not agree(letters, to_letters(prior)) else letters
    return prior, settings.replace(**{**to_letters(prior), **letters})


def agree(letters: Letters, others: Letters) -> bool:
    """Whether each of `letters` has its value in `others`, to the figures that a config shows."""
    return all(math.isclose(value, others[key], rel_tol=1e-9) for key, value in letters.items())


def warn_of_overruled_weight(settings: Any, automatic: object, letters: list[str]) -> None:
    """Say that `weight` has no effect, unless it was left at `auto` or at what that chose."""
    if settings.weight not in ("auto", automatic):
        names = listed(letters, "and")
        log.warning("weight has no effect beside %s; set %s to auto to use it", names, names)


def penalty_for(prior: Prior, evidence: Evidence, units: Units) -> float:
    """A good ADMM penalty for the solve: near the prior's curvature at a typical sample."""
    weight, degree = float(prior.scaled(units).weight), prior.degree
    factor = degree * (1 - prior.quadratic_share / 2)
    return min(1.0, factor * weight * evidence.typical ** (degree - 2)) or evidence.ridge


def assemble(
    scan: Scan,
    settings: Any,
    psf: Psf,
    model: ImagingModel,
    prior: Prior,
    units: Units,
    options: Options | None = None,
    **more: Any,
) -> InversePlan:
    """The plan, given a resolved prior. Without `options`, they follow from the settings."""
    solver = options.solver if options else chosen_solver(settings, prior)
    usual = SOLVERS[solver].stopping
    stopping = usual if settings.normalize or prior.is_reweighted else _LITERAL_STOPPING
    keys = {key: getattr(prior, key) for key in _keys_of(type(prior))}
    if unused := [k for k in PRIOR_KEYS if k not in keys and getattr(settings, k) != "auto"]:
        log.warning("prior: %s does not use %s", name_of(prior), ", ".join(unused))
    settings = settings.replace(prior=name_of(prior), **keys).resolve(
        solver=solver, iterations=stopping.iterations, tolerance=stopping.tolerance
    )
    stopping = Stopping(int(settings.iterations), float(settings.tolerance))
    factors = model.factors
    return InversePlan(
        settings=settings,
        shape=model.shape,
        spacing=scan.spacing and tuple(s / f for s, f in zip(scan.spacing, factors, strict=True)),
        psf=replace(psf, rows=model.psf.rows),
        model=model.copy(),
        prior=prior.scaled(units),
        options=replace(options or Options(solver), stopping=stopping),
        units=units,
        **more,
    )


def _keys_of(kind: type[Prior]) -> list[str]:
    return [key for key in kind.model_fields if key in ("weight", "p", *PRIOR_KEYS)]
