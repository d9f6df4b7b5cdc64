"""What the report shows of one result."""

from __future__ import annotations

import base64
import io
import math
from collections.abc import Iterator, Mapping
from typing import Any

from PIL import Image

from usrecon_cli.formats.result import Grid, Preview, Result
from usrecon_cli.formats.result_json import Record
from usrecon_cli.reporting.charts import Figure, chart, image_figures, traces_figure
from usrecon_cli.reporting.psf_picture import psf_picture
from usrecon_cli.reporting.summary import Tally
from usrecon_cli.reporting.view import panels

_PREVIEW_BYTES = 250_000  # about what a full-sized pair takes in the page
_LEAST_SCALE = 0.3

_MEANINGS = {
    "New structure": {
        "specks": "new bright peaks in 10,000 speckle cells; 0 is best",
        "drift": "change of the local grey level, dB; 0 is best",
        "recovery": "of a blurred copy; 1 is no better than doing nothing",
    },
    "Resolution": {
        "rg": "resolution gain",
        "axial_width": "of the points at −6 dB, pixels",
        "lateral_width": "of the points at −6 dB, pixels",
    },
    "Contrast": {
        "contrast": "target over background, dB",
        "cnr": "contrast to noise",
        "gcnr": "generalised CNR, from 0 to 1",
        "speckle_snr": "of the background; 1.91 for pure speckle",
    },
    "Fidelity": {
        "psnr": "dB",
        "psnr_zero": "the PSNR of an all-zero image, dB",
        "ssim": "structural similarity",
        "nrmse": "1 for an all-zero image",
        "explained_energy": "1 − NRMSE²",
        "isnr": "gain over the input, dB",
        "relative_error": "1 for an all-zero image",
        "residual": "relative misfit to the traces",
    },
}
_OVER_FRAMES = ("rg", "contrast", "cnr", "gcnr", "psnr", "nrmse", "relative_error", "residual")


def section(result: Result, content: Mapping[str, Any], share: float) -> dict[str, Any]:
    """The template's values for a result and its JSON, with about `share` bytes of pictures."""
    header, records = result.header, content["frames"]
    by_index = {record["index"]: record for record in records}
    scale = min(1.0, max(_LEAST_SCALE, math.sqrt(share / _PREVIEW_BYTES)))
    previews = result.previews[: max(1, int(share / _PREVIEW_BYTES))]
    tally = Tally.of(records)
    psf = header.psf and psf_picture(header.psf, header.grid)
    return {
        "header": header,
        "input": content["input"],
        "effort": tally.effort(),
        "frames": len(records),
        "settings": content["config"],
        "auto": content["auto"],
        "regions": content["regions"],
        "metrics": _metric_groups(tally),
        "needs": _by_need(content["needs"]),
        "previews": [
            {
                "index": preview.index,
                "rows": _images(preview, header.grid, content["regions"], scale),
                "charts": list(filter(None, _frame_charts(preview, by_index[preview.index]))),
            }
            for preview in previews
        ],
        "trends": list(filter(None, (_trend(name, records) for name in _OVER_FRAMES))),
        "psf": psf and _url(psf, 1.0 if scale == 1 else 0.6),
    }


def _metric_groups(tally: Tally) -> dict[str, list[tuple[str, Any, Any, str]]]:
    """Under each heading, the (name, before, after, meaning) of each metric that is known."""
    known = {name: pair for name, pair in tally.metrics().items() if pair[1] is not None}
    groups = {
        title: [(name, *known.pop(name), text) for name, text in meanings.items() if name in known]
        for title, meanings in _MEANINGS.items()
    }
    groups["Points"] = [(name, *pair, "") for name, pair in known.items() if name.endswith("_mm")]
    return {title: rows for title, rows in groups.items() if rows}


def _by_need(needs: Mapping[str, str]) -> dict[str, list[str]]:
    return {need: [name for name in needs if needs[name] == need] for need in needs.values()}


def _images(
    preview: Preview, grid: Grid, regions: Mapping[str, Any], scale: float
) -> list[list[Figure]]:
    """Rows of figures: the input beside the result, or for a volume each above the next."""
    urls = {name: _url(png, scale) for name, png in preview.pictures.items()}
    boxes = [(name, regions[name]) for name in ("target", "background") if regions[name]]
    boxes += [("point", box) for box in regions["points"]]
    rows = [[traces_figure(urls["traces"], preview.input_shape)]] if "traces" in urls else []
    views = panels(grid)
    for side, title in (("before", "Input"), ("after", "Result")):
        if f"{side}0" in urls:
            images = [urls[f"{side}{number}"] for number in range(len(views))]
            rows.append(image_figures(title, views, images, boxes))
    return rows if len(views) > 1 else [[figure for row in rows for figure in row]]


def _frame_charts(preview: Preview, record: Record) -> Iterator[Figure | None]:
    yield chart("Objective", "iteration", {"after": record["history"]})
    for profile in preview.profiles:
        series = {
            side: [((i - cut.index(max(cut))) * profile["step"], dB) for i, dB in enumerate(cut)]
            for side, cut in profile["cuts"].items()
        }
        label = f"{profile['axis']} from the peak ({profile['unit']})"
        yield chart(f"Point {profile['point']}, dB", label, series, whole=False)


def _trend(name: str, records: list[Record]) -> Figure | None:
    sides = {"before": "input_metrics", "after": "metrics"}
    series = {
        side: [(r["index"], r[key].get(name)) for r in records] for side, key in sides.items()
    }
    return chart(name, "frame", series)


def _url(png: bytes, scale: float) -> str:
    """A picture as a data URL. Speckle takes a third of the room as a JPEG."""
    image: Image.Image = Image.open(io.BytesIO(png), formats=["png"])
    if scale < 1:
        image = image.resize((math.ceil(image.width * scale), math.ceil(image.height * scale)))
    file = io.BytesIO()
    image.save(file, "jpeg", quality=88 if scale == 1 else 70)
    return f"data:image/jpeg;base64,{base64.b64encode(file.getvalue()).decode()}"
