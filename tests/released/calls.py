"""Calls with stated priors and weights. version1/calls.npz holds what release 0.1.0 gave."""

import numpy as np
from scipy.fft import dctn
from scipy.signal import convolve2d

import usrecon_cli

LITERAL = {"normalize": False}
TWO_STEPS = {"solver": "sequential"}
# name: (function, signal, prototypes, keys)
CALLS = {
    "elastic net": ("deconv", "rf", 2, {"lambda1": 0.005, "lambda2": 0.01}),
    "ridge on IQ": ("deconv", "iq", 1, {"lambda1": 0, "lambda2": 0.01, "padding": "circular"}),
    "lambda2 alone": ("deconv", "rf", 1, {"lambda2": 0.02, "padding": "zero"}),
    "lambda1 alone": ("deconv", "rf", 1, {"lambda1": 0.02, "p": 1.5}),
    "fista": ("deconv", "iq", 2, {"lambda1": 0.01, "lambda2": 0.02, "solver": "fista"}),
    "literal deconv": ("deconv", "rf", 2, {"lambda1": 3, "lambda2": 0.5, "p": 1.5, **LITERAL}),
    "automatic elastic net": ("deconv", "rf", 1, {"prior": "elastic-net", "sharpness": -1}),
    "closed form": ("superres", "iq", 1, {"p": 2, "tau": 0.01}),
    "fast": ("superres", "rf", 1, {"p": 1.5, "tau": 0.02}),
    "fast, prototypes": ("superres", "iq", 2, {"p": 1.5, "tau": 0.02}),
    "classical": ("superres", "iq", 1, {"p": 1.5, "tau": 0.02, "solver": "classical"}),
    "tv": ("superres", "iq", 1, {"prior": "tv", "tau": 0.02}),
    "literal superres": ("superres", "rf", 1, {"p": 4 / 3, "tau": 2, "mu": 0.5, **LITERAL}),
    "split": ("cs_deconv", "rf", 1, {"p": 1, "alpha": 0.2, "mu": 0.05}),
    "split, prototypes": ("cs_deconv", "iq", 2, {"p": 2, "alpha": 0.2, "mu": 0.05}),
    "admm": ("cs_deconv", "rf", 1, {"p": 1.5, "alpha": 0.2, "mu": 0.05, "solver": "admm"}),
    "icd": ("cs_deconv", "rf", 1, {"p": 2, "alpha": 0.2, "mu": 0.05, "solver": "icd"}),
    "sequential": ("cs_deconv", "rf", 1, {"p": 1.5, "alpha": 0.1, "mu": 0.1, **TWO_STEPS}),
    "gtv": ("cs_deconv", "rf", 1, {"prior": "gtv", "p": 1, "alpha": 0.5, "mu": 0.05}),
    "literal gtv": ("cs_deconv", "rf", 1, {"prior": "gtv", "p": 1, "alpha": 1, "mu": 2, **LITERAL}),
    "automatic lp": ("cs_deconv", "rf", 1, {"prior": "lp", "p": 1.5}),
}  # fmt: skip


def inputs():
    """The arrays that were stored beside the results."""
    rng = np.random.default_rng(0)
    rows, columns = np.ogrid[-4:5, -2:3]
    axial = np.exp(-(rows**2) / 7 + 1.5j * rows)
    pulses = [axial * np.exp(-(columns**2) / width) * (2 + columns / 5) for width in (2, 3)]
    data = {"signs": rng.choice([-1, 1], (32, 16)), "kept": rng.random((32, 16)) < 0.6}
    for signal, psf in (("rf", np.real(pulses)), ("iq", np.array(pulses))):
        frame = convolve2d(rng.laplace(size=(32, 16)), psf[0], "same")
        frame += 0.05 * rng.standard_normal(frame.shape)
        data |= {f"psf {signal}": psf, signal: 10 * (frame - frame.mean(axis=0))}
    return data


def run(name, data):
    function, signal, prototypes, keys = CALLS[name]
    frame, psf = data[signal], (data[f"psf {signal}"][:prototypes], [8, 24][:prototypes])
    given = (frame[::2, ::2] if function == "superres" else frame,)
    if function == "cs_deconv":
        given = dctn(data["signs"] * frame, norm="ortho")[data["kept"]], data["kept"], data["signs"]
    return getattr(usrecon_cli, function)(*given, *psf, **keys)
