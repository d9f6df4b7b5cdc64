"""Every form in which frames may be saved: a writer, and the clean frames that it must give."""

import h5py
import numpy as np
import pytest
import scipy.io

from tests.support.files import CINE, IQ, IQ_CINE, RF, SPACING, save_h5, save_mat73, save_npy


def h5(**datasets):
    return lambda path: save_h5(path, **datasets)


def npy(array):
    return lambda path: save_npy(path, array)


def npz(save=np.savez, **arrays):
    def write(path):
        with path.open("wb") as stream:
            save(stream, **arrays)

    return write


def mat5(compress=True, **variables):
    return lambda path: scipy.io.savemat(path, variables, appendmat=False, do_compression=compress)


def mat73(**variables):
    return lambda path: save_mat73(path, **variables)


def filtered(options):
    def write(path):
        chosen = options(pytest.importorskip("hdf5plugin")) if callable(options) else options
        with h5py.File(path, "w") as file:
            file.create_dataset("rf", data=CINE, chunks=(2, 32, 16), **chosen)

    return write


def compound(iq, names, dtype="f4"):
    array = np.empty(iq.shape, [(name, dtype) for name in names])
    real, imaginary = sorted(names, key=lambda name: name.lower() in ("i", "imag"))
    array[real], array[imaginary] = iq.real, iq.imag
    return array


def paired(iq):
    return np.stack([iq.real, iq.imag], axis=-1)


def frames_last(cine):
    return np.moveaxis(cine, 0, -1)


def cell(*items):
    array = np.empty((1, len(items)), object)
    for index, item in enumerate(items):
        array[0, index] = item
    return array


def with_user_block(path):
    with h5py.File(path, "w", userblock_size=2048) as file:
        file["rf"] = RF


