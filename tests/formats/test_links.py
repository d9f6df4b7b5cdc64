"""HDF5 files that point to other files."""

import h5py
import pytest

from tests.support.files import PSF, RF, assert_same, frames_in, refusal, save_h5


def external_link(file, target):
    file["rf"] = h5py.ExternalLink(f"{target}.h5", "x")


def soft_link_through_external(file, target):
    file["elsewhere"] = h5py.ExternalLink(f"{target}.h5", "/")
    file["rf"] = h5py.SoftLink("/elsewhere/x")


def external_storage(file, target):
    file.create_dataset("rf", RF.shape, RF.dtype, external=[(f"{target}.bin", 0, RF.nbytes)])


def virtual(file, target, dataset="x"):
    layout = h5py.VirtualLayout(RF.shape, RF.dtype)
    layout[:] = h5py.VirtualSource(f"{target}.h5" if target else ".", dataset, RF.shape)
    file.create_virtual_dataset("rf", layout)


def virtual_through_external(file, target):
    file["hidden"] = h5py.ExternalLink(f"{target}.h5", "x")
    virtual(file, None, "hidden")


POINTERS = [
    *(external_link, soft_link_through_external),
    *(external_storage, virtual, virtual_through_external),
]


@pytest.fixture
def pointing(tmp_path, monkeypatch):
    """Makes an input in `own/`. The samples lie in `own/sub/`, and outside; decoys are at hand."""
    for stem, data in (
        ("own/sub/data", RF),
        ("secret", RF),
        ("cwd/sub/data", -RF),
        ("cwd/lost", RF),
    ):
        (tmp_path / stem).parent.mkdir(parents=True, exist_ok=True)
        save_h5(tmp_path / f"{stem}.h5", x=data)
        data.tofile(tmp_path / f"{stem}.bin")
    for suffix in (".h5", ".bin"):
        (tmp_path / f"own/door{suffix}").symlink_to(tmp_path / f"secret{suffix}")
    monkeypatch.chdir(tmp_path / "cwd")

    def make(pointer, target):
        with h5py.File(tmp_path / "own/scan.h5", "w") as file:
            pointer(file, target.format(tmp_path))
        return tmp_path / "own/scan.h5"

    return make


@pytest.mark.parametrize("pointer", POINTERS)
@pytest.mark.parametrize("target", ["sub/data", "{}/own/sub/data"])
def test_a_file_within_the_folder_is_followed(pointer, target, pointing):
    assert_same(frames_in(pointing(pointer, target)), RF)


@pytest.mark.parametrize("pointer", POINTERS)
@pytest.mark.parametrize("target", ["../secret", "{}/secret", "door"])
def test_a_file_outside_is_followed_only_if_allowed(pointer, target, pointing):
    path = pointing(pointer, target)
    assert "outside the input's folder; if you trust the file, pass --set input.allow_external" in (
        refusal(path)
    )
    assert_same(frames_in(path, input__allow_external=True), RF)


@pytest.mark.parametrize("pointer", POINTERS)
def test_a_missing_file_is_not_read_as_zeros_nor_sought_elsewhere(pointer, pointing):
    assert "which is missing" in refusal(pointing(pointer, "lost"))


def test_storage_that_is_cut_short_is_not_padded_with_zeros(pointing, tmp_path):
    RF[:50].tofile(tmp_path / "own/sub/data.bin")
    assert "cut short" in refusal(pointing(external_storage, "sub/data"))


def test_links_in_circles_end(tmp_path):
    path = save_h5(tmp_path / "scan.h5", group__x=RF)
    with h5py.File(path, "a") as file:
        file["a"], file["b"] = h5py.SoftLink("/b"), h5py.SoftLink("/a")
        file["group/up"], file["again"] = file, h5py.ExternalLink("scan.h5", "/")
    assert_same(frames_in(path), RF)
    assert "circle" in refusal(f"{path}:a")


def test_an_alias_is_not_a_second_candidate(tmp_path):
    path = save_h5(tmp_path / "scan.h5", run__x=RF)
    with h5py.File(path, "a") as file:
        file["latest"] = h5py.SoftLink("/run")
    assert_same(frames_in(path), RF)
    assert_same(frames_in(f"{path}:latest/x"), RF)


def test_a_psf_that_may_not_be_followed_is_not_passed_over(tmp_path):
    (tmp_path / "own").mkdir()
    save_h5(tmp_path / "psf.h5", psf=PSF)
    path = save_h5(tmp_path / "own/scan.h5", rf=RF, psf=h5py.ExternalLink("../psf.h5", "psf"))
    assert "/psf points to ../psf.h5" in refusal(path)
