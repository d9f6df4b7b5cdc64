"""The schema: the one source of defaults, validation and help."""

from __future__ import annotations

from usrecon_cli.config.schema.common import EstimateSettings
from usrecon_cli.config.schema.cs_deconv import (
    CompressSettings,
    CsDeconvSettings,
    SimulateCsDeconvSettings,
)
from usrecon_cli.config.schema.deconv import DeconvSettings, SimulateDeconvSettings
from usrecon_cli.config.schema.fields import Section
from usrecon_cli.config.schema.pat import PatSettings, SimulatePatSettings
from usrecon_cli.config.schema.superres import SimulateSuperresSettings, SuperresSettings

SCHEMAS: dict[str, type[Section]] = {
    "deconv": DeconvSettings,
    "cs-deconv": CsDeconvSettings,
    "superres": SuperresSettings,
    "pat": PatSettings,
    "psf": EstimateSettings,
    "compress": CompressSettings,
    "simulate deconv": SimulateDeconvSettings,
    "simulate cs-deconv": SimulateCsDeconvSettings,
    "simulate superres": SimulateSuperresSettings,
    "simulate pat": SimulatePatSettings,
}
