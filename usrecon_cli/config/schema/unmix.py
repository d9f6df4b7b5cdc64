"""The keys of `unmix`."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from usrecon_cli.config.schema.fields import Auto, FileRef, Section, key
from usrecon_cli.config.schema.pat import PerFrame


class UnmixSettings(Section):
    """Split each pixel's spectrum into absorbers, by non-negative least squares."""

    spectra: Annotated[str | None, FileRef()] = key(
        None,
        "A CSV file: a header of names, then a row a wavelength, with that wavelength first. Its "
        "columns join Prahl's hb and hbo2, or replace those of the same name.",
    )
    absorbers: Auto | Annotated[list[str], Field(min_length=1)] = key(
        "auto", "The spectra to fit; auto is all of them."
    )
    wavelengths: PerFrame | None = key(
        None, "In metres: one an image, or a repeating cycle. null takes the results'."
    )
