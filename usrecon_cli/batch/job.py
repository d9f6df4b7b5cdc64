"""One input, and all that is known of it before the first solve."""

from __future__ import annotations

from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

from usrecon_cli.base.arrays import Shape
from usrecon_cli.base.commands import METHODS, load
from usrecon_cli.base.data import Scan, Sector
from usrecon_cli.base.recording import Recording
from usrecon_cli.config.schema.common import MethodSettings
from usrecon_cli.formats.result_paths import ResultPaths
from usrecon_cli.formats.source import Source


@dataclass(frozen=True)
class Job:
    """A checked input. It is plain data with absolute paths, so that any worker can take it."""

    command: str
    name: str
    """The input as the user gave it."""
    source: Source
    settings: MethodSettings
    paths: ResultPaths
    input_digest: str
    fingerprint: str
    """Of the data as read, the settings and the version."""
    stamp: tuple[int, int]
    """Tells cheaply whether the input has changed since its fingerprint was taken."""
    indices: range | tuple[int, ...]
    stacked: bool
    samples: tuple[int, ...]
    """The positions of a few frames that are not blank, from the first one on.

    They set the grey scale and are kept for the report. The regions are picked on the first.
    """
    frame_shape: Shape
    sector: Sector | None
    origin: tuple[float, float] | None
    has_psf: bool
    memory: int
    """The bytes that one worker needs."""
    current: bool = False
    """Whether its result is already there."""


def open_input(
    command: str, source: Source, settings: MethodSettings
) -> AbstractContextManager[Scan | Recording]:
    """Open an input as `command` reads it."""
    return load("formats", f"read:open_{METHODS[command].data}")(source, settings)


def stamp_of(path: Path) -> tuple[int, int]:
    """The size of a file, and when it was last changed."""
    status = path.stat()
    return status.st_size, status.st_mtime_ns
