"""The defaults: no PSF, no config."""

import numpy as np
import pytest

from tests.support.blur import literal_blur
from tests.support.linear import random_array, relative_error
from tests.support.scans import arrays_of, compared, cyst_regions, cyst_scan, explained_energy
from usrecon_cli import deconv, superres
from usrecon_cli.metrics.assess import Regions
from usrecon_cli.metrics.envelope import envelope

PICMUS = [
    Regions((240, 290, 121, 133), (240, 290, 155, 167), [(857, 897, 179, 200)]),
    Regions((990, 1040, 120, 132), (990, 1040, 155, 167), [(857, 897, 179, 200)]),
]


def assert_sharper_and_clearer(figures):
    assert figures["axial_width"] <= 0.65
    assert figures["lateral_width"] <= 0.62
    assert figures["gcnr"] >= 0
    assert figures["speckle_snr"] == pytest.approx(1, abs=0.15)
    assert figures["rg"] > 1.5


@pytest.mark.parametrize(
    ("megahertz", "samples", "snr", "transmit", "signal"),
    [
        (2, 3, 15, "focused", "rf"),
        (3, 12, 50, "focused", "rf"),
        (5, 5, 30, "plane-wave", "iq"),
        (7, 4, 40, "focused", "iq"),
        (10, 8, 15, "plane-wave", "rf"),
        (20, 3, 50, "plane-wave", "rf"),
        (20, 12, 20, "focused", "rf"),
    ],
)
def test_across_probes_and_noise_levels(megahertz, samples, snr, transmit, signal):
    probe = {"frequency": megahertz * 1e6, "samples_per_period": samples, "transmit": transmit}
    y = cyst_scan(shape=(160 * samples, 160), snr=snr, signal=signal, probe=probe)[0]
    image = deconv(y).image
    assert_sharper_and_clearer(compared(image, y, cyst_regions(y.shape)))
    mild_cyst = compared(image, y, cyst_regions(y.shape, cyst=0.5))
    assert_sharper_and_clearer(mild_cyst)
    assert mild_cyst["contrast"] > -6


@pytest.mark.parametrize("snr", [15, 45, None])
def test_with_a_known_psf_the_default_beats_every_ridge(snr):
    y, psf, truth = cyst_scan(shape=(256, 80), snr=snr)
    ridges = [
        deconv(y, psf.kernels, psf.rows, lambda1=0, lambda2=weight).image
        for weight in (1e-2, 1e-3, 1e-4)
    ]
    best = max(explained_energy(image, truth) for image in ridges)
    assert explained_energy(deconv(y, psf.kernels, psf.rows).image, truth) > best


def test_sharpness_orders_the_results():
    y = cyst_scan(phantom="round-cyst")[0]
    gains = [
        compared(deconv(y, sharpness=word).image, y, Regions())["rg"]
        for word in ("gentler", 0, "sharper")
    ]
    assert 1 < gains[0] < gains[1] < gains[2]


def test_a_vessel_right_across_stays_dark_between_unbroken_walls():
    psf = cyst_scan(shape=(512, 128))[1]
    rows, columns = np.ogrid[:512, :128]
    top, trf = 200 + 0.2 * columns, random_array((512, 128))
    trf[(rows > top) & (rows < top + 100)] *= 0.02
    trf += 25 * (np.exp(-((rows - top) ** 2)) + np.exp(-((rows - top - 100) ** 2)))
    y = literal_blur(trf, psf.kernels, psf.rows) + 0.03 * random_array((512, 128), seed=1)
    image = deconv(y).image
    assert compared(image, y, Regions((245, 280, 10, 118), (60, 160, 10, 118)))["contrast"] < 0
    wall = envelope(image)[190:240, 8:-8].max(axis=0)
    assert wall.min() > 0.3 * np.median(wall)


