"""The keys of `cs-deconv` and `compress`."""

from __future__ import annotations

from usrecon_cli.config.schema.common import NoiseSettings, PsfSettings, UltrasoundSettings
from usrecon_cli.config.schema.probe import ScanSimulationSettings
from usrecon_cli.config.schema.reading import InputSettings


class CsDeconvSettings(UltrasoundSettings):
    """Minimise ‖ΨᵀHx‖₁ + α‖x‖ₚᵖ + ‖y − ΦHx‖²/(2μ)."""


class CompressSettings(NoiseSettings):
    """The keys of `compress`."""

    input: InputSettings = InputSettings()
    psf: PsfSettings = PsfSettings()


class SimulateCsDeconvSettings(ScanSimulationSettings, CsDeconvSettings):
    """The keys of `simulate cs-deconv`."""
