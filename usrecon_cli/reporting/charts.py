"""The geometry of the report's figures. The template turns it into SVG."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

Points = Sequence[Sequence[Any]]

_CHART = (230, 130)
_TRACES = (400, 200)


@dataclass(frozen=True)
class Axis:
    """Maps the values from `first` to `last` onto the pixels from 0 to `length`."""

    label: str
    first: float
    last: float
    length: float
    log: bool = False
    whole: bool = False
    """Whether only whole numbers make sense as ticks."""

    def place(self, value: float) -> float:
        scale = math.log if self.log else float
        start, stop = scale(self.first), scale(self.last)
        return round(self.length * (scale(value) - start) / (stop - start), 1)

    def ticks(self) -> list[tuple[float, str]]:
        """The place and the text of a few round values."""
        low, high = sorted((self.first, self.last))
        count = max(3.0, self.length / 70)
        if self.log:
            powers = _round_values(math.log10(low), math.log10(high), count, whole=True)
            values = [10.0**power for power in powers]
        else:
            values = _round_values(low, high, count, self.whole)
        return [(self.place(value), f"{value:.5g}") for value in values]


@dataclass(frozen=True)
class Figure:
    """A frame with axes, holding lines or a picture."""

    title: str
    across: Axis
    down: Axis
    lines: list[tuple[str, str]] = field(default_factory=list)
    """The style of each, and its SVG points."""
    image: str | None = None


def chart(
    title: str, label: str, series: Mapping[str, Points], whole: bool = True
) -> Figure | None:
    """A line for each style in `series`, without its null points; None if nothing is left."""
    lines = {style: [p for p in points if p[1] is not None] for style, points in series.items()}
    points = [point for line in lines.values() for point in line]
    if len({x for x, _ in points}) < 2:
        return None
    xs, ys = zip(*points, strict=True)
    low, high = min(ys), max(ys)
    log = low > 0 and high > 100 * low
    margin = 0.0 if log else max(0.05 * (high - low), 1e-3 * abs(high)) or 1.0
    across = Axis(label, min(xs), max(xs), _CHART[0], whole=whole)
    down = Axis("", high + margin, low - margin, _CHART[1], log)
    drawn = [(style, _path(line, across, down)) for style, line in lines.items() if line]
    return Figure(title, across, down, drawn)


def traces_figure(url: str, shape: Sequence[int]) -> Figure:
    """The picture of a recording's (sensor, time) samples."""
    across = Axis("time sample", -0.5, shape[1] - 0.5, _TRACES[0], whole=True)
    down = Axis("sensor", -0.5, shape[0] - 0.5, _TRACES[1], whole=True)
    return Figure("Input traces", across, down, image=url)


def _path(points: Points, across: Axis, down: Axis) -> str:
    return " ".join(f"{across.place(x):g},{down.place(y):g}" for x, y in points)


def _round_values(low: float, high: float, count: float, whole: bool) -> list[float]:
    rough = (high - low) / count
    steps = (factor * 10.0 ** math.floor(math.log10(rough)) for factor in (1, 2, 5, 10))
    step = max(min(steps, key=lambda step: abs(math.log(step / rough))), float(whole))
    return [i * step for i in range(math.ceil(low / step), math.floor(high / step) + 1)]