def gain_by_row(levels, known=False, **keys):
    """In dB, for speckle whose rows have these levels in dB, relative to its last 100 rows."""
    kernel = cyst_scan(shape=(256, 128), probe={"prototypes": 1})[1].kernels
    trf = random_array((len(levels), 128)) * 10 ** (levels[:, None] / 20)
    y = literal_blur(trf, kernel, [0])
    y += 0.01 * y[-100:].std() * random_array(y.shape, seed=1)
    after, before = (
        envelope(frame).mean(axis=1)
        for frame in (deconv(y, kernel if known else None, **keys).image, y)
    )
    return 20 * np.log10(after / before * before[-100:].mean() / after[-100:].mean())


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("layer", [np.s_[:200], np.s_[170:200]])
def test_tissue_beside_a_bright_layer_does_not_turn_dark(layer, known):
    levels = np.zeros(800)
    levels[layer] = 30
    assert gain_by_row(levels, known)[240:320].mean() == pytest.approx(0, abs=1.5)


@pytest.mark.parametrize(("keys", "most"), [({}, 7), ({"known": True}, 8), ({"sharpness": -3}, 3)])
@pytest.mark.parametrize("level", [-12, -24])
def test_a_dark_band_gets_only_so_much_darker(level, keys, most):
    levels = np.zeros(800)
    levels[300:390] = level
    assert -most < gain_by_row(levels, **keys)[330:360].mean() < 0


@pytest.mark.parametrize("known", [False, True])
def test_the_edges_of_a_cut_out_frame_are_as_bright_as_its_middle(known):
    y, psf, _ = cyst_scan(shape=(600, 400), phantom="round-cyst", probe={"prototypes": 1})
    size = envelope(deconv(y[:200, 30:370], psf.kernels if known else None).image)
    for edge in (size[:6], size[-6:], size[:, :3], size[:, -3:]):
        assert 0.6 < edge.mean() / size.mean() < 1.4


def test_picmus_as_rf_and_as_iq():
    sizes = []
    for name in ("rf", "iq"):
        y = arrays_of(f"picmus_phantom_{name}.h5")[name]
        image = deconv(y).image
        for regions in PICMUS:
            assert_sharper_and_clearer(compared(image, y, regions))
        sizes.append(np.log(envelope(image)).ravel())
    assert np.corrcoef(sizes)[0, 1] > 0.9


def test_gammex_wires():
    y = arrays_of("gammex_wires_rf.h5")["rf"]
    wires = Regions(points=[(row, row + 50, 120, 160) for row in (125, 432, 941, 1445, 1955)])
    figures = compared(deconv(y).image, y, wires)
    assert figures["axial_width"] <= 0.55
    assert figures["lateral_width"] <= 0.5


def test_mouse_liver():
    cine = arrays_of("mouse_liver_rf.h5")["rf"]
    images = deconv(cine).image
    assert compared(images[3], cine[3].astype(float), Regions())["rg"] > 1.1


@pytest.mark.parametrize(
    ("name", "tuned"), [("focused_rf", 0.095), ("kidney_rf", 0.025), ("kidney_iq_decimated", 0.046)]
)
def test_explained_energy_beside_the_best_tuned_ridge(name, tuned):
    case = arrays_of(f"{name}.h5")
    method, data = (superres, case["iq"]) if "iq" in case else (deconv, case["rf"])
    image = method(data, case["psf"], case.get("psf_rows")).image
    assert explained_energy(image, case["truth"]) >= 0.9 * tuned


@pytest.mark.parametrize("iterations", [1, 5, 15, 40])
def test_a_few_iterations_give_a_rough_picture_not_a_dark_one(iterations):
    y, psf, _ = cyst_scan(shape=(256, 128))
    result = deconv(y, psf.kernels, psf.rows, iterations=iterations)
    assert result.iterations[0] <= iterations
    misfit = relative_error(literal_blur(result.image, result.psf, result.psf_rows), y)
    assert misfit < (0.8 if iterations == 1 else 0.3)
