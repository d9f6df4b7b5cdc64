"""What the ultrasound commands give with no config."""

from __future__ import annotations

from collections.abc import Iterator

from benchmarks.compressive import kidney
from benchmarks.harness import explained_energy, table
from benchmarks.scans import PICMUS, simulated, stored
from usrecon_cli import cs_deconv, deconv, superres
from usrecon_cli.base.arrays import Array
from usrecon_cli.base.data import Frames, Scan
from usrecon_cli.config.schema.cs_deconv import CompressSettings
from usrecon_cli.methods.superres.refine import interpolate
from usrecon_cli.metrics.assess import Regions, assess_ultrasound
from usrecon_cli.simulation.cs_deconv import compress

# Model-labelled, from B-mode pictures.
GAMMEX = [Regions(points=[(row, row + 50, 120, 160) for row in (125, 432, 941, 1445, 1955)])]
HEADER = ["Scan", "Widths, axial / lateral", "RG", "gCNR", "Contrast, dB", "Speckle SNR"]
# (MHz, samples a period, SNR in dB, transmit)
SWEEP = [
    (2, 3, 15, "focused"),
    (3, 12, 50, "focused"),
    (5, 5, 30, "plane-wave"),
    (10, 8, 15, "plane-wave"),
    (20, 3, 50, "plane-wave"),
    (20, 12, 20, "focused"),
]


def row(name: str, image: Array, before: Array, regions: list[Regions]) -> list[str]:
    found = [assess_ultrasound(image, before, None, boxes, None) for boxes in regions]

    def cell(metric: str, form: str) -> str:
        pairs = [(a.input_metrics[metric], a.metrics[metric]) for a in found if a.metrics[metric]]
        return "; ".join(form.format(old, new, new / old) for old, new in pairs)

    widths = " / ".join(cell(f"{axis}_width", "{2:.2f}") for axis in ("axial", "lateral"))
    changes = cell("gcnr", "{:.2f} → {:.2f}"), cell("contrast", "{:.0f} → {:.0f}")
    return [name, widths, f"{found[0].metrics['rg']:.1f}", *changes, cell("speckle_snr", "{2:.2f}")]


def measured() -> Iterator[list[str]]:
    if scan := stored("picmus_phantom_rf"):
        y = scan.frames[0]
        yield row("PICMUS RF, `deconv`", deconv(y).image, y, PICMUS)
        for label, keys in (
            ("`psf.phase: minimum`", {"psf.phase": "minimum"}),
            ("`sharpness: gentler`", {"sharpness": -1}),
            ("`sharpness: sharper`", {"sharpness": 1}),
            ("`prior: elastic-net`", {"prior": "elastic-net"}),
        ):
            yield row(f"the same with {label}", deconv(y, config=keys).image, y, PICMUS)
        small = compress(Scan(Frames.of(y)), CompressSettings(ratio=0.4))
        image = cs_deconv(small.frames[0], small.sampling.kept, small.sampling.signs).image
        yield row("PICMUS RF at 40%, `cs-deconv`", image, y, PICMUS)
    if scan := stored("picmus_phantom_iq"):
        y = scan.frames[0]
        yield row("PICMUS IQ, `deconv`", deconv(y).image, y, PICMUS)
        cubic = interpolate(y[::2, ::2], (2, 2))
        yield row(
            "PICMUS IQ decimated 2 × 2, `superres`", superres(y[::2, ::2]).image, cubic, PICMUS
        )
    if scan := stored("gammex_wires_rf"):
        y = scan.frames[0]
        yield row("Gammex wires, `deconv`", deconv(y).image, y, GAMMEX)
        image = deconv(y, config={"psf.phase": "zero"}).image
        yield row("the same with `psf.phase: zero`", image, y, GAMMEX)


def swept() -> Iterator[list[str]]:
    for megahertz, n, snr, transmit in SWEEP:
        probe = {"frequency": megahertz * 1e6, "samples_per_period": n, "transmit": transmit}
        y = simulated(shape=(160 * n, 160), snr=snr, probe=probe).frames[0]
        wires = [((depth - 3) * n, (depth + 3) * n, 107, 123) for depth in (32, 64, 96, 128)]
        regions = [
            Regions(
                ((d - 9) * n, (d + 9) * n, 36, 54), ((d - 14) * n, (d + 14) * n, 74, 98), points
            )
            for d, points in ((40, wires), (80, []))
        ]
        name = f"{megahertz} MHz, {n} samples a period, {snr} dB, {transmit}"
        yield row(name, deconv(y).image, y, regions)


def with_truth() -> Iterator[list[object]]:
    for name, tuned in (
        ("focused_rf", 0.095),
        ("kidney_rf", 0.025),
        ("kidney_iq_decimated", 0.046),
    ):
        if scan := stored(name):
            method = superres if "decimated" in name else deconv
            image = method(scan.frames[0], scan.psf.kernels, scan.psf.rows).image
            yield [name, f"{explained_energy(image, scan.truth[0]):.3f}", tuned]
    name, scan = kidney()
    if name == "kidney_compressed40":
        sampling = scan.sampling
        image = cs_deconv(scan.frames[0], sampling.kept, sampling.signs, scan.psf.kernels).image
        yield [name, f"{explained_energy(image, scan.truth[0]):.3f}", 0.061]


def report() -> str:
    return f"""## With no config

Widths and speckle SNR are ratios to the input's. Two figures in a cell are for two cysts. No PSF
is given. The measured scans are the PICMUS phantom (Liebgott, Rodriguez-Molares, Jensen and
Bernard, 2016) and the Gammex wires of Garcia and others (2013); their regions are model-labelled.
The input of `superres` is its cubic interpolation, and that of `cs-deconv` the whole frame.

{table(HEADER, measured())}

The simulated phantom has an anechoic cyst, a −12 dB cyst and four wires:

{table(HEADER, swept())}

With a known PSF, this is the explained energy, 1 − NRMSE², beside that of a ridge whose weight was
tuned against the truth. The kidney is that of Hourani, Basarab, Kouamé and Tourneret (2020).

{table(["Case", "No config", "Tuned ridge"], with_truth())}
"""
