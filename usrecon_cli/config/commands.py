"""Which schema each command reads, and which commands also take the configs of the others."""

from __future__ import annotations

from usrecon_cli.config.schema import SCHEMAS
from usrecon_cli.config.schema.common import PsfSettings
from usrecon_cli.config.schema.fields import Section
from usrecon_cli.config.schema.pat import SensorSettings
from usrecon_cli.config.schema.reading import InputSettings


class InspectSettings(Section):
    """The keys of `inspect`."""

    input: InputSettings = InputSettings()
    psf: PsfSettings = PsfSettings()
    sensors: SensorSettings = SensorSettings()


COMMANDS: dict[str, type[Section]] = {"inspect": InspectSettings} | SCHEMAS

BORROWERS = ("psf", "compress", "inspect")
"""They run beside a method and are given its config, so they pass over keys that are not theirs."""
