"""The report as its reader uses it: in Chromium, with the mouse, judged by the screen."""

import shlex
import shutil
from pathlib import Path

import h5py
import imageio.v3 as imageio
import numpy as np
import pytest
from scipy import ndimage

from tests.support.batches import DECONV, write_scan
from tests.support.cli import json_of, usrecon

RELEASED = Path(__file__).parents[1] / "released" / "version1"
LEFT, TOP, RIGHT, BOTTOM = 52, 22, 14, 38  # the margins round a pane's picture


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("chromium is not on the PATH")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=["--disable-gpu"])
        yield browser
        browser.close()


@pytest.fixture
def page(browser, tmp_path, monkeypatch):
    """A page that may raise no error, and ask for no other file."""
    monkeypatch.chdir(tmp_path)
    context = browser.new_context(offline=True, viewport={"width": 1250, "height": 1200})
    page, faults = context.new_page(), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: faults.append(message.text))
    page.on("request", lambda r: r.url.endswith("report.html") or faults.append(r.url))
    yield page
    context.close()
    assert not faults


def show(page, mode=None):
    usrecon("report", "out")
    page.goto(Path("out/report.html").resolve().as_uri())
    page.wait_for_selector("canvas")
    if mode:
        page.select_option(".mode", mode)


def area(page, pane=0):
    box = page.locator("canvas").nth(pane).bounding_box()
    size = {"width": box["width"] - LEFT - RIGHT, "height": box["height"] - TOP - BOTTOM}
    return {"x": box["x"] + LEFT, "y": box["y"] + TOP, **size}


def seen(page, pane=0):
    """The picture in a pane, with black for what is drawn over it in colour."""
    pixels = imageio.imread(page.screenshot(clip=area(page, pane)))[..., :3].astype(float)
    return np.where(np.ptp(pixels, axis=2) < 3, pixels[..., 0], 0)


def spot(page, pane=0):
    """Where the brightest thing in a pane is, as (row, column) on the screen."""
    picture = ndimage.gaussian_filter(seen(page, pane), 1)
    return np.argwhere(picture > 0.97 * picture.max()).mean(axis=0) + 0.5


def drag(page, start, end, pane=0):
    corner = area(page, pane)
    page.mouse.move(corner["x"] + start[1], corner["y"] + start[0])
    page.mouse.down()
    page.mouse.move(corner["x"] + end[1], corner["y"] + end[0], steps=2)
    page.mouse.up()


def write_wire(at=(70, 33), **geometry):
    """IQ with one bright wire in faint speckle."""
    rows, columns = np.ogrid[-5:6, -5:6]
    psf = np.exp(-(rows**2 + columns**2) / 4)
    truth = 0.002 * np.random.default_rng(0).standard_normal((96, 48, 2)) @ [1, 1j]
    truth[at] = 1
    with h5py.File("scan.h5", "w") as file:
        file.update(iq=ndimage.convolve(truth, psf), psf=psf)
        file.attrs.update(geometry)


def test_the_wipe_has_the_input_on_its_left_and_the_result_on_its_right(page):
    write_scan(Path("scan.h5"), shape=(200, 48))
    usrecon(*DECONV, "scan.h5", "-o", "out")
    show(page, "pair")
    before, after = seen(page, 0), seen(page, 1)
    assert abs(before - after).mean() > 5
    page.select_option(".mode", "wipe")
    split = before.shape[1] // 4
    drag(page, (50, 2 * split), (50, split))
    wiped = seen(page)
    assert abs(wiped - before)[:, : split - 9].mean() < 0.5
    assert abs(wiped - after)[:, split + 9 :].mean() < 0.5


def test_input_and_result_zoom_and_pan_together(page):
    write_wire((48, 24), axial_spacing=1e-4, lateral_spacing=2e-4)
    usrecon(*DECONV, "scan.h5", "-o", "out")
    show(page, "pair")
    page.fill(".range", "10")
    start, middle = spot(page), np.array(seen(page).shape) / 2
    page.click(".in")
    drag(page, (200, 200), (260, 110), pane=1)
    for pane in (0, 1):
        expected = middle + 2 * (start - middle) + (60, -90)
        assert spot(page, pane) == pytest.approx(expected, abs=4)
    page.click(".fit")
    assert spot(page) == pytest.approx(start, abs=0.5)


