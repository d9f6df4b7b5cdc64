"""Total variation for CVXPY."""

import numpy as np

from tests.support.linear import dense


def variation(cvxpy, x, shape):
    """The isotropic TV of the flattened variable `x`."""
    steps = [
        dense(lambda v, a=axis: np.diff(v, axis=a, append=v.take([-1], a)), shape) @ x
        for axis in range(len(shape))
    ]
    return cvxpy.sum(cvxpy.norm(cvxpy.vstack(steps), axis=0))
