"""Checks on linear operators."""

import numpy as np

DTYPES = [np.float32, np.float64, np.complex64, np.complex128]


def random_array(shape, dtype=np.float64, seed=0):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal(shape)
    if np.dtype(dtype).kind == "c":
        values = values + 1j * rng.standard_normal(shape)
    return values.astype(dtype)


def relative_error(actual, expected):
    return np.linalg.norm(np.ravel(actual) - np.ravel(expected)) / np.linalg.norm(expected)


def rounding(dtype):
    """The relative error that rounding alone may leave."""
    return 1e-5 if np.finfo(dtype).bits == 32 else 1e-12


def adjoint_mismatch(operator, seed=0):
    """|<Ax, y> - <x, A^H y>|, relative to the size that either product would typically have."""
    x = random_array(operator.in_shape, operator.dtype, seed)
    y = random_array(operator.out_shape, operator.dtype, seed + 1)
    ax = operator.forward(x).astype(np.complex128)
    back = operator.adjoint(y).astype(np.complex128)
    return abs(np.vdot(y, ax) - np.vdot(back, x)) / np.linalg.norm(ax)


def dense(apply, shape, dtype=np.float64):
    """The matrix of a linear function on arrays of `shape`."""
    basis = np.eye(int(np.prod(shape)), dtype=dtype)
    return np.stack([np.ravel(apply(column.reshape(shape))) for column in basis], axis=1)
