"""Which axis is depth, which is lateral and which count frames, as the samples show it.

Depth has the carrier. Neighbouring lines are alike, and distant ones are not. Frames are either
all alike or unrelated. The format's usual order stands wherever the samples do not contradict it.
"""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.errors import InputError
from usrecon_cli.base.psf import Psf
from usrecon_cli.formats import signal
from usrecon_cli.formats.layout import IMAGE, Layout

log = logging.getLogger(__name__)

_FEWEST_LINES = 8
_USUAL_LINES = 32
"""A shorter axis is more likely to count frames."""
_FAR_LAG = 24
_ALIKE = 0.12
"""The least correlation of neighbours that is not taken for chance."""
_SLOWER = 1.5
_WIDE = 1.25
"""A frame with this many more columns than rows is unusual."""


@dataclass(frozen=True)
class _Axis:
    """What the samples show along one stored axis."""

    place: int
    length: int
    carrier: float
    """The strength of its oscillation; 0 if it has no carrier."""
    near: float
    """The correlation of neighbours."""
    far: float
    """That of samples far apart."""
    reach: float
    """The sum of the correlations: a coherence length."""

    @property
    def is_spatial(self) -> bool:
        return self.length >= _FEWEST_LINES and self.near > _ALIKE and self.far < self.near / 2.5


def oriented(layout: Layout, psf: Psf | None) -> Layout:
    """The layout that the samples support, starting from the usual one.

    A change is reported. An order that is wrong, with no clear alternative, is refused.
    """
    axes = _survey(layout)
    usual = tuple(axes[layout.axes.index(name)] for name in IMAGE)
    if min(axis.length for axis in usual) == 1:
        return layout
    pool = [axis for axis in axes.values() if axis.length > 1]
    depth = _depth(pool, usual, layout.is_complex)
    if depth is None:
        (first, second), is_clear = _image_axes(2, pool, list(usual))
        depth, lateral = usual if {first, second} == set(usual) else (first, second)
        if (depth, lateral) != usual:
            stored_order = sorted((first, second), key=lambda axis: axis.place)
            depth, lateral = sorted(stored_order, key=lambda axis: -axis.length)
            is_clear = is_clear and depth.place < lateral.place and depth.length > lateral.length
    else:
        others = [axis for axis in usual if axis is not depth] if depth in usual else []
        (lateral,), is_clear = _image_axes(1, [a for a in pool if a is not depth], others)
    found = _assigned(layout, depth, lateral)
    if (depth, lateral) == usual:
        _report_if_unclear(layout, pool, psf)
        return layout
    if (lateral, depth) == usual and not _may_transpose(layout, depth, lateral, psf):
        _suggest(layout, "the carrier runs along the lateral axis", found)
        return layout
    if not is_clear:
        raise InputError(
            f"{layout.stored} does not look like ({_names(layout)}), and its order is unclear",
            f"it may be ({_names(found)}): if so, pass {found.setting} or else name the true order",
        )
    log.warning(
        "%s: the samples show %s to be (%s), so it is read that way; to overrule that, pass %s",
        *(layout.stored.path, layout.stored, _names(found), layout.setting),
    )
    _report_if_unclear(found, pool, psf)
    return found


def _depth(pool: list[_Axis], usual: tuple[_Axis, ...], is_complex: bool) -> _Axis | None:
    """The axis with the carrier, if there is one."""
    strongest = max(axis.carrier for axis in pool)
    carriers = [axis for axis in pool if axis.carrier > strongest / 2]
    if is_complex and all(axis.is_spatial for axis in usual):  # moving tissue turns the phase too
        carriers = [axis for axis in carriers if axis in usual]
    longest = max(carriers, key=lambda axis: axis.length, default=None)
    if (
        longest
        and usual[0] in carriers
        and usual[0].length >= min(longest.length, 2 * _USUAL_LINES)
    ):
        return usual[0]
    return longest


def _image_axes(count: int, pool: list[_Axis], usual: list[_Axis]) -> tuple[list[_Axis], bool]:
    """The `count` axes that are not frames, and whether that choice is clear."""
    ranked = sorted(pool, key=lambda axis: (axis.is_spatial, axis.length), reverse=True)
    best, rest = ranked[:count], ranked[count:]
    if not usual:
        rival = max(rest, key=lambda axis: (axis.is_spatial, axis.length), default=None)
        return best, rival is None or _beats(best[-1], rival) or _dwarfs(best[-1], rival)
    winners = [axis for axis in best if axis not in usual]
    losers = [axis for axis in usual if axis not in best]
    if all(_beats(winner, loser) for winner, loser in zip(winners, losers, strict=True)):
        return best, True
    has_echoes = any(axis.carrier or axis.is_spatial for axis in pool) or count == 1
    if has_echoes and all(a.length < _FEWEST_LINES and _dwarfs(winners[-1], a) for a in losers):
        return best, True
    return usual, True


