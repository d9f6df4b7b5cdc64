"""Damaged and oversized files are refused in one line: no traceback, no hang, no allocation."""

import io
import struct
import subprocess
import sys
import zlib
from itertools import pairwise

import h5py
import numpy as np
import pytest

from tests.support.files import CINE, PSF, RF, assert_same, frames_in, refusal, save_h5, save_npy
from tests.support.forms import FORMS, h5
from usrecon_cli.base.errors import InputError
from usrecon_cli.formats import limits
from usrecon_cli.formats.describe import describe
from usrecon_cli.formats.source import Source

SAMPLES = {
    "native": (h5(attrs={"axial_spacing": 1e-4}, rf=RF, psf=PSF, truth=RF), RF),
    **{
        name: FORMS[name]
        for name in (
            *("gzip", ".npy", ".npz", "compressed .npz", "MATLAB 5", "MATLAB 5 struct"),
            *("MATLAB 7.3 struct", "PICMUS IQ", "UFF from MATLAB"),
        )
    },
}
WITH_CHECKSUMS = (".npz", "compressed .npz", "MATLAB 5 struct")


def spoilt(data, rng):
    """Cut short, or with a few bytes changed: mostly near the ends, where the metadata are."""
    if rng.random() < 0.2:
        return data[: rng.integers(len(data))]
    changed = bytearray(data)
    reach = min(len(data), rng.choice([200, 2000, len(data)]))
    for at in rng.integers(reach, size=rng.integers(1, 6)) * rng.choice([1, 1, -1]):
        changed[at] = rng.choice([0, 255, rng.integers(256)])
    return bytes(changed)


@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_is_read_or_refused(name, tmp_path):
    (write, clean), path = SAMPLES[name], tmp_path / "scan"
    write(path)
    data, rng, refused = path.read_bytes(), np.random.default_rng(11), 0
    for _ in range(50):
        path.write_bytes(spoilt(data, rng))
        try:
            describe(Source(path))
            read = frames_in(path)
        except InputError as error:
            assert "\n" not in str(error)
            refused += 1
        else:
            if name in WITH_CHECKSUMS:
                assert_same(read, clean)
    assert refused >= 5


@pytest.mark.parametrize("name", SAMPLES)
def test_a_file_that_is_cut_short_is_refused(name, tmp_path):
    SAMPLES[name][0](path := tmp_path / "scan")
    path.write_bytes(path.read_bytes()[: -path.stat().st_size // 3])
    assert refusal(path).startswith(f"{path}: the file is damaged or cut short")


@pytest.mark.parametrize(
    ("mark", "distance", "words"),
    [(b"GCOL", 24, "heap of strings"), (b"transform", 17, "transform is missing")],
    ids=["would hang", "would crash"],
)
def test_damaged_strings_do_not_reach_the_hdf5_library(mark, distance, words, tmp_path):
    path = save_h5(tmp_path / "scan.h5", {"transform": "dct"}, measurements=RF[0], kept=RF > 0)
    data = bytearray(path.read_bytes())
    data[data.index(mark) + distance] = 255
    path.write_bytes(data)
    command = [sys.executable, "-m", "usrecon_cli", "inspect", path]
    assert words in subprocess.run(command, capture_output=True, text=True, timeout=100).stdout


def hollow_h5(shape, name="rf", **options):
    def write(path):
        with h5py.File(save_h5(path, **({} if name == "rf" else {"rf": RF})), "a") as file:
            file.create_dataset(name, shape, "f4", **{"chunks": True} | options)

    return write


def hollow_npy(path):
    header = io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, fields)
    path.write_bytes(header.getvalue())


def hollow_mat(path):
    """A deflated variable that claims 20000 x 20000 doubles, and has none."""
    parts = struct.pack("<4I2I2i2H4s2I", 6, 8, 6, 0, 5, 8, 20000, 20000, 1, 2, b"rf", 9, 32 * 10**8)
    packed = zlib.compress(struct.pack("<2I", 14, 32 * 10**8 + len(parts)) + parts)
    path.write_bytes(
        b"MATLAB 5".ljust(124) + b"\0\1IM" + struct.pack("<2I", 15, len(packed)) + packed
    )


OVERSIZED = {
    "frame": (hollow_h5((10**6, 10**6)), "the limit is 134,217,728 samples"),
    "count": (hollow_h5((10**9, 64, 64)), "the limit is 1,000,000"),
    "psf": (hollow_h5((10**4, 10**3, 10**3), "psf"), "the limit is 134,217,728 samples"),
    "truth": (hollow_h5((10**6, 10**6), "truth"), "the limit is 134,217,728 samples"),
    "rows": (hollow_h5((10**11,), "axial_spacing"), "the limit is 134,217,728 samples"),
    "chunk": (hollow_h5((64, 64), maxshape=(None, None), chunks=(20000, 20000)), "a chunk"),
    "memory": (hollow_h5((11000, 11000)), "of memory"),
    "npy": (hollow_npy, "larger than the file"),
    "mat": (hollow_mat, "damaged"),
}

UNDER_A_CAP = """
import resource, sys
from usrecon_cli.formats.read import *
resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9))
for name in sys.argv[1:]:
    try:
        with open_scan(Source.parse(name)) as scan:
            print(scan.frames[0].shape)
    except ValueError as error:
        print(error)
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it needs an address-space limit and /proc")
def test_oversized_files_are_refused_from_their_metadata(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    for name, (write, _) in OVERSIZED.items():
        write(tmp_path / name)
    command = [sys.executable, "-c", UNDER_A_CAP, *OVERSIZED]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    *lines, peak_kilobytes = done.stdout.splitlines()
    for line, (_, words) in zip(lines, OVERSIZED.values(), strict=True):
        assert words in line
    assert int(peak_kilobytes) < 200_000


def test_deep_nesting_and_multiplying_links_are_refused(tmp_path, monkeypatch):
    assert "nested 32 deep" in refusal(save_h5(tmp_path / "deep.h5", **{"g/" * 40 + "rf": RF}))
    monkeypatch.setattr(limits, "MAX_OBJECTS", 500)
    with h5py.File(tmp_path / "bomb.h5", "w") as file:
        levels = [file.create_group(f"level{level}") for level in range(25)]
        for upper, lower in pairwise(levels):
            upper["a"] = upper["b"] = lower
    assert "limit of 500 objects" in refusal(tmp_path / "bomb.h5")


_WRITER = """
import sys, h5py, numpy
file = h5py.File(sys.argv[1], "w", libver="latest")
file.create_dataset("rf", data=numpy.load(sys.argv[2]), maxshape=(None, None, None))
if sys.argv[3] == "swmr":
    file.swmr_mode = True
file.flush()
print(flush=True)
input()
"""


@pytest.mark.parametrize("mode", ["swmr", "plain"])
def test_a_file_that_is_still_being_written_is_not_called_damaged(mode, tmp_path):
    path = tmp_path / "scan.h5"
    words = [sys.executable, "-c", _WRITER, path, save_npy(tmp_path / "cine.npy", CINE), mode]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        try:
            writer.stdout.readline()
            if mode == "swmr":
                assert_same(frames_in(path), CINE)
            else:
                assert "open for writing" in refusal(path)
        finally:
            writer.kill()
