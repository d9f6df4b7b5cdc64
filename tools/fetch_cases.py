"""Fetch the public scans that tests and benchmarks read, and convert them. `make cases` runs this.

Each file comes from its authors' repository at a fixed commit, and must have a known SHA-256.
The data stay theirs, and some state no licence: keep them out of this repository.
"""

from __future__ import annotations

import argparse
import hashlib
import http.client
import subprocess
import sys
import tempfile
import urllib.parse
import urllib.request
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import scipy.io
import scipy.signal

from usrecon_cli.formats.atomic import atomic_path

ROOT = Path(__file__).resolve().parents[1]
BASE_URL = "https://raw.githubusercontent.com"
_TIMEOUT = 60
_MOST_BYTES = 100_000_000


class CaseError(Exception):
    """A case cannot be made."""


@dataclass(frozen=True)
class Original:
    """A file in someone's repository."""

    repository: str
    commit: str
    path: str
    digest: str


@dataclass(frozen=True)
class Case:
    """`convert` takes the path to write, and then the files of `sources`."""

    name: str
    convert: Callable[..., None]
    sources: Sequence[Original | Case]


def write(path, datasets, **attributes):
    with h5py.File(path, "w") as file:
        file.update(datasets)
        file.attrs.update(attributes)


def copy(path, original):
    path.write_bytes(original.read_bytes())


def neck(path, original):
    rf = np.fromfile(original, "<i2").reshape(256, 1556).T
    write(path, {"rf": rf}, axial_spacing=1.925e-5, lateral_spacing=0.029953 / 255)


def ribs(path, original):
    """The first frame of an Ultrasonix file, whose header is 19 words."""
    lines, samples = np.fromfile(original, "<i4", 4)[2:]
    rf = np.fromfile(original, "<i2", lines * samples, offset=76).reshape(lines, samples).T
    write(path, {"rf": rf}, axial_spacing=1.925e-5, lateral_spacing=1.5e-4)


def arm(path, *originals):
    rf = np.stack([np.fromfile(original, "<f4").reshape(2000, 128) for original in originals])
    write(path, {"rf": rf}, axial_spacing=2e-5, lateral_spacing=2e-4)


def beef(path, original):
    samples = original.read_bytes().partition(b"ElementDataFile = LOCAL\n")[2]
    write(path, {"rf": np.frombuffer(samples, "<i2").reshape(241, 2048).T.astype("f4")})


def picmus_channels(path, original):
    """The probe and the three angles are in other files of that repository, and are stated here."""
    with h5py.File(original) as file:
        [group] = [group for group in (file, *file.values()) if "data/real" in group]
        traces = group["data/real"][()].astype("f4").reshape(3, 128, 1536)
    lateral, angles = np.linspace(-0.01905, 0.01905, 128), np.radians([-16, 0, 16]) / 37
    datasets = {
        "channel_data": traces,
        "element_positions": np.stack([0 * lateral, lateral], axis=1),
        "transmit_delays": np.outer(np.sin(angles), lateral) / 1540,
        "sound_speed": 1540.0,
    }
    write(path, datasets, center_frequency=5.208e6)
    with h5py.File(path, "a") as file:
        file["channel_data"].attrs.update(dt=1 / 20.832e6, t0=0.0)


def two_spheres(path, original):
    """The first 300 samples hold the laser's pulse, and are blanked."""
    arrays = scipy.io.loadmat(original).values()
    [traces] = [array for array in arrays if sorted(np.shape(array)) == [512, 2000]]
    traces = (traces if len(traces) == 512 else traces.T) - np.median(traces)
    traces[:, :300] = 0
    angles = 2 * np.pi * np.arange(512) / 512
    datasets = {
        "sensor_data": traces.astype("f4"),
        "sensor_positions": 0.0438 * np.stack([np.cos(angles), np.sin(angles)], axis=1),
        "sound_speed": 1500.0,
        "density": 1000.0,
    }
    write(path, datasets)
    with h5py.File(path, "a") as file:
        file["sensor_data"].attrs["dt"] = 2e-8


