"""The built-in photoacoustic scene: a tree of vessels in tissue, seen from one side."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from usrecon_cli.base.arrays import Array, Shape
from usrecon_cli.operators.waves.space import Medium, WaveGrid

_GENERATIONS = 4
_ARC_SENSORS = 40


def vessel_tree(shape: Shape, rng: np.random.Generator) -> Array:
    """Branching vessels with a peak of 1. In 3-D they lie in a plane that slopes in depth."""
    size = min(shape[:2])
    axes = np.ogrid[tuple(slice(-(n // 2), n - n // 2) for n in shape)]
    image = np.zeros(shape)
    for start, stop, generation in _branches(np.array([0.03, 0.27]), -1.7, 0, rng):
        ends = np.array([start, stop]) * size
        if len(shape) == 3:
            ends = np.column_stack([ends, ends[:, 1] * 0.8 * shape[2] / size])
        radius = max(0.018 * size * 0.75**generation, 1.0)
        edge = (radius - _distance(axes, *ends)) / 0.8
        np.maximum(image, 0.85**generation * (1 + np.tanh(edge)) / 2, out=image)
    image[image < 1e-3] = 0
    return image / image.max()


def tissue(shape: Shape) -> Medium:
    """An organ within a layer of fat, in water, all absorbing as breast tissue does."""
    rows, columns = np.ogrid[tuple(slice(-(n // 2), n - n // 2) for n in shape[:2])]
    rows, columns = rows / min(shape[:2]), columns / min(shape[:2])
    kind = (np.hypot(rows, columns) < 0.36).astype(int) + (np.hypot(rows, 1.2 * columns) < 0.27)
    if len(shape) == 3:
        kind = np.repeat(kind[:, :, None], shape[2], axis=2)
    speeds, densities = np.array([1500.0, 1470.0, 1570.0]), np.array([1000.0, 950.0, 1060.0])
    return Medium(speeds[kind], densities[kind], alpha_coeff=0.75, alpha_power=1.5)


def limited_view(grid: WaveGrid) -> Array:
    """Sensors on half a circle in 2-D, or over the first face of the last axis in 3-D."""
    if grid.ndim == 2:
        radius = 0.42 * min(np.multiply(grid.shape, grid.spacing))
        angles = np.linspace(0, np.pi, _ARC_SENSORS)
        return grid.center + radius * np.column_stack([np.cos(angles), -np.sin(angles)])
    lines = [
        grid.center[axis] + np.linspace(-0.43, 0.43, min(18, n // 3 + 1)) * n * grid.spacing[axis]
        for axis, n in enumerate(grid.shape[:2])
    ]
    return np.stack(np.meshgrid(*lines, grid.ends(2)[0], indexing="ij"), axis=-1).reshape(-1, 3)


def _branches(
    start: Array, heading: float, generation: int, rng: np.random.Generator
) -> Iterator[tuple[Array, Array, int]]:
    """The straight pieces of a vessel and of all that springs from it, in widths of the grid."""
    for _ in range(3):
        heading += rng.uniform(-0.25, 0.25)
        stop = start + 0.065 * 0.75**generation * np.array([math.cos(heading), math.sin(heading)])
        yield start, stop, generation
        start = stop
    if generation + 1 < _GENERATIONS:
        for side in (-1, 1):
            yield from _branches(
                start, heading + side * rng.uniform(0.45, 0.8), generation + 1, rng
            )


def _distance(axes: tuple[Array, ...], start: Array, stop: Array) -> Array:
    """From each point of the grid to a line segment."""
    run = stop - start
    offsets = [axis - at for axis, at in zip(axes, start, strict=True)]
    along = np.clip(sum(o * r for o, r in zip(offsets, run, strict=True)) / (run @ run), 0, 1)
    return np.sqrt(sum((o - along * r) ** 2 for o, r in zip(offsets, run, strict=True)))
