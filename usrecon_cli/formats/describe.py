"""What `usrecon inspect` prints."""

from __future__ import annotations

from usrecon_cli.config.schema.fields import Section
from usrecon_cli.formats.readers import open_contents
from usrecon_cli.formats.source import Source


def describe(source: Source, settings: Section | None = None) -> str:
    """What is in a file."""
    with open_contents(source.path) as contents:
        return "\n".join([f"{source.path}: {contents.format}", *map(str, contents.arrays.values())])
