"""Where the pixels of ultrasound frames lie, as the native attributes give it."""

from __future__ import annotations

import logging
from typing import Any

from usrecon_cli.base.data import Sector
from usrecon_cli.base.errors import InputError
from usrecon_cli.formats.contents import Contents, Stored

log = logging.getLogger(__name__)


def geometry_attributes(
    spacing: tuple[float, ...] | None,
    origin: tuple[float, float] | None = None,
    sector: Sector | None = None,
) -> dict[str, Any]:
    """The root attributes for as much of a geometry as is known."""
    attributes: dict[str, Any] = {}
    if spacing:
        attributes.update(axial_spacing=spacing[0], lateral_spacing=spacing[1])
    if origin:
        attributes.update(axial_origin=origin[0], lateral_origin=origin[1])
    if sector:
        attributes.update(sector_depths=sector.depths, sector_angles=sector.angles)
    return attributes


def origin_of(contents: Contents, stored: Stored) -> tuple[float, float] | None:
    """Where pixel (0, 0) lies, if the file says."""
    axial, lateral = (contents.number(f"{axis}_origin", stored) for axis in ("axial", "lateral"))
    if axial is None and lateral is None:
        return stored.origin
    return axial or 0.0, lateral or 0.0


def spacing_of(contents: Contents, stored: Stored) -> tuple[float, float] | None:
    """Metres a pixel, if the file gives them."""
    if stored.spacing or stored.sector:
        return stored.spacing
    axial, lateral = (contents.number(f"{axis}_spacing", stored) for axis in ("axial", "lateral"))
    if axial is None and lateral is None:
        return None
    if axial is None or lateral is None or not (0 < axial < 0.01 and 0 < lateral < 0.01):
        log.warning(
            "%s: axial_spacing and lateral_spacing (%s, %s) are not both the size of a pixel in "
            "metres, and are ignored; input.spacing can give them",
            *(contents.path, axial, lateral),
        )
        return None
    return axial, lateral


def sector_of(contents: Contents, stored: Stored) -> Sector | None:
    """The polar grid, if the frames are a sector scan."""
    depths, angles = (contents.numbers(f"sector_{name}", stored) for name in ("depths", "angles"))
    if depths is None or angles is None:
        return stored.sector
    if len(depths) != 2 or len(angles) != 2 or depths[0] == depths[1] or angles[0] == angles[1]:
        raise InputError(
            "sector_depths and sector_angles are not two different numbers each",
            "give those of the first and the last row and column",
        )
    return Sector((float(depths[0]), float(depths[1])), (float(angles[0]), float(angles[1])))
