"""The keys of `inspect`."""

from __future__ import annotations

from usrecon_cli.config.schema.beamform import Beamforming
from usrecon_cli.config.schema.common import PsfSettings
from usrecon_cli.config.schema.fields import Section
from usrecon_cli.config.schema.pat import SensorSettings
from usrecon_cli.config.schema.reading import InputSettings


class InspectSettings(Section):
    """The keys of `inspect`."""

    input: InputSettings = InputSettings()
    beamform: Beamforming = Beamforming()
    psf: PsfSettings = PsfSettings()
    sensors: SensorSettings = SensorSettings()
