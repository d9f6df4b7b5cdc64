"""What the positions of the sensors say about where the image should be."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from usrecon_cli.base.arrays import Array

# Sensors lie on a shape if they stray from it by less than this part of their span.
_FLAT = 1e-3
_ROUND = 0.03


@dataclass(frozen=True)
class View:
    """The region that an array looks at."""

    center: Array
    half_width: float
    radius: float | None = None
    """Of the circle or sphere of the sensors, if they lie on one about `center`."""
    facing: Array | None = None
    """The direction in which a flat array looks from `center`, which is then its own middle."""


def span(positions: Array) -> float:
    """The diagonal of the box round the sensors."""
    return float(np.linalg.norm(np.ptp(positions, axis=0)))


def level_axis(positions: Array) -> int | None:
    """The axis along which all of these 3-D positions are level; the middle one by preference."""
    level = np.ptp(positions, axis=0) <= _FLAT * span(positions)
    return next((axis for axis in (1, 2, 0) if level[axis]), None)


def is_curve(positions: Array) -> bool:
    """Whether sensors in a plane form a line or an outline, which images that plane.

    Otherwise they fill the plane, and look at the volume in front of it.
    """
    points = np.unique(positions, axis=0)
    if len(points) < 9 or _sphere(points) is not None:
        return True
    from scipy.spatial import KDTree

    patches = points[KDTree(points).query(points, 9)[1]]
    widths = np.linalg.svd(patches - patches.mean(axis=1, keepdims=True), compute_uv=False)
    return bool(np.median(widths[:, 1] / widths[:, 0]) < 0.3)


def view_of(positions: Array, travel: float) -> View:
    """Where to look, given how far sound travels during the record."""
    if sphere := _sphere(positions):
        return View(sphere[0], 0.6 * sphere[1], sphere[1])
    low, high = positions.min(axis=0), positions.max(axis=0)
    middle, aperture = (low + high) / 2, float(np.max(high - low)) or travel
    if np.min(high - low) > 0.3 * aperture:
        return View(middle, 0.35 * aperture)
    # A flat or gently curved array faces its hollow side, or else up the axis across it.
    centred = positions - positions.mean(axis=0)
    normal = np.linalg.eigh(centred.T @ centred)[1][:, 0]
    bow = float(centred @ normal @ np.sum(centred**2, axis=1))
    is_bowed = np.ptp(centred @ normal) > _ROUND * aperture
    normal *= np.sign(bow if is_bowed and bow else normal[np.argmax(np.abs(normal))])
    half_width = max(aperture, min(travel, 2 * aperture)) / 2
    return View(middle, half_width, facing=normal)


def _sphere(positions: Array) -> tuple[Array, float] | None:
    """The centre and radius of the circle or sphere that the sensors lie on, if they do."""
    middle, size = positions.mean(axis=0), span(positions)
    if size == 0:
        return None
    points = (positions - middle) / size
    terms = np.column_stack([2 * points, np.ones(len(points))])
    fit, _, rank, _ = np.linalg.lstsq(terms, np.sum(points**2, axis=1), rcond=_FLAT)
    radii = np.linalg.norm(points - fit[:-1], axis=1)
    if rank < terms.shape[1] or radii.std() > _ROUND * radii.mean() or radii.mean() > 1.5:
        return None
    return middle + fit[:-1] * size, float(radii.mean()) * size