def with_array_type(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("iq", IQ.shape, np.dtype(("f4", 2)))[...] = paired(IQ)


def axes_of(cine):
    """The z and x of each row and column."""
    return (0.01 + step * np.arange(n) for step, n in zip(SPACING, cine.shape[-2:], strict=True))


def picmus(cine, signal_format):
    """As `us_image.write_file_hdf5` of the PICMUS code lays it out."""

    def write(path):
        with h5py.File(path, "w") as file:
            group = file.create_group("US/US_DATASET0000")
            kinds = h5py.enum_dtype({"RF": 0, "IQ": 1, "ENV": 2}, "i4")
            group.attrs.create("signal_format", [signal_format], dtype=kinds)
            group["scan/z_axis"], group["scan/x_axis"] = (a.astype("f4") for a in axes_of(cine))
            group["data/real"] = cine.real.swapaxes(-1, -2)
            group["data/imag"] = cine.imag.swapaxes(-1, -2)

    return write


def pixels_of(cine):
    """USTB's (pixel, channel, wave, frame), with depth running fastest."""
    return cine.T.reshape(-1, 1, 1, len(cine))


def uff(data, scan=None):
    """As pyuff_ustb writes it, with `data` in the order given."""

    def write(path):
        pyuff = pytest.importorskip("pyuff_ustb")
        z_axis, x_axis = axes_of(CINE)
        grid = scan(pyuff) if scan else pyuff.LinearScan(x_axis=x_axis, z_axis=z_axis)
        pyuff.BeamformedData(scan=grid, data=data).write(str(path), "my_image")

    return write


def zea(values, **more):
    """As the `BeamformedData` specification of zea 0.1 lays it out."""

    def write(path):
        blosc = pytest.importorskip("hdf5plugin").Blosc()
        with h5py.File(path, "w") as file:
            file.attrs["zea_version"] = "0.1.8"
            data = file.create_group("tracks/track_0/data")
            data.create_dataset("beamformed_data/values", data=values, **blosc)
            data["raw_data"] = np.ones((len(values), 5, 64, 16, 1), "f4")
            data["image/values"] = np.ones(values.shape[:3], "u1")
            data["beamformed_data"].update(more)

    return write


FULL_SCALE = np.where(RF.min() == RF, -32768, np.where(RF.max() == RF, 32767, 16 * RF))
BYTES = np.round(RF / 16)

FORMS = {
    "any name": (h5(Scan7=RF), RF),
    "upper case": (h5(RF=RF, notes=np.ones((8, 8))), RF),
    "deep, among metadata": (h5(a__b__c=CINE, a__fs=4e7, a__xyz=np.ones((40, 3)), by="me"), CINE),
    "beside a B-mode": (h5(data=RF, bmode=abs(IQ)), RF),
    "user block": (with_user_block, RF),
    **{kind: (h5(rf=RF.astype(kind)), RF) for kind in ("<i2", ">i2", ">i4", "i8", ">f4", ">f8")},
    "float16": (h5(rf=RF.astype("f2")), RF),
    "long double": (npy(RF.astype(np.longdouble)), RF),
    "int8": (h5(rf=BYTES.astype("i1")), BYTES),
    "full-scale int16": (h5(rf=FULL_SCALE.astype("i2")), FULL_SCALE),
    "uint8": (h5(rf=(BYTES + 128).astype("u1")), BYTES),
    "12 bits in uint16": (h5(rf=(CINE + 2048).astype("u2")), CINE),
    "big-endian uint16": (h5(rf=(RF + 32768).astype(">u2")), RF),
    "uint32": (h5(rf=(RF.astype("i8") + 2**31).astype("u4")), RF),
    "offset counts as doubles": (mat5(rf=RF.astype("f8") + 2048), RF),
    "r/i": (h5(iq=IQ), IQ),
    "big-endian complex": (npy(IQ.astype(">c16")), IQ),
    "real/imag": (h5(iq=compound(IQ_CINE, ["real", "imag"])), IQ_CINE),
    "imag/real": (h5(iq=compound(IQ, ["Imag", "Real"], ">i2")), IQ),
    "integer r/i": (h5(iq=compound(IQ, ["r", "i"], "i2")), IQ),
    "compound .npy": (npy(compound(IQ, ["real", "imag"], "i2")), IQ),
    "split in a group": (h5(iq__real=IQ_CINE.real, iq__imag=IQ_CINE.imag), IQ_CINE),
    "split at the root": (h5(I=IQ.real, Q=IQ.imag), IQ),
    "split by suffix": (npz(scan_re=IQ.real, scan_im=IQ.imag), IQ),
    "split by prefix": (mat5(IData=IQ.real, QData=IQ.imag), IQ),
    "last axis of two": (h5(iq=paired(IQ)), IQ),
    "cine with a last axis of two": (npy(paired(IQ_CINE).astype("i2")), IQ_CINE),
    "unsigned pairs": (h5(iq=(paired(IQ) + 32768).astype("u2")), IQ),
    "array type": (with_array_type, IQ),
    "one frame of a cine": (h5(rf=RF[None]), RF[None]),
    "trailing singleton": (h5(rf=RF[..., None]), RF),
    "inner singletons": (h5(rf=CINE[:, None, :, None, :]), CINE),
    "singletons round a pair": (h5(iq=paired(IQ)[None, None, ..., None]), IQ),
    "gzip": (filtered({"compression": "gzip", "shuffle": True, "fletcher32": True}), CINE),
    "lzf": (filtered({"compression": "lzf"}), CINE),
    "blosc": (filtered(lambda plugins: plugins.Blosc()), CINE),
    "zstd": (filtered(lambda plugins: plugins.Zstd()), CINE),
    "bitshuffle": (filtered(lambda plugins: plugins.Bitshuffle()), CINE),
    "unsigned .npy": (npy((RF + 32768).astype(">u2")), RF),
    ".npy": (npy(CINE), CINE),
    "Fortran-order .npy": (npy(np.asfortranarray(CINE)), CINE),
    ".npz": (npz(frames=CINE, fs=4e7, note="text"), CINE),
    "compressed .npz": (npz(np.savez_compressed, fs=4e7, iq=IQ_CINE), IQ_CINE),
    "MATLAB 5": (mat5(False, fs=4e7, x=RF, note="text"), RF),
    "MATLAB 5 cine": (mat5(x=frames_last(CINE).astype("i2")), CINE),
    "MATLAB 5 complex cine": (mat5(x=frames_last(IQ_CINE)), IQ_CINE),
    "MATLAB 5 struct": (mat5(s={"fs": 4e7, "inner": {"data": IQ, "by": "me"}}), IQ),
    "MATLAB 5 cell": (mat5(IQData=cell("label", IQ)), IQ),
    "MATLAB 5, two frames": (mat5(x=frames_last(CINE[:2])), CINE[:2]),
    "MATLAB 5, I and Q": (mat5(x=paired(IQ)), IQ),
    "MATLAB 7.3": (mat73(x=RF, note="some text", empty=np.empty((0, 0))), RF),
    "MATLAB 7.3 cine": (mat73(x=frames_last(CINE)), CINE),
    "MATLAB 7.3 complex cine": (mat73(x=frames_last(IQ_CINE)), IQ_CINE),
    "MATLAB 7.3 struct": (mat73(s={"fs": 4e7, "inner": {"data": RF}}), RF),
    "MATLAB 7.3 cell": (mat73(IQData=cell(np.float64(1), IQ)), IQ),
    "PICMUS RF": (picmus(CINE, 0), CINE),
    "PICMUS IQ": (picmus(IQ_CINE, 1), IQ_CINE),
    "PICMUS, one frame": (picmus(IQ, 1), IQ),
    "UFF from MATLAB": (uff(pixels_of(IQ_CINE).T), IQ_CINE),
    "UFF from MATLAB, one frame": (uff(RF.T.reshape(1, -1)), RF),
    "UFF from Python": (uff(pixels_of(CINE)), CINE),
    "UFF from Python, one frame": (uff(IQ.T.ravel()), IQ),
    "zea RF": (zea(CINE[..., None]), CINE),
    "zea IQ": (zea(paired(IQ_CINE)), IQ_CINE),
    "zea, one frame": (zea(paired(IQ)[None]), IQ),
    "zea before tracks": (h5(data__beamformed_data=paired(IQ_CINE), scan__n_frames=3), IQ_CINE),
}
