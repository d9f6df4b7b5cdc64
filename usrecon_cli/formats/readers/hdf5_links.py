"""HDF5 objects that point to other files: links, external storage and virtual datasets.

The library would search several folders for those files, and read zeros for some that it does not
find. So links are followed here, one at a time, and storage is checked before it is used.
"""

from __future__ import annotations

import logging
import os
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import h5py

from usrecon_cli.base.errors import InputError
from usrecon_cli.formats.contents import printable
from usrecon_cli.formats.limits import MAX_NESTING, MAX_OBJECTS

log = logging.getLogger(__name__)


class BrokenLink(InputError):
    """What an object points to is missing, or lies where we may not look."""


class Links:
    """Opens an input and the files that it points to, read-only and without locks."""

    def __init__(self, path: Path, stack: ExitStack, allow_external: bool) -> None:
        self._stack = stack
        self._folders = None if allow_external else (path.parent.resolve(), path.resolve().parent)
        self._files: dict[Path, h5py.File] = {}
        self._steps = 0
        self.root = self._open(path.resolve())

    def follow(self, group: h5py.Group, name: str | bytes, hops: int = 0) -> Any:
        """The group or dataset that is called `name` in `group`."""
        self._steps += 1
        if hops > MAX_NESTING or self._steps > 4 * MAX_OBJECTS:
            raise BrokenLink("is a link that leads round in a circle", "mend the link")
        raw = name if isinstance(name, bytes) else name.encode(errors="surrogateescape")
        if not isinstance(group, h5py.Group) or not group.id.links.exists(raw):
            raise BrokenLink("is a link to something that does not exist", "mend the link")
        kind = group.id.links.get_info(raw).type
        if kind == h5py.h5l.TYPE_HARD:
            return self._checked(group, raw, hops)
        target = group.id.links.get_val(raw)
        if kind == h5py.h5l.TYPE_SOFT:
            return self._descend(group, target, hops + 1)
        return self._descend(self._open(self._allowed(group, target[0])), target[1], hops + 1)

    def _descend(self, start: h5py.Group, path: bytes, hops: int) -> Any:
        found = start.file if path.startswith(b"/") else start
        for part in path.split(b"/"):
            if part not in (b"", b"."):
                found = self.follow(found, part, hops)
        return found

    def _checked(self, group: h5py.Group, name: bytes, hops: int) -> Any:
        """A hard-linked object, once any storage that it has in other files is known to be good."""
        handle = h5py.h5o.open(group.id, name)
        if not isinstance(handle, h5py.h5d.DatasetID):
            return h5py.Group(handle) if isinstance(handle, h5py.h5g.GroupID) else None
        creation = handle.get_create_plist()
        if creation.get_layout() == h5py.h5d.VIRTUAL:
            self._check_sources(group, creation, hops)
        elif creation.get_external_count():
            self._check_storage(group, handle)
            handle.close()
            access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
            access.set_efile_prefix(b"${ORIGIN}")  # the default is the working folder
            handle = h5py.h5d.open(group.id, name, access)
        return h5py.Dataset(handle, readonly=True)

    def _check_sources(self, group: h5py.Group, creation: Any, hops: int) -> None:
        sources = {
            (creation.get_virtual_filename(index), creation.get_virtual_dsetname(index))
            for index in range(creation.get_virtual_count())
        }
        for file, dataset in sources:
            if "%" in file + dataset:
                raise BrokenLink(
                    "is a virtual dataset with a name pattern", "copy it into the file"
                )
            root = group.file if file == "." else self._open(self._allowed(group, file, exact=True))
            source = self._descend(root, dataset.encode(), hops + 1)
            if isinstance(source, h5py.Dataset):
                load_filters(source)

    def _check_storage(self, group: h5py.Group, handle: Any) -> None:
        creation = handle.get_create_plist()
        needed = handle.get_space().get_simple_extent_npoints() * handle.get_type().get_size()
        for index in range(creation.get_external_count()):
            file, offset, size = creation.get_external(index)
            size = min(size, needed)
            if self._allowed(group, file, exact=True).stat().st_size < offset + size:
                name = printable(os.fsdecode(file))
                raise BrokenLink(f"is stored in {name}, which is cut short", "copy it again")
            needed -= size

    def _allowed(self, holder: h5py.Group, name: str | bytes, exact: bool = False) -> Path:
        """The file that `name` points to, if it exists and we may read it."""
        folder, given = Path(holder.file.filename).parent, Path(os.fsdecode(name))
        path = Path(os.path.realpath(folder / given))
        if not exact and given.is_absolute() and not path.exists():  # the files were moved together
            path = Path(os.path.realpath(folder / given.name))
        shown = printable(str(given))
        if self._folders and not any(path.is_relative_to(inside) for inside in self._folders):
            raise BrokenLink(
                f"points to {shown}, outside the input's folder",
                "if you trust the file, pass --set input.allow_external=true",
            )
        if not path.is_file():
            raise BrokenLink(f"points to {shown}, which is missing", "put that file back")
        return path

    def _open(self, path: Path) -> h5py.File:
        if path not in self._files:
            self._files[path] = self._stack.enter_context(_opened(path))
        return self._files[path]


def _opened(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking" in str(error):  # this process has it open already, with locks
            with suppress(OSError):
                return h5py.File(path, "r")
        elif not any(words in str(error) for words in ("already open", "SWMR")):
            raise
    for locking in (False, None):
        with suppress(OSError):
            file = h5py.File(path, "r", swmr=True, locking=locking)
            log.warning(
                "%s: a SWMR writer has it open, or left it so; what it has flushed is read", path
            )
            return file
    raise InputError(
        "a program still has it open for writing, or ended without closing it",
        "let that program close it; if it has ended, run h5clear -s on the file",
    )


def load_filters(dataset: h5py.Dataset) -> None:
    """Make sure that the dataset's compression can be undone. The plug-ins are slow to import."""
    creation = dataset.id.get_create_plist()
    codes = [creation.get_filter(index)[0] for index in range(creation.get_nfilters())]
    if all(map(h5py.h5z.filter_avail, codes)):
        return
    import hdf5plugin  # noqa: F401, as importing it registers its filters

    for code in codes:
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"{printable(str(dataset.name))} is compressed with the unknown HDF5 filter {code}",
                "point HDF5_PLUGIN_PATH at its plug-in, or save the data with gzip",
            )
