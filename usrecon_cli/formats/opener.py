"""The files of one input: itself, and those that its settings name."""

from __future__ import annotations

import logging
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from usrecon_cli.config.schema.common import PSF_KEYWORDS
from usrecon_cli.config.schema.fields import Section
from usrecon_cli.config.schema.reading import InputSettings
from usrecon_cli.formats.choose import MEASURED, TRUTH, Role, choose
from usrecon_cli.formats.contents import Contents, Stored, reading
from usrecon_cli.formats.layout import Layout
from usrecon_cli.formats.readers import open_contents
from usrecon_cli.formats.reference import reference_layout
from usrecon_cli.formats.source import Source

log = logging.getLogger(__name__)


class Opener:
    """Opens each file once, and keeps it open until `stack` closes."""

    def __init__(self, stack: ExitStack, settings: Section | None) -> None:
        self._stack = stack
        self.settings = settings
        self._open: dict[Path, Contents] = {}
        self.input: InputSettings = self.setting("input") or InputSettings()

    def setting(self, name: str) -> Any:
        """The value of a dotted key; None if this command has no such key."""
        value: Any = self.settings
        for part in name.split("."):
            value = getattr(value, part, None)
        return value

    def source(self, name: str) -> Source | None:
        """The file that a key names, if it names one."""
        value = self.setting(name)
        is_file = isinstance(value, str) and value not in PSF_KEYWORDS
        return Source.parse(value) if is_file else None

    def contents(self, path: Path) -> Contents:
        """What is in a file."""
        if path not in self._open:
            opening = open_contents(path, self.input.allow_external)
            self._open[path] = self._stack.enter_context(opening)
        return self._open[path]

    def find(self, source: Source, role: Role) -> tuple[Contents, Stored]:
        """The array that `source` names, or the one in its file that plays `role`."""
        contents = self.contents(source.path)
        with reading(source.path):
            return contents, choose(contents, role, source.dataset)

    def phantom(self, source: Source) -> tuple[Contents, Stored]:
        """The true images to simulate from. A method's config may name the frames beside them."""
        named = self.input.dataset
        if named and named.rpartition("/")[2].lower() in MEASURED:
            named = None
        return self.find(Source(source.path, source.dataset or named), TRUTH)

    @property
    def wants_own_truth(self) -> bool:
        """Whether the input's /truth is the reference."""
        return self.setting("metrics.reference") is None

    def reference(self, rank: int) -> Layout | None:
        """The true images that `metrics.reference` names."""
        source = self.source("metrics.reference")
        if source is None or self.setting("metrics.reference") == "none":
            return None
        with reading(source.path):
            layout = reference_layout(*self.find(source, TRUTH), rank)
        log.info("%s: read the reference %s", source.path, layout)
        return layout
