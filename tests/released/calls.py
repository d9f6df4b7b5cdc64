"""Calls with given priors and weights. version1/ holds what release 0.1.0 gave."""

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
# Their automatic choices may improve, but the configs that they resolved keep their meaning.
RESOLVED = {
    "default deconv": ("deconv", "rf", 2, {}),
    "default superres": ("superres", "iq", 1, {}),
    "default cs_deconv": ("cs_deconv", "rf", 1, {}),
    "automatic superres lp": ("superres", "iq", 1, {"prior": "lp"}),
    "automatic superres tv": ("superres", "iq", 1, {"prior": "tv"}),
    "automatic gtv": ("cs_deconv", "rf", 1, {"prior": "gtv", "p": 1}),
}
WEIGHTED = {"tv_weight": 0.01, "iterations": 6, "tolerance": 0}
PAT_CALLS = {
    "time reversal": {"method": "time-reversal"},
    "fista-tv": {"method": "fista-tv", **WEIGHTED},
    "multigrid": {"method": "multigrid", **WEIGHTED},
    "literal pat": {"method": "fista-tv", **WEIGHTED, **LITERAL, "nonnegative": False},
    "homogeneous": {"model": "homogeneous", **WEIGHTED, **LITERAL},
    "backprojection": {"model": "homogeneous", "method": "backprojection", **LITERAL},
}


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


def run(name, data, config=None):
    function, signal, prototypes, keys = (CALLS | RESOLVED)[name]
    frame, psf = data[signal], (data[f"psf {signal}"][:prototypes], [8, 24][:prototypes])
    given = (frame[::2, ::2] if function == "superres" else frame,)
    if function == "cs_deconv":
        given = dctn(data["signs"] * frame, norm="ortho")[data["kept"]], data["kept"], data["signs"]
    return getattr(usrecon_cli, function)(*given, *psf, config=config or keys)


def traces():
    """Of a small ball inside a ring of sensors, and where those lie."""
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    ring = 1e-3 * np.column_stack([np.cos(angles), np.sin(angles)])
    distances = np.linalg.norm(ring - [2e-4, 1e-4], axis=1, keepdims=True)
    lead = (distances - 1500 * 2e-8 * np.arange(70)) / 1.5e-4
    return lead * np.exp(-(lead**2) / 2), ring


def run_pat(name, data, config=None):
    keys = {"model": "kspace", "grid": {"shape": [24, 24], "spacing": 1e-4}, **PAT_CALLS[name]}
    return usrecon_cli.pat(*data, 2e-8, 1500, 1000, config=config or keys)
