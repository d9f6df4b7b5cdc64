"""Writers of the formats that scanners use, from their published layouts."""

import io
import struct
import tarfile
import zlib

import nrrd
import numpy as np
from lzallright import LZOCompressor

from tests.support.forms import paired


def lines_of(cine):
    """(frame, line, sample) in 16 bits, with I and Q in pairs."""
    lines = cine.swapaxes(-1, -2)
    return (paired(lines) if np.iscomplexobj(lines) else lines).astype("<i2")


def ultrasonix(cine, tag=b"", kind=16, rate=40_000_000):
    count, samples, lines = cine.shape
    header = struct.pack("<19i", kind, count, lines, samples, 16, *[0] * 8, 2, 10**7, rate, 0, 0, 0)
    return header + b"".join(tag + frame.tobytes() for frame in lines_of(cine))


def clarius(frames):
    """`frames` are (frame, line, sample), or with a last axis of I and Q."""
    header = struct.pack("<5I", 0, *frames.shape[:3], frames[0, 0, 0].nbytes)
    return header + b"".join(struct.pack("<Q", 7) + frame.tobytes() for frame in frames)


def clarius_text(elements, angles=0, probe="probe:\n  elements: 40\n  pitch: 300\n  radius: 0\n"):
    rows = zip(elements, np.broadcast_to(angles, len(elements)), strict=True)
    return (
        f"{probe}tgc: {{ 0.00mm, 23.00dB }}{{ 30.00mm, 26.00dB }}\n"
        "sampling rate: 20 MHz\ndelay samples: 100\nlines:\n"
        + "".join(f"  - {{rx element: {e}, tx element: 1.5, angle: {a} °}}\n" for e, a in rows)
    ).encode()


def lzop(data, block=4096):
    fields = struct.pack(">HHHBBIIIIB", 0x1040, 0x20A0, 0x0940, 1, 5, 0x03000001, 0o644, 0, 0, 0)
    parts = [b"\x89LZO\0\r\n\x1a\n", fields, struct.pack(">I", zlib.adler32(fields))]
    for start in range(0, len(data), block):
        plain = data[start : start + block]
        packed = min(plain, LZOCompressor().compress(plain), key=len)
        parts += [struct.pack(">III", len(plain), len(packed), zlib.adler32(plain)), packed]
    return b"".join(parts) + bytes(4)


def tar(members):
    with tarfile.open(fileobj=(stream := io.BytesIO()), mode="w") as archive:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return stream.getvalue()


def metaimage(array, compress=False, **fields):
    """The header and, unless ElementDataFile is given, the samples."""
    shape = array.shape[:-1] if "ElementNumberOfChannels" in fields else array.shape
    data_file = fields.pop("ElementDataFile", "LOCAL")
    header = {
        "ObjectType": "Image",
        "NDims": len(shape),
        "BinaryDataByteOrderMSB": array.dtype.byteorder == ">",
        "CompressedData": compress,
        "DimSize": " ".join(map(str, shape[::-1])),
        "ElementType": {"i": "MET_SHORT", "u": "MET_UCHAR", "f": "MET_FLOAT"}[array.dtype.kind],
        **fields,
        "ElementDataFile": data_file,
    }
    data = zlib.compress(array.tobytes()) if compress else array.tobytes()
    text = "".join(f"{key} = {value}\n" for key, value in header.items())
    return text.encode() + data * (data_file == "LOCAL")


def plus(array, kind, orientation):
    return metaimage(
        array,
        ElementSpacing="1 1 1",
        UltrasoundImageType=kind,
        UltrasoundImageOrientation=orientation,
        Seq_Frame0000_Timestamp=1.5,
    )


def nrrd_file(array, **header):
    """As pynrrd writes it."""
    nrrd.write(stream := io.BytesIO(), array, header, index_order="C")
    return stream.getvalue()