def beamformed(path, channels, *, top, rows, spacing):
    """RF on 256 columns about the array's middle, from the depth `top` on."""
    half = 127.5 * spacing[1]
    keys = {
        "depth": [top, top + (rows - 1) * spacing[0]],
        "lateral": [-half, half],
        "spacing": list(spacing),
        "signal": "rf",
    }
    sets = [f"--set=beamform.{name}={value}" for name, value in keys.items()]
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "frame.h5")
        command = [sys.executable, "-m", "usrecon_cli", "beamform", channels, "-o", out, *sets]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            raise CaseError(f"usrecon beamform failed: {done.stderr.strip().splitlines()[-1]}")
        with h5py.File(out) as file:
            rf = file["rf"][()]
    write(path, {"rf": rf}, axial_spacing=spacing[0], lateral_spacing=spacing[1])


def demodulated(path, frame):
    """The IQ of a frame with four samples a period."""
    with h5py.File(frame) as file:
        rf, attributes = file["rf"][()], dict(file.attrs)
    carrier = np.exp(-0.5j * np.pi * np.arange(len(rf)))[:, None]
    write(path, {"iq": (scipy.signal.hilbert(rf, axis=0) * carrier).astype("c8")}, **attributes)


_NECK = Original(
    "ItsMoss/Ultrasound-B-Mode-Imaging",
    "64ffed9bfd3170507ae6e8b0fbbcceea158677fd",
    "rfdat.bin",
    "9f2f5da0ed603c9fce4ad58f893404c4847880e0193804ca8b114d7d15c96790",
)
_RIBS = Original(
    "ricky-hu/Acoustic-Shadowing",
    "c621b9b2dac10515f4b42aa9928570997d4d7e66",
    "Matlab/b8s/a1.rf",
    "b25ae88e15cb15c33081f7574ed32f58d130956f994168db0905ad9a6f89f216",
)
_ARM_DIGESTS = (
    "7a40780fb275e9799a6a2ab619b4bf937ce4a727930197f80d34c7ca201aa304",
    "93a459a759a89cc4341cc0f441847df2b7d63d96ab4214f6c37bdc3c33941277",
    "49f5aa86d33e9db2417b8719dbc706c151253d059fa339b1a2b896be30d7459b",
    "cc3add467f5433c9572e09d6703d5b940851270a93484bd06bff69ec396479b8",
    "0f71fb6236acdf57738a6f0773008a18e9007944d0ffc8481081f94e3c3764c4",
    "32a7f4c2ab594544532746fe3649948317dc221e1ac882258fa12cd7757cad69",
)
_ARM = [
    Original(
        "RemiDelaunay/DeepUSE",
        "fea4220d53583fe3d4e63c870a62b04deb005eda",
        f"test_data/299/igtlTestImage{number}.raw",
        digest,
    )
    for number, digest in enumerate(_ARM_DIGESTS, 1)
]
_BEEF = Original(
    "KitwareMedical/ITKUltrasound",
    "66acb1bf7f5743338a99f40f3e4d001b05cf7c2e",
    "examples/EyeRoundOverChuck_5.0MHz_20V.mha",
    "c576f766a277b5cfacfcc63644602f7beddca0a244ece6363e411fcdb2cf2d87",
)
_PICMUS = Original(
    "pgarapon/pymus",
    "fadb93b79e04224b72e2bef19b3de4689ab93693",
    "data/test/echo/in_vitro_type1_nb_pw_3.hdf5",
    "bde8b3300a4fb7fdab661dab5a3e615f2bec677de357f9b64b59ef5475dd64a4",
)
_GAMMEX = Original(
    "rehmanali1994/Plane_Wave_Ultrasound_Stolt_F-K_Migration.github.io",
    "edb958149979d154b0f7f35389bf30b022d89526",
    "RFdata1.mat",
    "6eac6fa32f88ac27938df9f474c16e4f04affb426da9d42586cb1a47264a5e21",
)
_DISC = Original(
    "creatis-ULTIM/PyMUST",
    "c605195cd00a39295f5a5650df63f7b171b6a36d",
    "examples/data/PWI_disk.mat",
    "c349dc1d677c561434fd0e4a74142c4a0a44b7e6ae0a42d446c078a528ef58c1",
)
_SPHERES = Original(
    "yqx7150/PAT-public-data",
    "70a43dc371d1c9eebcc88ff2baceba2a1ceaec82",
    "2024-0925/phantom_sparse512_recon-Two spherical shapes-50Mhz.mat",
    "15ba02b4a248dad351906d0c5aa342cc1bed053fd5c878324c942c0c4cb25756",
)

