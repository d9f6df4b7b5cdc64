"""The JSON file of a result: strict, and written a frame a line so that it is never held whole."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from usrecon_cli.base.version import FORMAT_VERSION, __version__
from usrecon_cli.formats.result_paths import head

Record = dict[str, Any]
"""What the JSON says of one frame."""


def strict(value: Any) -> Any:
    """`value` in JSON's own types, with None for NaN and infinity."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def dumps(value: Any) -> str:
    """Strict JSON on one line."""
    return json.dumps(strict(value), allow_nan=False)


def flattened(value: Any, name: str = "") -> dict[str, Any]:
    """The leaves of nested metrics or settings under dotted names, such as `psf.zones`."""
    if isinstance(value, list) and all(isinstance(item, Mapping) for item in value):
        value = dict(enumerate(value))
    if not isinstance(value, Mapping):
        return {name: value}
    parts = (flattened(item, f"{name}.{key}" if name else key) for key, item in value.items())
    return {key: leaf for part in parts for key, leaf in part.items()}


def figures(metrics: Mapping[str, Any]) -> dict[str, float | None]:
    """The metrics that are single numbers or null, such as `rg` and `points.0.axial_width`."""
    return {name: leaf for name, leaf in flattened(metrics).items() if not isinstance(leaf, list)}


class RecordWriter:
    """Adds frames to an open JSON file, and gathers what follows them: needs and warnings."""

    def __init__(self, file: TextIO) -> None:
        self._file = file
        self._separator = ""
        self.needs: dict[str, str] = {}
        self.warnings: list[str] = []

    def add(self, record: Record, needs: Mapping[str, str]) -> None:
        self._file.write(f"{self._separator}\n    {dumps(record)}")
        self._separator = ","
        self.needs.update(needs)


@contextmanager
def create_json(path: Path, fingerprint: str, fields: Mapping[str, Any]) -> Iterator[RecordWriter]:
    """Write the JSON at `path`, which the caller renames once it is whole."""
    mark = {"format_version": FORMAT_VERSION, "usrecon_version": __version__}
    with path.open("w", encoding="ascii") as file:
        file.write("{\n")
        for name, value in {**mark, "fingerprint": fingerprint, **fields}.items():
            file.write(f'  "{name}": {dumps(value)},\n')
        file.write('  "frames": [')
        writer = RecordWriter(file)
        yield writer
        file.write(f'\n  ],\n  "needs": {dumps(writer.needs)},\n')
        file.write(f'  "warnings": {dumps(writer.warnings)}\n}}\n')


def belongs_to(path: Path, fingerprint: str) -> bool:
    """Whether `path` is the JSON of the result with this fingerprint."""
    return f'"{fingerprint}"'.encode() in head(path)


def read_json(path: Path, fingerprint: str) -> dict[str, Any] | None:
    """The JSON of the result with this fingerprint; None if it is gone, damaged or another's."""
    try:
        content = json.loads(path.read_bytes())
        return content if content["fingerprint"] == fingerprint and content["frames"] else None
    except (OSError, ValueError, LookupError, TypeError):
        return None
