"""Florea and others (2018): prototypes against one PSF, and ACGM against FISTA."""

from __future__ import annotations

import numpy as np

from benchmarks.harness import explained_energy, table
from benchmarks.scans import focused
from usrecon_cli import deconv

WEIGHTS = {"lambda1": 0.005, "lambda2": 0.01, "tolerance": 0}


def report() -> str:
    name, scan = focused()
    y, truth, psf = scan.frames[0], scan.truth[0], scan.psf
    images = {
        "ten prototypes": deconv(y, psf.kernels, psf.rows, iterations=150, **WEIGHTS).image,
        "the focal PSF alone": deconv(y, psf.kernels[4], iterations=150, **WEIGHTS).image,
    }
    fifths = np.array_split(np.arange(len(y)), 5)
    energies = [
        [model, *(f"{explained_energy(image[rows], truth[rows]):.3f}" for rows in fifths)]
        for model, image in images.items()
    ]

    def objective(solver: str, iterations: int) -> float:
        keys = {"solver": solver, "iterations": iterations, "precision": "float64", **WEIGHTS}
        return deconv(y, psf.kernels, psf.rows, **keys).objective[0]

    minimum, counts = objective("acgm", 300), (25, 50, 75, 100, 125)
    gaps = [
        [s, *(f"{objective(s, n) / minimum - 1:.0e}" for n in counts)] for s in ("acgm", "fista")
    ]
    return f"""## deconv: Florea and others, 2018

On {name}, with the paper's weights (λ₁ = 0.005, λ₂ = 0.01) and its 150 iterations. The paper finds
that one PSF serves only near the focus. This is the explained energy, 1 − NRMSE², by depth:

{table(["Model", "top fifth", "second", "middle (focus)", "fourth", "bottom"], energies)}

It also finds that ACGM converges linearly while FISTA lags. This is the relative objective gap
after so many iterations, in float64:

{table(["Solver", *counts], gaps)}
"""
