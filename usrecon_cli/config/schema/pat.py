"""The keys of `pat`."""

from __future__ import annotations

from typing import Annotated

from usrecon_cli.config.schema.common import MethodSettings, NoiseSettings
from usrecon_cli.config.schema.fields import FileRef, Number, Positive, Section, key


class SensorSettings(Section):
    """The geometry and timing, for files that hold only traces."""

    positions: Annotated[list[list[Number]] | str | None, FileRef()] = key(
        None, "A row a sensor, in metres, or the FILE[:DATASET] that holds them."
    )
    dt: Positive | None = key(None, "The sampling period of the traces, in seconds.")


class PatSettings(MethodSettings):
    """Minimise ‖Hx − p̂‖² + 2λ·TV(x), or reconstruct directly."""

    sensors: SensorSettings = SensorSettings()


class SimulatePatSettings(NoiseSettings, PatSettings):
    """The keys of `simulate pat`."""
