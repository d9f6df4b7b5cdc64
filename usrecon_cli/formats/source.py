"""How inputs are named: `FILE`, `FILE:DATASET` or a folder."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

from usrecon_cli.base.errors import InputError

SUFFIXES = (".h5", ".hdf5", ".hdf", ".he5", ".mat", ".npy", ".npz", ".uff")
"""What counts as an input in a folder. A file that is named is recognised by its content."""


@dataclass(frozen=True)
class Source:
    """A file, and the dataset in it if one was named."""

    path: Path
    dataset: str | None = None

    @classmethod
    def parse(cls, text: str | os.PathLike[str]) -> Source:
        """Split `FILE[:DATASET]`. Either part may hold colons: the longest file name wins."""
        text = os.fspath(text)
        colons = [at for at in reversed(range(1, len(text))) if text[at] == ":"]
        ends = [len(text), *colons]
        # os.path, unlike Path, says no to a name that is too long or may not be looked at.
        end = next((end for end in ends if os.path.lexists(text[:end])), None)
        if end is None:
            end = next((end for end in colons if text[:end].lower().endswith(SUFFIXES)), len(text))
        return cls(Path(text[:end]), text[end + 1 :] or None)

    def __str__(self) -> str:
        return f"{self.path}:{self.dataset}" if self.dataset else str(self.path)


def inputs_in(folder: Path) -> list[Path]:
    """The inputs directly in `folder`, by name. Hidden files, unfinished ones too, are left out."""
    try:
        paths = sorted(folder.iterdir())
        named = [p for p in paths if p.suffix.lower() in SUFFIXES and not p.name.startswith(".")]
        return [path for path in named if not path.is_dir()]
    except OSError as error:
        raise InputError(
            f"the folder cannot be listed ({error.strerror})", "check its permissions", folder
        ) from None
