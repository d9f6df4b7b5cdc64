"""Every metric of one frame, for the result and for the input."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from usrecon_cli.base.arrays import Array, Shape
from usrecon_cli.base.errors import InputError
from usrecon_cli.metrics import contrast, fidelity
from usrecon_cli.metrics.envelope import analytic
from usrecon_cli.metrics.regions import Box
from usrecon_cli.metrics.resolution import correlation_area, half_width
from usrecon_cli.metrics.structure import new_structure

Metrics = dict[str, Any]

_TRUTH = "a reference (/truth in the input, or metrics.reference) that is not blank"
_BOXES = "metrics.target and metrics.background, on regions that are not blank"
_POINTS = "metrics.points, each box round a peak that falls by 6 dB on all sides"
_NEEDS = {
    **dict.fromkeys(("nrmse", "relative_error", "explained_energy", "psnr_zero"), _TRUTH),
    **dict.fromkeys(("cnr", "gcnr", "contrast", "speckle_snr"), _BOXES),
    **dict.fromkeys(("axial_width", "lateral_width"), _POINTS),
    "psnr": f"{_TRUTH} and differs from the result",
    "ssim": f"{_TRUTH} and is at least 11 pixels each way",
    "isnr": f"{_TRUTH}, and the input frame",
    "rg": "the input frame, and neither it nor the result blank",
    **dict.fromkeys(("specks", "drift"), "an input frame of five speckle cells or more each way"),
    "recovery": "the input frame, large enough to estimate a PSF from",
    "residual": "traces that are not blank, and a method with a forward model",
}


@dataclass(frozen=True)
class Regions:
    """Where to measure. In a volume, a box runs through the last axis."""

    target: Box | None = None
    background: Box | None = None
    points: Sequence[Box] = ()

    def check(self, shape: Shape) -> None:
        """Refuse a box that is empty or leaves an image of `shape`."""
        named = [("target", self.target), ("background", self.background)]
        for name, box in [*named, *(("points", point) for point in self.points)]:
            if box and not (0 <= box[0] < box[1] <= shape[0] and 0 <= box[2] < box[3] <= shape[1]):
                raise InputError(
                    f"metrics.{name} {list(box)} is empty or leaves the "
                    f"{shape[0]} × {shape[1]} result",
                    "give [row0, row1, col0, col1] with row0 < row1 and col0 < col1 inside it",
                )


@dataclass(frozen=True)
class Assessment:
    """Metrics by name, ready for JSON: None where one cannot be computed."""

    metrics: Metrics
    input_metrics: Metrics
    envelopes: dict[str, Array] = field(default_factory=dict)
    """Of ultrasound, `before` and `after`, since drawing needs them too."""

    @property
    def needs(self) -> dict[str, str]:
        """What each missing metric of the result needs."""
        return {name: _NEEDS[name] for name, value in self.metrics.items() if value is None}


def assess_ultrasound(
    result: Array,
    before: Array | None,
    truth: Array | None,
    regions: Regions,
    spacing: tuple[float, ...] | None,
) -> Assessment:
    """Measure a TRF, and the input `before` on the same grid."""

    def measure(image: Array) -> tuple[Metrics, Array, Array]:
        signal = analytic(image)
        size = np.abs(signal)
        values = _against_truth(image, truth)
        error = values["nrmse"]
        known = truth is not None and before is not None
        values |= {
            "isnr": fidelity.isnr(image, before, truth) if known else None,  # type: ignore[arg-type]
            "explained_energy": None if error is None else 1 - error * error,
        }
        values |= _between_regions(size, regions) | _at_points(size, regions.points, spacing)
        return values, signal, size

    metrics, signal, size = measure(result)
    metrics |= dict.fromkeys(("rg", "specks", "drift"))
    if before is None:
        return Assessment(metrics, dict.fromkeys(metrics), {"after": size})
    input_metrics, input_signal, input_size = measure(before)
    area, input_area = correlation_area(signal), correlation_area(input_signal)
    metrics["rg"] = input_area / area if input_area and area else None
    metrics |= new_structure(size, input_signal, truth)
    input_metrics |= {"rg": 1.0 if input_area else None, "specks": None, "drift": None}
    return Assessment(metrics, input_metrics, {"after": size, "before": input_size})


def assess_photoacoustic(
    result: Array,
    before: Array | None,
    truth: Array | None,
    regions: Regions,
    residual: float | None,
) -> Assessment:
    """Measure an initial pressure, and a plain reconstruction `before` if there is one."""

    def measure(image: Array) -> Metrics:
        values = _against_truth(image, truth)
        values["relative_error"] = values.pop("nrmse")
        return values | {"cnr": _between_regions(image, regions)["cnr"], "residual": None}

    metrics = measure(result) | {"residual": residual}
    return Assessment(metrics, dict.fromkeys(metrics) if before is None else measure(before))


def _against_truth(image: Array, truth: Array | None) -> Metrics:
    if truth is None:
        return dict.fromkeys(("psnr", "psnr_zero", "ssim", "nrmse"))
    return {
        "psnr": fidelity.psnr(image, truth),
        "psnr_zero": fidelity.psnr(np.zeros_like(truth), truth),
        "ssim": fidelity.ssim(image, truth),
        "nrmse": fidelity.nrmse(image, truth),
    }


def _between_regions(image: Array, regions: Regions) -> Metrics:
    if regions.target is None or regions.background is None:
        return dict.fromkeys(("cnr", "gcnr", "contrast", "speckle_snr"))
    target, background = _inside(image, regions.target), _inside(image, regions.background)
    return {
        "cnr": contrast.cnr(target, background),
        "gcnr": contrast.gcnr(target, background),
        "contrast": contrast.contrast(target, background),
        "speckle_snr": contrast.speckle_snr(background),
    }


def _at_points(size: Array, boxes: Sequence[Box], spacing: tuple[float, ...] | None) -> Metrics:
    """The widths in pixels through the peak of each box, and their means."""
    points = []
    for box in boxes:
        patch = _inside(size, box)
        row, column = divmod(int(patch.argmax()), patch.shape[1])
        row, column = row + box[0], column + box[2]
        point: Metrics = {"box": list(box), "peak": [row, column]}
        widths = half_width(size[:, column], row), half_width(size[row], column)
        for axis, (name, width) in enumerate(zip(("axial", "lateral"), widths, strict=True)):
            point[f"{name}_width"] = width
            point[f"{name}_width_mm"] = 1e3 * width * spacing[axis] if width and spacing else None
        points.append(point)
    values: Metrics = {"points": points}
    for name in ("axial_width", "lateral_width"):
        found = [point[name] for point in points]
        values[name] = sum(found) / len(found) if found and all(found) else None
    return values


def _inside(image: Array, box: Box) -> Array:
    return image[box[0] : box[1], box[2] : box[3]].astype(np.float64)
