"""IPASC's composite scans, in which the device moves between the measurements of one image."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.errors import InputError
from usrecon_cli.formats.contents import Region, Stored

log = logging.getLogger(__name__)

POSES = "meta_data/measurement_spatial_poses"

# In metres: positions that differ by less than this are the same.
SAME_PLACE = 1e-6

# In metres: no device moves this far within a scan.
_FARTHEST = 1.0


def posed(positions: Array, poses: Array, per_image: int, path: object) -> Array:
    """The detectors of all the measurements of an image, in the frame of its first measurement.

    A pose is a shift in metres, and turns in radians about the fixed x1, x2 and x3, in that order.
    """
    from scipy.spatial.transform import Rotation

    if (farthest := np.abs(poses[:, :3]).max()) > _FARTHEST:
        raise InputError(
            f"{POSES} shifts by {farthest:g}, which looks like millimetres", "store metres"
        )
    if (widest := np.abs(poses[:, 3:]).max()) > 4 * np.pi:
        raise InputError(f"{POSES} turns by {widest:g}, which looks like degrees", "store radians")
    turns = Rotation.from_euler("xyz", poses[:, 3:]).as_matrix()
    placed = positions @ turns.transpose(0, 2, 1) + poses[:, None, :3]
    images = placed.reshape(-1, per_image * len(positions), 3)
    if np.ptp(images, axis=0).max() <= SAME_PLACE:
        return images[0]
    own = (images - poses[::per_image, None, :3]) @ turns[::per_image]
    if np.ptp(own, axis=0).max() > SAME_PLACE:
        raise InputError(
            f"{POSES} moves the device differently within each image", "store each image on its own"
        )
    log.warning(
        "%s: the device moves between images, so each frame lies in the device's own coordinates; "
        "to join the measurements into one image, store their count in measurements_per_image",
        path,
    )
    return own[0]


def composite(stored: Stored, per_image: int, scales: Array | None) -> Stored:
    """(detector, sample, wavelength, measurement) with each image's measurements end to end.

    Each is divided by its entry in `scales`, which is (measurement, wavelength).
    """
    count, samples, wavelengths, measurements = stored.shape

    def fetch(region: Region) -> Array:
        rows, times, light, images = region
        taken = slice(images.start * per_image, images.stop * per_image)
        block = stored.read((slice(0, count), times, light, taken))
        if scales is not None:
            block = block / scales[taken, light].T
        block = block.reshape(*block.shape[:3], -1, per_image)
        return np.concatenate(np.moveaxis(block, -1, 0))[rows]

    return replace(
        stored,
        shape=(count * per_image, samples, wavelengths, measurements // per_image),
        dtype=stored.dtype if scales is None else np.dtype(np.float64),
        fetch=fetch,
    )
