"""metrics.csv: a row for every frame of every result."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from usrecon_cli.formats.result_json import figures
from usrecon_cli.reporting.paths import file_name

_SOLVE = ("iterations", "converged", "objective", "seconds")


def write_table(
    path: Path, results: Iterable[tuple[str, Mapping[str, Any]]], metrics: Sequence[str]
) -> None:
    """Write the frames of each (file name, JSON), with a column for each of `metrics`."""
    names = ["result", "command", "input", "frame", *_SOLVE, *metrics]
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        csv.writer(file).writerow([*names, *(f"input_{name}" for name in metrics)])
        rows = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        for name, content in results:
            texts = list(map(_as_text, (name, content["command"], file_name(content["input"]))))
            for record in content["frames"]:
                sides = (figures(record[side]) for side in ("metrics", "input_metrics"))
                values = [side.get(metric) for side in sides for metric in metrics]
                rows.writerow([*texts, record["index"], *map(record.get, _SOLVE), *values])


def _as_text(text: str) -> str:
    """A spreadsheet runs a cell that begins like a formula, unless an apostrophe comes first."""
    risky = text.lstrip().startswith(tuple("=+-@")) or text.startswith(("\t", "\r", "\n"))
    return f"'{text}" if risky else text