_PICMUS_CHANNELS = Case("channel/picmus_phantom.h5", picmus_channels, [_PICMUS])
_PICMUS_RF = Case(
    "picmus_phantom_rf.h5",
    partial(beamformed, top=5.04e-3, rows=1216, spacing=(1540 / 2 / 20.832e6, 1.5e-4)),
    [_PICMUS_CHANNELS],
)
_GAMMEX_CHANNELS = Case("channel/gammex_wires.mat", copy, [_GAMMEX])
_GAMMEX_RF = Case(
    "gammex_wires_rf.h5",
    partial(beamformed, top=5e-3, rows=2270, spacing=(3.85e-5, 1.49e-4)),
    [_GAMMEX_CHANNELS],
)

CASES = (
    Case("tissue/neck.h5", neck, [_NECK]),
    Case("tissue/ribs.h5", ribs, [_RIBS]),
    Case("tissue/arm_cine.h5", arm, _ARM),
    Case("tissue/beef_sector.h5", beef, [_BEEF]),
    Case("foreign/ultrasonix_ribs.rf", copy, [_RIBS]),
    Case("foreign/itk_beef.mha", copy, [_BEEF]),
    Case("channel/rotating_disc.mat", copy, [_DISC]),
    Case("pat/two_spheres.h5", two_spheres, [_SPHERES]),
    _PICMUS_CHANNELS,
    _PICMUS_RF,
    Case("picmus_phantom_iq.h5", demodulated, [_PICMUS_RF]),
    _GAMMEX_CHANNELS,
    _GAMMEX_RF,
)
"""Each comes after those that it is made from."""

NOTES = """\
The frames picmus_phantom_*.h5 and gammex_wires_rf.h5 are beamformed by usrecon. The manual used
PyMUST's frames on the same grids, so expect figures near its own, not equal to them.

These cannot be supplied:
  simulated once, and not published: focused_rf.h5, shepp_logan_compressed20.h5, pat/forward*.h5,
    pat/vessels*.h5, faults/*
  made from public data whose commit and digest are not on record: kidney_*.h5, mouse_liver_rf.h5,
    pat/msot_mouse*.h5, pat/linear_probe.h5, pat/tape.h5, the rest of foreign/"""


def fetch(original: Original, folder: Path, base_url: str) -> Path:
    """The checked file, which is kept so that it is fetched once."""
    path = folder / "originals" / original.digest
    if path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == original.digest:
        return path
    place = urllib.parse.quote(f"{original.repository}/{original.commit}/{original.path}")
    url = f"{base_url.rstrip('/')}/{place}"
    try:
        with urllib.request.urlopen(url, timeout=_TIMEOUT) as response:
            content = response.read(_MOST_BYTES)
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise CaseError(
            f"{url} cannot be fetched ({error}); try again, or give --base-url"
        ) from None
    if hashlib.sha256(content).hexdigest() != original.digest:
        raise CaseError(f"{url} has the wrong SHA-256, so it is not used; try again")
    with atomic_path(path) as temporary:
        temporary.write_bytes(content)
    return path


def make(case: Case, folder: Path, base_url: str) -> None:
    """Write a case, whole or not at all."""
    sources = [
        fetch(source, folder, base_url) if isinstance(source, Original) else folder / source.name
        for source in case.sources
    ]
    if absent := [source for source in sources if not source.is_file()]:
        raise CaseError(f"it is made from {absent[0]}, which is missing; see the error above")
    with atomic_path(folder / case.name) as temporary:
        try:
            case.convert(temporary, *sources)
        except (ValueError, KeyError) as error:
            cause = f"{sources[0]} is not laid out as expected ({error})"
            raise CaseError(f"{cause}; please report it") from None


def main(arguments: Sequence[str] | None = None, cases: Sequence[Case] = CASES) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=ROOT / "cases", help="where the cases go")
    parser.add_argument("--base-url", default=BASE_URL, help="serves OWNER/REPOSITORY/COMMIT/PATH")
    given = parser.parse_args(arguments)
    failed = 0
    for case in cases:
        if (given.folder / case.name).is_file():
            print(f"{case.name}: already there")
            continue
        try:
            make(case, given.folder, given.base_url)
        except (CaseError, OSError) as error:
            print(f"error: {case.name}: {error}", file=sys.stderr)
            failed += 1
        else:
            first = case.sources[0]
            origin = first.repository if isinstance(first, Original) else first.name
            print(f"{case.name}: made from {origin}")
    print(f"\n{len(cases) - failed} of {len(cases)} cases are in {given.folder}.\n{NOTES}")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
