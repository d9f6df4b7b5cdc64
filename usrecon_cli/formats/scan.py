"""A `Scan`, put together from an input and its settings."""

from __future__ import annotations

import logging
import math
from contextlib import suppress

from usrecon_cli.base.arrays import Array, Shape
from usrecon_cli.base.data import Scan
from usrecon_cli.base.errors import InputError
from usrecon_cli.base.psf import Psf
from usrecon_cli.formats.choose import FRAMES, PSF, choose
from usrecon_cli.formats.compressed import compressed, measurements_in
from usrecon_cli.formats.contents import Contents, Stored, reading
from usrecon_cli.formats.geometry import origin_of, sector_of, spacing_of
from usrecon_cli.formats.layout import IMAGE, Layout, arrange
from usrecon_cli.formats.opener import Opener
from usrecon_cli.formats.psf import on_result_grid, read_psf
from usrecon_cli.formats.reference import following, reference_layout, stored_like
from usrecon_cli.formats.signal import passes_dc
from usrecon_cli.formats.source import Source
from usrecon_cli.formats.ultrasound import beamformed, examined

log = logging.getLogger(__name__)


def scan_in(source: Source, opener: Opener) -> tuple[Scan, Layout]:
    """The frames or measurements of a file, with all that goes with them, and how they lie."""
    contents, settings = opener.contents(source.path), opener.input
    dataset = source.dataset or settings.dataset
    if measurements := measurements_in(contents, dataset):
        layout, sampling = compressed(contents, measurements)
    else:
        layout, sampling = beamformed(contents, choose(contents, FRAMES, dataset), settings), None
    stored, is_turned = layout.stored, settings.axes is not None and sampling is None
    log.info("%s: read %s %s", source.path, contents.format, layout)
    spacing = settings.spacing or spacing_of(contents, stored)
    turned = layout.specimen if is_turned and layout.is_transposed else None
    psf = _psf(opener, contents, stored, turned, (layout.shape, spacing))
    if sampling is None:
        layout = examined(layout, settings, _may_be_positive(contents, stored, psf))
    frames = layout.frames(settings.frames)
    own = opener.wants_own_truth
    truth = _own_truth(contents, layout, is_turned) if own else opener.reference(2)
    reference = following(truth, frames, layout.count) if truth else None
    sector, origin = sector_of(contents, stored), origin_of(contents, stored)
    return Scan(frames, psf, reference, spacing, sector, sampling, origin), layout


def truth_in(source: Source, opener: Opener) -> Scan:
    """The true images of a file as frames, for a forward model to be applied to."""
    (contents, stored), settings = opener.phantom(source), opener.input
    if settings.axes is None:
        layout = reference_layout(contents, stored, 2)
    else:
        layout = arrange(stored, IMAGE, contents.frames_last, settings.axes)
    log.info("%s: read %s %s", source.path, contents.format, layout)
    frames = layout.frames(settings.frames)
    spacing = settings.spacing or _spacing_of_truth(contents, layout)
    psf = _psf(opener, contents, stored, None, None)
    sector, origin = sector_of(contents, stored), origin_of(contents, stored)
    return Scan(frames, psf, frames, spacing, sector, origin=origin)


def _psf(
    opener: Opener,
    contents: Contents,
    frames: Stored,
    transposed_frame: Array | None,
    grid: tuple[Shape, tuple[float, float] | None] | None,
) -> Psf | None:
    """The PSF to use. `grid` is the shape and spacing of frames that are to be restored."""
    if source := opener.source("psf.source"):
        theirs, stored = opener.find(source, PSF)
        with reading(source.path):
            psf = read_psf(theirs, stored)
        if grid is None or theirs is contents:
            return psf
        return on_result_grid(psf, theirs, stored, *grid, opener.setting("factors") or (1, 1))
    if opener.setting("psf.source") == "estimate":
        return None
    own = contents.beside("psf", frames)
    return None if own is None or own is frames else read_psf(contents, own, transposed_frame)


def _may_be_positive(contents: Contents, frames: Stored, psf: Psf | None) -> bool:
    """Whether the PSF in use, or the file's own if it is being estimated anew, passes DC."""
    if psf is not None:
        return passes_dc(psf.kernels)
    with suppress(InputError):  # `--psf estimate` is the remedy for a bad PSF
        if own := contents.beside("psf", frames):
            kernel = own.read()
            return bool(kernel.size) and passes_dc(kernel.reshape(1, 1, -1))
    return False


def _own_truth(contents: Contents, frames: Layout, is_turned: bool) -> Layout | None:
    truth = contents.beside("truth", frames.stored)
    if truth is None:
        return None
    return (
        stored_like(contents, truth, frames) if is_turned else reference_layout(contents, truth, 2)
    )


def _spacing_of_truth(contents: Contents, truth: Layout) -> tuple[float, float] | None:
    """A file's spacing is that of its frames, which may be coarser than its truth."""
    spacing = spacing_of(contents, truth.stored)
    stored = next(filter(None, map(contents.arrays.get, FRAMES.names)), None)
    if spacing is None or stored is None:
        return spacing
    rows, columns = arrange(stored, IMAGE, contents.frames_last).shape
    down, across = math.ceil(truth.shape[0] / rows), math.ceil(truth.shape[1] / columns)
    return spacing[0] / down, spacing[1] / across
