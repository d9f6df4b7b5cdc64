"""Open an input of any format as a `Scan` or a `Recording`.

Opening reads metadata, the small arrays and a frame to look at. The other frames are read when
they are asked for, while the `with` block lasts.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from usrecon_cli.base.data import Frames, Scan
from usrecon_cli.base.recording import Recording
from usrecon_cli.config.schema.fields import Section
from usrecon_cli.formats.choose import TRUTH
from usrecon_cli.formats.contents import reading
from usrecon_cli.formats.opener import Opener
from usrecon_cli.formats.recording import phantom_in, recording_in
from usrecon_cli.formats.reference import following, reference_layout
from usrecon_cli.formats.scan import scan_in, truth_in
from usrecon_cli.formats.source import Source


@contextmanager
def open_scan(
    source: Source, settings: Section | None = None, for_truth: bool = False
) -> Iterator[Scan]:
    """Ultrasound frames or compressed measurements, with their PSF and reference.

    The sections `input`, `psf` and `metrics` of `settings` apply, where it has them. With
    `for_truth`, the frames are the file's /truth.
    """
    with ExitStack() as stack:
        with reading(source.path):
            opener = Opener(stack, settings)
            scan = truth_in(source, opener) if for_truth else scan_in(source, opener)[0]
        yield scan


@contextmanager
def open_recording(
    source: Source, settings: Section | None = None, for_truth: bool = False
) -> Iterator[Recording]:
    """Photoacoustic traces, with the sensors, the medium and the reference.

    The sections `input`, `sensors` and `metrics` of `settings` apply, and any maps that `medium`
    names are loaded. With `for_truth`, the file needs a /truth, and may have no traces.
    """
    with ExitStack() as stack:
        with reading(source.path):
            opener = Opener(stack, settings)
            found = phantom_in(source, opener) if for_truth else recording_in(source, opener)[0]
        yield found


@contextmanager
def open_reference(source: Source, rank: int, result: Frames | None = None) -> Iterator[Frames]:
    """True images of `rank` axes: a /truth, a result of usrecon, or a file's only array.

    Given the frames of a `result`, they are those that belong to its frames.
    """
    with ExitStack() as stack:
        with reading(source.path):
            layout = reference_layout(*Opener(stack, None).find(source, TRUTH), rank)
            frames = layout.frames() if result is None else following(layout, result, None)
        yield frames
