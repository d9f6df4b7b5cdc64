import h5py
import imageio.v3 as imageio
import numpy as np
import pytest
from scipy.optimize import nnls

from tests.support.cli import refusal, usrecon
from tests.support.pat import BALLS, ball_traces, save_traces
from usrecon_cli.methods.unmix.fitting import nonnegative_fit

# From Prahl's table: (HbO2, Hb) by nanometres.
EXTINCTION = {700: (290, 1794.28), 730: (390, 1102.2), 750: (518, 1405.24), 850: (1058, 691.32)}
SO2 = np.array([0.95, 0.6, 0.2])
PEAKS = tuple((24 + np.round(BALLS / 1.5e-4).astype(int)).T)
KEYS = {"grid__shape": [48, 48], "grid__spacing": 1.5e-4, "sensors__phase": 0}


@pytest.fixture(autouse=True)
def _in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def result(name, nanometres, dye=0.0, **keys):
    """Three balls of blood. The last also holds a dye that absorbs in proportion to λ − 700 nm."""
    energies = np.linspace(1, 3, len(nanometres))
    frames = []
    for light, energy in zip(nanometres, energies, strict=True):
        heights = np.c_[SO2, 1 - SO2] @ EXTINCTION[light] + [0, 0, dye * (light - 700) ** 2]
        frames.append(energy * ball_traces(heights=heights))
    facts = {"wavelengths": np.multiply(nanometres, 1e-9), "pulse_energy": energies}
    path = save_traces("scan.h5", np.stack(frames), sound_speed=1500, **facts)
    usrecon("pat", path, "-o", name, **KEYS | keys)
    return name


def test_the_fit_is_scipys():
    rng = np.random.default_rng(0)
    matrix, targets = rng.random((6, 4)), rng.standard_normal((6, 200))
    expected = np.transpose([nnls(matrix, target)[0] for target in targets.T])
    assert nonnegative_fit(matrix, targets) == pytest.approx(expected, abs=1e-9)


def test_so2_is_found_and_drawn():
    said = usrecon("unmix", result("pat.h5", [750, 850]), "-o", "out").stderr
    assert "fluence is not corrected" in said
    assert "warning" not in said
    with h5py.File("out/pat.h5") as file:
        assert file["so2"][()][PEAKS] == pytest.approx(SO2, abs=0.02)
        assert file["thb"][()] == pytest.approx(file["hb"][()] + file["hbo2"][()])
    picture = imageio.imread("out/pat.png").astype(int)
    reds = [
        np.subtract(*picture[tuple(np.multiply(np.add(at, 0.5), 512 / 48).astype(int))][::2])
        for at in zip(*PEAKS, strict=True)
    ]
    assert reds[0] > 100 > -100 > reds[2]


def test_cycles_give_frames_and_single_wavelengths_are_joined():
    usrecon("unmix", result("cine.h5", [750, 850] * 2), "-o", "a.h5")
    usrecon("unmix", result("750.h5", [750]), result("850.h5", [850]), "-o", "b.h5")
    cine, joined = h5py.File("a.h5")["so2"], h5py.File("b.h5")["so2"]
    assert cine.shape == (2, 48, 48)
    assert cine[1][PEAKS] == pytest.approx(SO2, abs=0.02)
    assert joined[()][PEAKS] == pytest.approx(SO2, abs=0.02)


def test_close_wavelengths_are_warned_of():
    path = result("pat.h5", [700, 730], iterations=1)
    assert "hardly tell Hb from HbO2" in usrecon("unmix", path, "-o", "out").stderr


def test_the_users_spectra_join_prahls(tmp_path):
    rows = "".join(f"{light},{(light - 700) ** 2}\n" for light in range(900, 640, -10))
    (tmp_path / "dye.csv").write_text(f"nm,Dye\n{rows}")
    usrecon("unmix", result("pat.h5", list(EXTINCTION), dye=0.1), "-o", "out", spectra="dye.csv")
    with h5py.File("out/pat.h5") as file:
        share = file["dye"][()][PEAKS] / file["thb"][()][PEAKS]
    assert share == pytest.approx([0, 0, 0.1], abs=0.01)


def test_refusals_leave_nothing(tmp_path):
    one, other = result("a.h5", [750], iterations=1), result("b.h5", [850], grid__spacing=2e-4)
    (tmp_path / "bad.csv").write_text("nm,dye\n700,high\n")
    (tmp_path / "short.csv").write_text("nm,hb\n600,1\n700,2\n")
    for words, keys, cause in [
        ([one], {}, "cannot tell"),
        ([one, other], {}, "grid differs"),
        ([one, one], {"wavelengths": [750, 850]}, "nanometres"),
        ([one], {"spectra": "bad.csv"}, "not a table"),
        ([one], {"spectra": "short.csv"}, "600 to 700 nm"),
        ([one], {"absorbers": ["icg"]}, "no spectrum"),
        (["scan.h5"], {}, "not a result"),
    ]:
        assert cause in refusal("unmix", *words, "-o", "out", **keys)
    assert not (tmp_path / "out").exists()
