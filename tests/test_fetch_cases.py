"""`make cases`, against a server on loopback. No test may ask the real hosts."""

import hashlib
import io
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import unquote

import h5py
import numpy as np
import pytest
import scipy.io
from scipy.signal import hilbert

from tests.support.batches import listing
from tests.support.cases import case
from tools import fetch_cases

BY_NAME = {each.name: each for each in fetch_cases.CASES}


class Host(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked += 1
        content = self.server.files.get(unquote(self.path))
        self.send_response(404 if content is None else 200)
        self.end_headers()
        self.wfile.write(content or b"")

    def log_message(self, *_):
        pass


class Server(HTTPServer):
    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), Host)
        self.folder, self.files, self.asked = folder, {}, 0

    def offer(self, name, *contents, genuine=True):
        """Serve the originals of a case. Unless they are genuine, it is given their digests."""
        sources = []
        for source, content in zip(BY_NAME[name].sources, contents, strict=True):
            self.files[f"/{source.repository}/{source.commit}/{source.path}"] = content
            digest = source.digest if genuine else hashlib.sha256(content).hexdigest()
            sources.append(replace(source, digest=digest))
        return replace(BY_NAME[name], sources=sources)

    def make(self, *cases):
        url = f"http://127.0.0.1:{self.server_port}"
        return fetch_cases.main([f"--folder={self.folder}", f"--base-url={url}"], cases)


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setattr(fetch_cases, "BASE_URL", "unused:")
    monkeypatch.setenv("no_proxy", "*")
    with Server(tmp_path / "cases") as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def read(path, name):
    with h5py.File(path) as file:
        return file[name][()]


def assert_as_shared(server, name):
    with h5py.File(server.folder / name) as ours, h5py.File(case(name)) as theirs:
        assert set(ours) == set(theirs)
        assert dict(ours.attrs) == pytest.approx(
            {key: value for key, value in theirs.attrs.items() if key != "source"}, rel=1e-9
        )
        for key, dataset in theirs.items():
            assert (ours[key].shape, ours[key].dtype) == (dataset.shape, dataset.dtype)
            assert abs(ours[key][()] - dataset[()]).max() <= 1e-6 * np.abs(dataset[()] * 1.0).max()
            assert dict(ours[key].attrs) == pytest.approx(dict(dataset.attrs), rel=1e-6, abs=0)


def test_a_case_is_fetched_and_converted_once(server, capsys):
    lines = np.random.default_rng(0).integers(-999, 999, (256, 1556), dtype="<i2")
    neck = server.offer("tissue/neck.h5", lines.tobytes(), genuine=False)
    assert server.make(neck) == server.make(neck) == 0
    (server.folder / neck.name).unlink()
    assert server.make(neck) == 0
    assert np.array_equal(read(server.folder / neck.name, "rf"), lines.T)
    assert server.asked == 1
    assert "cannot be supplied" in capsys.readouterr().out


def test_what_fails_is_named_and_leaves_nothing_and_the_rest_is_made(server, capsys):
    forged = server.offer("tissue/neck.h5", bytes(2 * 256 * 1556))
    odd = server.offer("tissue/beef_sector.h5", b"no header", genuine=False)
    disc = server.offer("channel/rotating_disc.mat", b"disc", genuine=False)
    absent = [BY_NAME[name] for name in ("channel/gammex_wires.mat", "gammex_wires_rf.h5")]
    assert server.make(forged, odd, *absent, disc) == 1
    errors = capsys.readouterr().err.splitlines()
    for line, cause in zip(errors, ["SHA-256", "laid out", "404", "missing"], strict=True):
        assert cause in line
    made = [name for name in listing(server.folder) if "." in name]
    assert made == [disc.name]
    assert not (server.folder / "originals" / forged.sources[0].digest).exists()


def test_the_genuine_originals_give_the_reference_cases(server):
    cases = [
        server.offer("tissue/neck.h5", read(case("tissue/neck.h5"), "rf").T.tobytes()),
        server.offer("tissue/arm_cine.h5", *map(bytes, read(case("tissue/arm_cine.h5"), "rf"))),
        server.offer("tissue/ribs.h5", case("foreign/ultrasonix_ribs.rf").read_bytes()),
        server.offer("tissue/beef_sector.h5", case("foreign/itk_beef.mha").read_bytes()),
    ]
    assert server.make(*cases) == 0
    for each in cases:
        assert_as_shared(server, each.name)


def test_traces_laid_out_as_their_authors_scripts_read_them_give_the_reference_cases(server):
    picmus, spheres = io.BytesIO(), io.BytesIO()
    with h5py.File(picmus, "w") as file:
        file["in_vitro_type1/data/real"] = read(case("channel/picmus_phantom.h5"), "channel_data")
    sinogram = 0.25 + read(case("pat/two_spheres.h5"), "sensor_data").astype(float)
    sinogram[:, :300] += np.tile([1, -1], 150)
    scipy.io.savemat(spheres, {"sinogram": sinogram})
    for name, file in [("channel/picmus_phantom.h5", picmus), ("pat/two_spheres.h5", spheres)]:
        assert server.make(server.offer(name, file.getvalue(), genuine=False)) == 0
        assert_as_shared(server, name)


@pytest.mark.parametrize(
    ("channels", "frames", "wire"),
    [
        (
            "picmus_phantom.h5",
            ["picmus_phantom_rf.h5", "picmus_phantom_iq.h5"],
            (857, 897, 179, 200),
        ),
        ("gammex_wires.mat", ["gammex_wires_rf.h5"], (1955, 2005, 120, 160)),
    ],
)
def test_beamformed_frames_lie_on_the_reference_grids(server, channels, frames, wire):
    (server.folder / "channel").mkdir(parents=True)
    (server.folder / "channel" / channels).write_bytes(case(f"channel/{channels}").read_bytes())
    assert server.make(*map(BY_NAME.get, frames)) == 0
    for name in frames:
        ours, theirs = (
            abs(read(path, "iq") if "iq" in name else hilbert(read(path, "rf"), axis=0))
            for path in (server.folder / name, case(name))
        )
        assert np.corrcoef(ours.ravel(), theirs.ravel())[0, 1] > 0.9
        patches = [image[wire[0] : wire[1], wire[2] : wire[3]] for image in (ours, theirs)]
        peaks = [np.unravel_index(patch.argmax(), patch.shape) for patch in patches]
        assert peaks[0] == pytest.approx(peaks[1], abs=1)
