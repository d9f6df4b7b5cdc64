import h5py
import numpy as np
import pytest
from scipy import ndimage

from tests.support.blur import literal_blur
from tests.support.cli import json_of, refusal, usrecon
from tests.support.convex import lp_minimiser
from tests.support.linear import dense, random_array, relative_error
from tests.support.scans import arrays_of, compared, cyst_regions, cyst_scan
from usrecon_cli import InputError, superres
from usrecon_cli.methods.superres.refine import interpolate
from usrecon_cli.metrics.assess import Regions
from usrecon_cli.metrics.envelope import envelope

LITERAL = {"normalize": False, "factors": (3, 2)}


def problem(dtype, rows=(0,)):
    kernels, y = 2 * random_array((len(rows), 4, 5), dtype, 1), 9 * random_array((4, 5), dtype, 2)
    model = dense(lambda x: literal_blur(x, kernels, rows, "circular")[::3, ::2], (12, 10), dtype)
    return kernels, y, model


def test_the_closed_form_equals_a_dense_solve():
    kernels, y, a = problem(np.complex128)
    expected = np.linalg.solve(a.conj().T @ a + 2 * 0.7 * np.eye(120), a.conj().T @ y.ravel())
    result = superres(y, kernels, p=2, tau=0.7, precision="float64", **LITERAL)
    assert result.iterations == (0,)
    assert relative_error(result.image, expected) < 1e-10


@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
@pytest.mark.parametrize(
    ("p", "rows"), [(1, (0,)), (4 / 3, (0,)), (1.5, (0,)), (1.7, (0,)), (2, (0,)), (1.5, (2, 9))]
)
def test_fast_and_classical_reach_the_minimiser_of_cvxpy(p, rows, dtype):
    kernels, y, model = problem(dtype, rows)
    best, minimum = lp_minimiser(model, y, 8, p=p)
    for solver in ("fast", "classical"):
        result = superres(y, kernels, rows, p=p, tau=8, solver=solver, **LITERAL)
        assert relative_error(result.image, best) < 1e-3
        assert result.objective[0] == pytest.approx(minimum, rel=1e-5)


@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
@pytest.mark.parametrize("rows", [(0,), (2, 9)])
def test_tv_reaches_the_minimum_of_cvxpy(rows, dtype):
    kernels, y, model = problem(dtype, rows)
    differences = [dense(lambda x, a=axis: x - np.roll(x, 1, a), (12, 10)) for axis in (0, 1)]
    minimum = lp_minimiser(model, y, 2, through=differences)[1]
    result = superres(y, kernels, rows, prior="tv", tau=2, tolerance=1e-5, **LITERAL)
    assert result.objective[0] == pytest.approx(minimum, rel=1e-3)


@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
@pytest.mark.parametrize("factors", [(1, 1), (3, 2), (1, 4)])
def test_interpolation_is_the_cubic_spline(factors, dtype):
    y = random_array((7, 6), dtype)
    places = np.indices((7 * factors[0], 6 * factors[1])) / np.reshape(factors, (2, 1, 1))
    expected = ndimage.map_coordinates(y, places, mode="mirror")
    assert relative_error(interpolate(y, factors), expected) < 1e-6


@pytest.mark.parametrize(("signal", "factors"), [("iq", (2, 2)), ("rf", (1, 2)), ("iq", (3, 1))])
def test_with_no_config_it_is_sharper_than_interpolation(signal, factors):
    y = cyst_scan(shape=(768, 160), signal=signal)[0][:: factors[0], :: factors[1]]
    result = superres(y, factors=factors)
    figures = compared(result.image, interpolate(y, factors), cyst_regions((768, 160), 0.5))
    assert max(figures["axial_width"], figures["lateral_width"]) < 0.65
    assert abs(figures["contrast"]) < 1.5
    refit = literal_blur(result.image, result.psf, result.psf_rows)[:: factors[0], :: factors[1]]
    assert relative_error(refit, y) < 0.2


