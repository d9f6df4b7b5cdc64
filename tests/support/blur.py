"""The slow, literal blur: the oracle for the tuned one."""

import numpy as np

MODES = {
    "symmetric": "symmetric",
    "reflect": "reflect",
    "edge": "edge",
    "zero": "constant",
    "circular": "wrap",
}


def literal_blur(x, kernels, rows, padding="symmetric", columns=None):
    """y[i, j] = sum over (a, b) of K_i[a, b] x[i - (a - rows // 2), j - (b - columns // 2)]."""
    if columns is not None:  # kernels is (len(rows), len(columns), height, width)
        shares = [np.interp(np.arange(x.shape[1]), columns, one) for one in np.eye(len(columns))]
        return sum(s * literal_blur(x, kernels[:, i], rows, padding) for i, s in enumerate(shares))
    count, height, width = kernels.shape
    padded = np.pad(x, ((height, height), (width, width)), MODES[padding])
    y = np.zeros(x.shape, np.result_type(x, kernels, np.float64))
    weights = np.stack([np.interp(np.arange(len(x)), rows, unit) for unit in np.eye(count)])
    for a, b in np.ndindex(height, width):
        top, left = height - (a - height // 2), width - (b - width // 2)
        taps = kernels[:, a, b] @ weights
        y += taps[:, None] * padded[top : top + x.shape[0], left : left + x.shape[1]]
    return y
