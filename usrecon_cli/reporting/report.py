"""report.html and metrics.csv, over the results in a folder."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jinja2

from usrecon_cli.base.errors import InputError, UsreconError
from usrecon_cli.base.version import __version__
from usrecon_cli.formats.atomic import atomic_path
from usrecon_cli.formats.contents import counted
from usrecon_cli.formats.result import is_result, open_result
from usrecon_cli.formats.result_json import read_json
from usrecon_cli.formats.result_paths import Guard, written_by_usrecon
from usrecon_cli.reporting.section import section
from usrecon_cli.reporting.summary import Tally, number
from usrecon_cli.reporting.table import write_table

_PICTURE_BYTES = 24e6
_OVERVIEW = ("rg", "contrast", "cnr", "gcnr", "psnr", "psnr_zero", "relative_error", "residual")


def write_report(folder: Path, force: bool) -> tuple[list[Path], list[UsreconError]]:
    """The files written, and what was wrong with each result that they leave out.

    Results are read one at a time, once for the overview and once for each file.
    """
    if not folder.is_dir():
        raise InputError("there is no such folder", "give the -o folder of a run")
    page, table = folder / "report.html", folder / "metrics.csv"
    Guard((), force).check([page, table])
    overview, failures = _overview(folder)
    if not overview:
        raise failures[0] if failures else InputError("it holds no results", "give a run's -o")
    names = list(dict.fromkeys(name for row in overview.values() for name in row["metrics"]))
    known = {name for row in overview.values() for name, (_, x) in row["metrics"].items() if x}
    stream = _template().generate(
        version=__version__,
        title=folder.resolve().name,
        overview=overview,
        columns=[name for name in _OVERVIEW if name in known],
        sections=_sections(list(overview)),
        failures=failures,
    )
    with atomic_path(page) as new_page, atomic_path(table) as new_table:
        write_table(new_table, ((path.name, _content(path)) for path in overview), names)
        with new_page.open("w", encoding="utf-8", errors="backslashreplace") as file:
            file.writelines(stream)
    return [page, table], failures


def _overview(folder: Path) -> tuple[dict[Path, dict[str, Any]], list[UsreconError]]:
    rows, failures = {}, []
    for path in sorted(folder.glob("*.h5"), key=_natural_order):
        if is_result(path) or written_by_usrecon(path.with_suffix(".json")):
            try:
                content = _content(path)
            except UsreconError as error:
                failures.append(error)
                continue
            tally = Tally.of(content["frames"])
            rows[path] = {"command": content["command"], "tally": tally, "metrics": tally.metrics()}
    return rows, failures


def _natural_order(path: Path) -> list[str | int]:
    """Puts scan2 before scan10."""
    parts = re.split(r"([0-9]+)", path.name)
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]


def _content(path: Path) -> dict[str, Any]:
    with open_result(path) as result:
        content = read_json(path.with_suffix(".json"), result.header.fingerprint)
        if content is None:
            cause = "the JSON beside it is missing, damaged or from another run"
            raise InputError(cause, f"run `usrecon {result.header.command} --force` on its input")
    return content


def _sections(paths: list[Path]) -> Iterator[dict[str, Any]]:
    for path in paths:
        with open_result(path) as result:
            yield {
                "name": path.name,
                **section(result, _content(path), _PICTURE_BYTES / len(paths)),
            }


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, counted=counted)
    return environment.get_template("report.html")