@pytest.mark.parametrize("keys", [{}, {"p": 2}, {"p": 1.5}, {"prior": "tv", "iterations": 30}])
def test_nothing_wraps_round_to_the_other_edge(keys):
    y, psf, _ = cyst_scan(shape=(130, 66), signal="iq", probe={"prototypes": 1})
    y = y[::2, ::2].copy()
    y[:3] *= 30
    y[35:] = 0
    size = np.abs(superres(y, psf.kernels, **keys).image)
    assert size[-8:].max() < 0.01 * size[:8].max()


def test_the_resolution_gain_rises_as_p_falls_on_sparse_points():
    y, psf, _ = cyst_scan(shape=(128, 64), phantom="points", signal="iq", probe={"prototypes": 1})
    y, gains = y[::2, ::2], []
    for p in (2, 1.5, 4 / 3, 1):
        image = superres(y, psf.kernels, p=p, tau=0.01).image
        gains.append(compared(image, interpolate(y, (2, 2)), Regions())["rg"])
    assert 1 < gains[0] < gains[1] < gains[2] < gains[3]
    assert np.mean(image == 0) > 0.9


@pytest.mark.parametrize("keys", [{}, {"p": 1.5}, {"prior": "tv", "iterations": 10}])
def test_the_resolved_config_repeats_the_run_and_blank_frames_stay_blank(keys):
    y = cyst_scan(shape=(254, 98), signal="iq")[0][::2, ::2]
    cine = np.stack([y, 0 * y])
    first = superres(cine, **keys)
    assert not first.image[1].any()
    np.testing.assert_array_equal(superres(cine, config=first.config).image, first.image)


def test_the_command_writes_the_fine_spacing(tmp_path):
    scan, result = tmp_path / "scan.h5", tmp_path / "result.h5"
    usrecon(
        "simulate", "superres", "-o", scan, shape=[192, 64], factors=[3, 2], signal="iq", snr=30
    )
    usrecon("superres", scan, "-o", result, factors=[3, 2])
    with h5py.File(scan) as coarse, h5py.File(result) as fine:
        assert fine["trf"].shape == (192, 64)
        assert 3 * fine.attrs["axial_spacing"] == pytest.approx(coarse.attrs["axial_spacing"])
    [frame] = json_of(result)["frames"]
    assert frame["metrics"]["rg"] > 2
    assert frame["metrics"]["isnr"] > 0
    for factors in ([0, 2], [1.5, 2], [2, -1], [2, 2, 2]):
        assert "factors" in refusal("superres", scan, "-o", tmp_path / "no", factors=factors)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"prior": "tv", "solver": "fast"}, "fast cannot solve the tv"),
        ({"prior": "lp", "solver": "cg"}, "cg cannot solve the lp"),
        ({"prior": "tv", "p": 1.5}, "tv prior has no p"),
        ({"prior": "speckle", "p": 1}, "speckle prior has no p"),
    ],
)
def test_keys_that_contradict_the_prior_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        superres(random_array((64, 64)), **keys)


def test_a_result_too_large_for_memory_is_refused():
    with pytest.raises(InputError, match=r"memory.*smaller factors"):
        superres(random_array((64, 64)), factors=100_000)


def test_decimated_picmus():
    y = arrays_of("picmus_phantom_iq.h5")["iq"][::2, ::2]
    image, cubic = superres(y).image, interpolate(y, (2, 2))
    figures = compared(image, cubic, Regions(points=[(857, 897, 179, 200)]))
    assert max(figures["axial_width"], figures["lateral_width"]) < 0.8
    gain = np.median(envelope(image)) / np.median(envelope(cubic))
    for edge in (np.s_[:8], np.s_[-8:], np.s_[:, :4], np.s_[:, -4:]):
        assert (
            0.4 < np.median(envelope(image)[edge]) / np.median(envelope(cubic)[edge]) / gain < 1.3
        )
