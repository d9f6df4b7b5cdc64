"""A scale bar and a grey bar, in a strip below a picture so that they hide none of it."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from PIL import Image, ImageDraw

from usrecon_cli.base.arrays import Array

Scale = tuple[float, str]
"""The side of a pixel of the picture, and its unit."""

# Lengths are in ems, the size of the lettering, which grows with the picture.
_EMS_A_SIDE, _LEAST_EM = 36, 11
_LEAST_WIDTH, _HEIGHT = 20, 3


def with_bars(picture: Array, scale: Scale | None, greys: tuple[str, str] | None) -> Array:
    """An 8-bit picture above its scale, and the values that black and white stand for."""
    if not (scale or greys):
        return picture
    strip = _strip(picture.shape[1], _em(picture), scale, greys)
    return np.vstack([np.pad(picture, [(0, 0), (0, strip.shape[1] - picture.shape[1])]), strip])


def with_titles(picture: Array, titles: dict[int, str]) -> Array:
    """An 8-bit picture below titles, each of which starts at its column."""
    em = max(_LEAST_EM, 2 * _em(picture) // 3)
    strip = Image.new("L", (picture.shape[1], 3 * em // 2))
    for column, title in titles.items():
        ImageDraw.Draw(strip).text((column + 2, em // 8), title, 255, font_size=em)
    return np.vstack([np.asarray(strip), picture])


def _em(picture: Array) -> int:
    return max(_LEAST_EM, round(max(picture.shape) / _EMS_A_SIDE))


@lru_cache(maxsize=4)  # all frames of a cine have the same
def _strip(width: int, em: int, scale: Scale | None, greys: tuple[str, str] | None) -> Array:
    em = max(_LEAST_EM, min(em, width // _LEAST_WIDTH))
    width = max(width, _LEAST_WIDTH * em)
    strip = Image.new("L", (width, _HEIGHT * em))
    pen, top, bottom, line = ImageDraw.Draw(strip), 3 * em // 5, 6 * em // 5, 7 * em // 5
    if scale:
        pitch, unit = scale
        length = _round_length(pitch * width / 3)
        pen.rectangle((em, top + em // 4, em + round(length / pitch) - 1, bottom), 255)
        pen.text((em, line), f"{length:g} {unit}", 255, font_size=em)
    if greys:
        left, right = width // 2, width - em
        ramp = np.linspace(0, 255, right - left).round().astype(np.uint8)
        strip.paste(Image.fromarray(np.tile(ramp, (bottom - top, 1))), (left, top))
        pen.rectangle((left - 1, top - 1, right, bottom), outline=128)
        pen.text((left, line), greys[0], 255, font_size=em)
        pen.text((right, line), greys[1], 255, font_size=em, anchor="ra")
    return np.asarray(strip)


def _round_length(most: float) -> float:
    power = 10.0 ** math.floor(math.log10(most))
    return max((factor * power for factor in (2, 5) if factor * power <= most), default=power)