@pytest.mark.parametrize("decibels", [30, 80])
def test_the_dynamic_range_gives_what_a_run_with_it_draws(page, decibels):
    write_scan(Path("scan.h5"))
    usrecon(*DECONV, "scan.h5", "-o", "other", bmode__dynamic_range=decibels)
    usrecon(*DECONV, "scan.h5", "-o", "out")
    show(page, "result")
    page.click(".clear")
    page.fill(".range", str(decibels))
    assert seen(page).mean() == pytest.approx(imageio.imread("other/scan.png").mean(), abs=2)


@pytest.mark.parametrize(
    ("command", "geometry", "factor"),
    [
        (DECONV, {}, 1),
        (DECONV, {"axial_spacing": 1e-4, "lateral_spacing": 5e-4, "axial_origin": 0.03}, 1),
        (DECONV, {"sector_depths": (0.02, 0.08), "sector_angles": (-0.2, 0.9)}, 1),
        (DECONV, {"sector_depths": (0.02, 0.08), "sector_angles": (0.6, -0.6)}, 1),
        (("superres", "--set=factors=2,2"), {"axial_spacing": 1e-4, "lateral_spacing": 3e-4}, 2),
    ],
)
def test_a_box_dragged_round_a_wire_measures_that_wire(page, command, geometry, factor):
    write_wire(**geometry)
    usrecon(*command, "scan.h5", "-o", "out")
    show(page, "pair")
    page.fill(".range", "10")
    page.click(".clear")
    (row, column), corner = spot(page), area(page)
    page.mouse.dblclick(corner["x"] + column, corner["y"] + row)
    wire = spot(page)
    for tool, centre in [("points", wire), ("target", wire), ("background", wire - (90, 0))]:
        page.select_option(".tool", tool)
        drag(page, np.subtract(centre, (50, 60)), np.add(centre, (50, 60)))
    words = shlex.split(page.input_value(".line"))
    usrecon(*command, "scan.h5", "-o", "again", *words)
    content = json_of("again/scan.h5")
    [point] = content["frames"][0]["metrics"]["points"]
    assert point["peak"] == pytest.approx([70 * factor, 33 * factor], abs=factor - 1)
    centre = np.reshape(point["box"], (2, 2)).mean(axis=1) - 0.5
    assert centre == pytest.approx(point["peak"], abs=factor)
    assert content["regions"]["target"] == point["box"] != content["regions"]["background"]
    assert not content["regions"]["automatic"]
    assert "points.0" in usrecon("metrics", "out/scan.h5", *words).stdout


def test_a_box_stays_inside_a_volume_and_its_line_can_be_copied(page):
    usrecon("simulate", "pat", "-o", "scan.h5", grid__shape=[16, 12, 8])
    usrecon("pat", "scan.h5", "-o", "out", method="time-reversal")
    show(page)
    assert page.locator("canvas").count() == 3
    page.select_option(".tool", "target")
    height, width = seen(page).shape
    drag(page, (height / 4, width / 2), (height + 30, -30))
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.click(".copy")
    page.wait_for_selector("text=Copied")
    assert '--set "metrics.target=[4,16,0,6]"' in page.evaluate("navigator.clipboard.readText()")


def test_a_cine_plays(page):
    write_scan(Path("scan.h5"), frames=30)
    usrecon(*DECONV, "scan.h5", "-o", "out", "-j1")
    show(page, "result")
    page.click(".clear")
    page.fill(".frame", "17")
    shown = ndimage.zoom(seen(page), np.divide((96, 144), seen(page).shape), order=1).ravel()
    pictures = [imageio.imread(f"out/scan/{index:04d}.png").ravel() for index in range(30)]
    assert np.corrcoef(shown, pictures)[0, 1:].argmax() == 17
    page.select_option(".mode", "wipe")
    page.click(".play")
    page.wait_for_selector("output:text-matches('^frame [0-9] ')")  # it has come round again


def test_a_result_of_the_first_release_can_be_explored(page):
    shutil.copytree(RELEASED, "out")
    show(page, "pair")
    assert page.get_attribute(".range", "max") == "60.0"
    assert min(seen(page, 0).std(), seen(page, 1).std()) > 10


def test_a_name_runs_no_script(page):
    name = "<img src=x onerror=console.log(1)>'\"<script>.h5"
    write_scan(Path(name))
    usrecon(*DECONV, name, "-o", "out")
    show(page)
    assert page.inner_text("h2") == name