def _beats(winner: _Axis, loser: _Axis) -> bool:
    long_enough = winner.length > loser.length or winner.length >= _USUAL_LINES
    return winner.is_spatial and not loser.is_spatial and long_enough


def _dwarfs(winner: _Axis, loser: _Axis) -> bool:
    return loser.length < _USUAL_LINES <= winner.length and winner.length >= 2 * loser.length


def _may_transpose(layout: Layout, depth: _Axis, lateral: _Axis, psf: Psf | None) -> bool:
    """A PSF may be transposed like the frames, and steering gives baseband IQ a lateral carrier."""
    if psf is not None:
        return signal.kernel_carrier_is_lateral(psf.kernels[len(psf.kernels) // 2].T)
    return not layout.is_complex or depth.length > lateral.length


def _report_if_unclear(layout: Layout, pool: list[_Axis], psf: Psf | None) -> None:
    """Name the likeliest other order, where the samples do not confirm this one."""
    if not any(axis.carrier or axis.is_spatial for axis in pool):
        return
    depth, lateral = (a for name in IMAGE for a in pool if layout.axes[a.place] == name)
    for frames in (axis for axis in pool if axis not in (depth, lateral)):
        # Of three axes that all look spatial, frames are usually the slowest to change.
        rivals = [lateral] if depth.carrier and not frames.carrier else [depth, lateral]
        slowest = max(rivals, key=lambda axis: (not axis.is_spatial, axis.reach))
        is_finer = not slowest.is_spatial or frames.reach < _SLOWER * slowest.reach
        is_spatial = frames.is_spatial and frames.length >= _USUAL_LINES / 2
        is_longer = _dwarfs(frames, lateral) and not lateral.is_spatial
        if is_longer or (is_spatial and is_finer):
            image = [frames, lateral if slowest is depth else depth]
            image.sort(key=lambda axis: (axis.carrier > 0, axis.length), reverse=True)
            _suggest(layout, "its frames look like part of an image", _assigned(layout, *image))
            return
    if not depth.carrier and psf is None and layout.is_complex:
        level = logging.WARNING if lateral.length > _WIDE * depth.length else logging.INFO
        _suggest(
            layout, "no carrier shows which is depth", _assigned(layout, lateral, depth), level
        )


def _suggest(layout: Layout, cause: str, other: Layout, level: int = logging.WARNING) -> None:
    log.log(
        level,
        "%s: %s is read as (%s), but %s; if it is (%s), pass %s",
        *(layout.stored.path, layout.stored, _names(layout), cause, _names(other), other.setting),
    )


def _names(layout: Layout) -> str:
    return ", ".join(axis for axis in layout.axes if axis in (*IMAGE, "frame", "complex"))


def _assigned(layout: Layout, depth: _Axis, lateral: _Axis) -> Layout:
    names = ["frame" if axis in IMAGE else axis for axis in layout.axes]
    names[depth.place], names[lateral.place] = IMAGE
    return replace(layout, axes=tuple(names), is_inferred=True).checked()


def _survey(layout: Layout) -> dict[int, _Axis]:
    places = [place for place, name in enumerate(layout.axes) if name in (*IMAGE, "frame")]
    block = layout.sample()
    carriers = {
        place: signal.carrier_strength(_lines(block, place))
        if block.shape[place] >= 2 * _FEWEST_LINES
        else 0.0
        for place in places
    }
    if carriers[depth := max(places, key=carriers.__getitem__)]:  # an offset may differ by line
        lit = block != 0
        means = block.sum(depth, keepdims=True) / np.maximum(lit.sum(depth, keepdims=True), 1)
        np.subtract(block, means, out=block, where=lit)
    shape = layout.stored.shape
    return {p: _measured(_lines(block, p), p, shape[p], carriers[p]) for p in places}


def _lines(block: Array, place: int) -> Array:
    """Some of the runs of samples along one axis that are not blank, as columns."""
    lines = np.moveaxis(block, place, 0).reshape(block.shape[place], -1)
    lit = np.flatnonzero(lines.any(axis=0))
    return np.ascontiguousarray(lines[:, lit[:: len(lit) * len(lines) // 2**15 | 1]])


def _measured(lines: Array, place: int, length: int, carrier: float) -> _Axis:
    lags = range(1, min(_FAR_LAG, len(lines) - 1) + 1)
    if not lines.size or not lags:
        return _Axis(place, length, 0.0, 0.0, 0.0, 0.0)
    lines = lines / np.sqrt(np.maximum(np.abs(lines), 1e-30))  # a few strong echoes must not decide
    alike = np.array([abs(signal.correlation(lines[k:], lines[:-k])) for k in lags])
    chance = 3 / math.sqrt(lines.size)
    far = float(alike[2 * len(alike) // 3 :].mean())
    return _Axis(place, length, carrier, float(alike[0]) - chance, far, float(alike.sum()))
