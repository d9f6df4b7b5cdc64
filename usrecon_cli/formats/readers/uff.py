"""The Ultrasound File Format of USTB: groups of any name, known by their `class` attribute."""

from __future__ import annotations

import logging
from dataclasses import replace
from functools import partial

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.formats.contents import Contents, Region, Stored, joined, text_of
from usrecon_cli.formats.readers.file import InputFile
from usrecon_cli.formats.readers.grids import sector_from, spacing_from

log = logging.getLogger(__name__)


def read(file: InputFile) -> Contents | None:
    """Beamformed data, with its run of pixels folded into frames."""
    contents = file.hdf5
    if contents is None:
        return None
    classes = {name: text_of(group.get("class")) for name, group in contents.groups.items()}
    objects = {name: kind for name, kind in classes.items() if kind.startswith("uff.")}
    if not objects:
        return None
    contents.format = "UFF"
    contents.auxiliary |= {n for n, stored in contents.arrays.items() if stored.group in objects}
    for group, kind in objects.items():
        data = contents.arrays.get(joined(group, "data"))
        if data is not None and kind in ("uff.beamformed_data", "uff.channel_data"):
            contents.auxiliary.discard(data.name)
            if kind == "uff.channel_data":
                contents.declare(data.name, signal="channels")
            else:
                _declare_frames(contents, data)
    return contents


def _declare_frames(contents: Contents, data: Stored) -> None:
    def scan(name: str) -> Stored | None:
        return contents.arrays.get(joined(data.group, f"scan/{name}"))

    is_sector = scan("azimuth_axis") is not None
    down, across = map(scan, ("depth_axis", "azimuth_axis") if is_sector else ("z_axis", "x_axis"))
    if down is None or across is None:
        contents.refuse(
            data.name, "is not on a linear or a sector scan", "beamform it onto one of those"
        )
        return
    pixels = down.size * across.size
    # MATLAB's (pixel, channel, wave, frame) lands reversed on disk; pyuff_ustb writes it as given.
    data = data if data.shape[-1:] == (pixels,) else data.reversed()
    if data.shape[-1:] != (pixels,) or len(data.shape) > 4:
        cause = f"does not hold the {down.size} x {across.size} pixels of its scan"
        contents.refuse(data.name, cause, "export it again, as one 2-D scan")
        return
    outer = ("frame", "wave", "channel")[4 - len(data.shape) :]
    if len(outer) == 1:  # nobody keeps one image of unsummed channels, and Python users do this
        outer = ("frame",)
    axes, grid = ("lateral", "depth"), (across.size, down.size)
    if is_sector and _azimuth_runs_fastest(data, scan("x"), scan("z"), down.size):
        axes, grid = axes[::-1], grid[::-1]
    lengths = dict(zip(outer, data.shape, strict=False))
    if lengths.get("wave", 1) > 1:
        log.warning("%s: %s is not compounded; each wave is a frame", data.path, data.label)
    contents.arrays[data.name] = replace(
        data,
        shape=(*data.shape[:-1], *grid),
        fetch=partial(_folded, data, grid),
        axes=(*outer, *axes),
        spacing=None if is_sector else spacing_from(down, across),
        sector=sector_from(down, across) if is_sector else None,
        signal="channels" if lengths.get("channel", 1) > 1 else "beamformed",
    )


def _folded(data: Stored, grid: tuple[int, int], region: Region) -> Array:
    block = data.read((*region[:-2], data.region[-1]))
    return block.reshape(*block.shape[:-1], *grid)[..., region[-2], region[-1]]


def _azimuth_runs_fastest(data: Stored, x: Stored | None, z: Stored | None, depths: int) -> bool:
    """USTB runs through depth first, but pyuff_ustb lists a sector's pixels by azimuth first.

    It does so whichever way the data run, so where its coordinates say so the samples decide:
    only with the right fold are neighbours along the slow axis alike.
    """
    pixels = data.shape[-1]
    if x is None or z is None or not x.size == z.size == pixels or pixels < 2 * max(depths, 2):
        return False
    beams = pixels // depths
    along = np.stack([x.read().ravel()[:depths], z.read().ravel()[:depths]])
    length = np.linalg.norm(np.diff(along), axis=0).sum()
    if length <= 1.0001 * np.linalg.norm(along[:, -1] - along[:, 0]):  # they lie on one beam
        return False
    first = data.read((*[slice(0, 1)] * (len(data.shape) - 1), data.region[-1])).ravel()
    if beams == depths:  # both folds are alike, and the file's own coordinates are all there is
        return True
    size = np.abs(first).astype(np.float64)
    return bool(_roughness(size, beams) < _roughness(size, depths))


def _roughness(size: Array, stride: int) -> float:
    return float(np.mean(np.abs(size[stride:] - size[:-stride])))
