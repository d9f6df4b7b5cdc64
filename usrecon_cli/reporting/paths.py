"""Text without the folders of its author's machine, since reports are sent on."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any

_ROOT = r"(?:[A-Za-z]:[\\/]|~?/|\\\\|(?:\.\.[\\/])+)"
_FILE_AND_DATASET = re.compile(r"(.*\.\w+)(:[^.]*)", re.DOTALL)
_FOLDER_IN_TEXT = re.compile(rf"(?<![^\s('\"\[=,]){_ROOT}(?:[^\s\\/]+[\\/])+")


def file_name(reference: str) -> str:
    """`FILE[:DATASET]` without its folder, unless that lies below the current one."""
    return reference.removeprefix(_folder(reference))


def portable_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Nested or dotted settings, with each file by its name alone."""
    portable = dict(settings)
    for key, value in settings.items():
        if isinstance(value, Mapping):
            portable[key] = portable_settings(value)
        elif isinstance(value, str) and not key.endswith("dataset"):
            portable[key] = file_name(value)
    return portable


def portable_text(text: str, references: Iterable[object] = ()) -> str:
    """A message without folders. Those of `references` are found even if they hold spaces."""
    folders = {_folder(each) for each in references if isinstance(each, str)}
    for folder in sorted(folders - {"", "/"}, key=len, reverse=True):
        text = re.sub(rf"(?<![\w.]){re.escape(folder)}", "", text)
    return _FOLDER_IN_TEXT.sub("", text)


def _folder(reference: str) -> str:
    if not re.match(_ROOT, reference):
        return ""
    path = parts[1] if (parts := _FILE_AND_DATASET.fullmatch(reference)) else reference
    return path[: max(path.rfind("/"), path.rfind("\\")) + 1]
