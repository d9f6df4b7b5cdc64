"""The keys that say how an input is read."""

from __future__ import annotations

from usrecon_cli.config.schema.fields import Index, Section, key


class InputSettings(Section):
    """Which data to take from a file."""

    dataset: str | None = key(None, "The dataset or variable to read, if the file holds several.")
    axes: str | list[str] | None = key(
        None, "The order of the stored axes, such as [frame, lateral, depth]."
    )
    frames: Index | list[Index] | str | None = key(
        None, 'The frames to restore: an index, a list, or a range such as "0:100:5".'
    )
