"""HDF5 that follows no other format's layout: usrecon's own, or the user's."""

from __future__ import annotations

from usrecon_cli.base.errors import InputError
from usrecon_cli.base.version import FORMAT_VERSION
from usrecon_cli.formats.contents import Contents
from usrecon_cli.formats.readers.file import InputFile


def read(file: InputFile) -> Contents | None:
    """The datasets as they are."""
    contents = file.hdf5
    if contents is None:
        return None
    ours = "usrecon_version" in contents.groups[""] or contents.arrays.keys() & _NATIVE_NAMES
    if ours and _version(contents) > FORMAT_VERSION:
        raise InputError(
            f"it has format_version {_version(contents):g}, "
            f"and this usrecon reads up to {FORMAT_VERSION}",
            "upgrade usrecon to a newer version",
        )
    return contents


_NATIVE_NAMES = {"rf", "iq", "measurements", "sensor_data", "psf", "trf", "p0"}


def _version(contents: Contents) -> float:
    try:
        return contents.number("format_version") or 0
    except InputError:  # not a number, so it is somebody else's attribute
        return 0
