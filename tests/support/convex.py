"""Minimisers from CVXPY, on dense matrices."""

import warnings

import cvxpy as cp
import numpy as np


def lp_minimiser(matrix, y, l1, l2=0.0, p=1.0, through=None):
    """(x, minimum) of ½‖Ax − y‖² + l1·Σ|x|ᵖ + ½·l2·‖x‖².

    With `through`, a list of real matrices, |x| is the length of (D₁x, D₂x, ...) instead.
    """
    y, parts = np.ravel(y), 1
    if np.iscomplexobj(matrix) or np.iscomplexobj(y):
        matrix = np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])
        y, parts = np.concatenate([y.real, y.imag]), 2
    x = cp.Variable((parts, matrix.shape[1] // parts))
    sizes = cp.norm(cp.vstack([x @ d.T for d in through]) if through else x, 2, axis=0)
    misfit = cp.sum_squares(matrix @ cp.vec(x, order="C") - y) / 2
    penalty = l1 * cp.sum(cp.power(sizes, p)) + l2 / 2 * cp.sum_squares(x)
    with warnings.catch_warnings(action="ignore"):  # asked for more digits than it can always give
        minimum = cp.Problem(cp.Minimize(misfit + penalty)).solve(
            solver="CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10
        )
    return (x.value[0] if parts == 1 else x.value[0] + 1j * x.value[1]), minimum
