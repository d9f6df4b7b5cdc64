import imageio.v3 as imageio
import numpy as np
import pytest

from tests.support.linear import random_array
from usrecon_cli.base.data import Sector
from usrecon_cli.formats.result import Grid
from usrecon_cli.reporting.picture import Painter
from usrecon_cli.reporting.profiles import point_profiles
from usrecon_cli.reporting.view import panels


def drawn(frame, dynamic_range=60.0, **grid):
    painter = Painter(Grid(frame.shape, **grid), dynamic_range)
    brightness = painter.brightness(frame)
    png = painter.picture(painter.grey(brightness, painter.limits(brightness)))
    return imageio.imread(png).astype(int)


def centre(picture):
    """Of the white pixels, in pixels from the top left corner."""
    return np.argwhere(picture == 255).mean(axis=0) + 0.5


@pytest.mark.parametrize("amplitude", [1e-60, 1e-30, 1.0, 1e30])
def test_grey_levels_are_decibels(amplitude):
    frame = amplitude * np.tile([1, 0.1j, -0.01, 1e-3, 0], (4, 1))
    assert drawn(frame)[0].tolist() == [255, 170, 85, 0, 0]
    assert drawn(frame, 30.0)[0].tolist() == [255, 85, 0, 0, 0]


def test_a_very_bright_wire_leaves_the_tissue_as_it_was():
    tissue = random_array((200, 100), np.complex64)
    wired = tissue.copy()
    wired[100:105, 50:54] = 1e5
    assert 0 <= np.median(drawn(tissue)) - np.median(drawn(wired)) < 45
    assert np.median(drawn(wired)) > 128


@pytest.mark.parametrize(
    ("shape", "spacing", "size"),
    [
        ((100, 50), None, (100, 50)),
        ((100, 50), (1e-4, 4e-4), (100, 200)),
        ((4096, 256), (2.5e-5, 2e-4), (1024, 512)),
        ((8, 8), (1e-9, 1.0), (1, 1024)),
    ],
)
def test_pictures_are_true_to_scale(shape, spacing, size):
    assert drawn(np.ones(shape, np.complex64), spacing=spacing).shape == size


def test_a_sector_is_scan_converted_and_boxes_follow():
    sector = Sector(depths=(0.01, 0.09), angles=(-0.6, 0.6))
    frame = np.full((401, 121), 0.003, complex)
    frame[295:306, 99:102] = 1  # 70 mm from the apex, at 0.4 radians
    picture = drawn(frame, sector=sector, dynamic_range=50.0)
    top, width = 10 * np.cos(0.6), 2 * 90 * np.sin(0.6)
    assert picture.shape[1] / picture.shape[0] == pytest.approx(width / (90 - top), rel=0.01)
    assert picture[0, 0] == picture[-1, -1] == 0 < picture[len(picture) // 2, picture.shape[1] // 2]
    expected = 70 * np.array([np.cos(0.4), np.sin(0.4)])
    found = centre(picture)
    assert found * width / picture.shape[1] + [top, -width / 2] == pytest.approx(expected, abs=0.3)
    [panel] = panels(Grid(frame.shape, sector=sector))
    assert panel.outline([295, 306, 99, 102]).mean(axis=0) == pytest.approx(expected, abs=0.02)


def test_pressure_is_linear_and_a_hot_pixel_does_not_set_the_scale():
    image = np.tile(np.linspace(0, 1, 256), (64, 1))
    image[0, 0] = 1e6
    assert drawn(image, photoacoustic=True)[1].tolist() == list(range(256))


def test_a_volume_is_shown_as_three_maximum_projections():
    volume = np.zeros((20, 30, 10))
    volume[4, 25, 7] = 1
    picture = drawn(volume, photoacoustic=True, spacing=(1e-4,) * 3)
    assert picture.shape == (30, 30 + 8 + 10 + 8 + 10)
    assert np.argwhere(picture == 255).tolist() == [[4, 25], [4, 38 + 7], [25, 56 + 7]]


def test_photoacoustic_axes_put_the_centre_at_the_middle_index():
    [panel] = panels(Grid((10, 7), True, spacing=(1e-3, 2e-3), center=(5e-3, 0.0)))
    assert panel.outline([5, 6, 3, 4]).mean(axis=0) == pytest.approx([5.0, 0.0])


def test_profiles_run_through_the_peak():
    image = np.outer([0, 0.1, 1, 0.1, 0], [0.01, 1, 0.5])
    grid = Grid(image.shape, spacing=(1e-4, 3e-4))
    axial, lateral = point_profiles({"after": image}, [[1, 5, 0, 3]], grid)
    assert axial["cuts"]["after"] == [-20, 0, -20, -40]
    assert lateral["cuts"]["after"] == [-40, 0, -6.02]
    assert (axial["step"], lateral["step"]) == pytest.approx((0.1, 0.3))
