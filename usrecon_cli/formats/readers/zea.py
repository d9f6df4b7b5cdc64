"""The HDF5 files of zea, with tracks or in the earlier flat layout."""

from __future__ import annotations

import re

import numpy as np

from usrecon_cli.base.data import Sector
from usrecon_cli.formats.contents import Contents, Stored
from usrecon_cli.formats.layout import UNUSED
from usrecon_cli.formats.readers.file import InputFile

_SIGNALS = {
    "beamformed_data": "beamformed",
    "raw_data": "channels",
    "aligned_data": "channels",
    "envelope_data": "envelope",
    "image": "envelope",
    "image_sc": "envelope",
}
_PRODUCT = re.compile(rf"(tracks/[^/]+/)?data/({'|'.join(_SIGNALS)})(/values)?")


def read(file: InputFile) -> Contents | None:
    """Each data product. Beamformed data are (frame, z, x, 1 for RF or 2 for IQ)."""
    contents = file.hdf5
    if contents is None:
        return None
    products = list(filter(None, map(_PRODUCT.fullmatch, contents.arrays)))
    marked = "zea_version" in contents.groups[""] or "scan" in contents.groups
    if not any(marked or product[1] or product[3] for product in products):
        return None
    contents.format = "zea"
    for product in products:
        contents.declare(product[0], signal=_SIGNALS[product[2]])
        if product[2] == "beamformed_data":
            _declare_frames(contents, contents.arrays[product[0]])
    return contents


def _declare_frames(contents: Contents, values: Stored) -> None:
    shape = values.shape
    if len(shape) < 4 or shape[3:-1] not in ((), (1,)) or shape[-1] not in (1, 2):
        return  # volumes, which are refused for their number of axes
    last = "complex" if shape[-1] == 2 else UNUSED
    contents.declare(
        values.name, axes=("frame", "depth", "lateral", *[UNUSED] * (len(shape) - 4), last)
    )
    coordinates = contents.arrays.get(f"{values.group}/coordinates")
    grid = (*shape[1:-1], 3)
    if coordinates and coordinates.shape in (grid, (shape[0], *grid)) and min(shape[1:3]) > 1:
        first = [slice(0, 1)] * (len(coordinates.shape) - len(grid))
        points = coordinates.read((*first, *coordinates.region[len(first) :]))
        contents.declare(values.name, **_geometry(points.reshape(*shape[1:3], 3)))


def _geometry(points: np.ndarray) -> dict[str, object]:
    """The spacing if the first and last columns are parallel, and the sector if they fan out."""
    rows, columns, _ = points.shape
    top, bottom = points[0, [0, -1]].astype(np.float64), points[-1, [0, -1]].astype(np.float64)
    if not (np.isfinite(top).all() and np.isfinite(bottom).all()):
        return {}
    beams = bottom - top
    length, width = float(np.linalg.norm(beams[0])), float(np.linalg.norm(top[1] - top[0]))
    first, last = np.arctan2(beams[:, 0], beams[:, 2]).tolist()
    if abs(last - first) > 1e-3 and length > 0:
        near = width / (2 * abs(np.sin((last - first) / 2)))
        return {"sector": Sector((float(near), float(near + length)), (first, last))}
    return {"spacing": (length / (rows - 1), width / (columns - 1))} if length and width else {}
