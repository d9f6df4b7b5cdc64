"""Absorption spectra: Prahl's for haemoglobin, and the user's own."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.errors import InputError, blaming
from usrecon_cli.base.quantities import WAVELENGTH
from usrecon_cli.config.schema.unmix import UnmixSettings

PRAHL = Path(__file__).with_name("haemoglobin.csv")

# What the output uses for datasets of its own.
_RESERVED = ("thb", "so2", "wavelengths", "spectra")
_LAYOUT = "give a header such as wavelength,icg and then a row of numbers for each wavelength"


@dataclass(frozen=True)
class Spectrum:
    """Absorption at rising wavelengths, in metres."""

    wavelengths: Array
    values: Array


def spectra_of(settings: UnmixSettings) -> dict[str, Spectrum]:
    """The absorbers to fit, by name."""
    known = read_spectra(PRAHL) | (read_spectra(Path(settings.spectra)) if settings.spectra else {})
    names = list(known) if settings.absorbers == "auto" else [n.lower() for n in settings.absorbers]
    if unknown := [name for name in names if name not in known]:
        raise InputError(
            f"there is no spectrum called {unknown[0]}",
            f"choose absorbers from {', '.join(known)}, or add its column to the file of `spectra`",
        )
    return {name: known[name] for name in names}


def sampled(spectra: dict[str, Spectrum], wavelengths: Array) -> Array:
    """The (wavelength, absorber) matrix, interpolated linearly."""
    for name, spectrum in spectra.items():
        first, last = spectrum.wavelengths[[0, -1]]
        outside = wavelengths[
            (wavelengths < first * (1 - 1e-6)) | (wavelengths > last * (1 + 1e-6))
        ]
        if outside.size:
            raise InputError(
                f"the spectrum of {name} runs from {1e9 * first:g} to {1e9 * last:g} nm, and an "
                f"image was taken at {1e9 * outside[0]:g} nm",
                "give `spectra` a file that covers it",
            )
    columns = [np.interp(wavelengths, each.wavelengths, each.values) for each in spectra.values()]
    return np.column_stack(columns)


def read_spectra(path: Path) -> dict[str, Spectrum]:
    """A table whose first column is the wavelength, in nanometres or in metres."""
    with blaming(path):
        try:
            lines = [line.strip() for line in path.read_text("utf-8-sig").splitlines()]
            header, *rows = (_cells(line) for line in lines if line and line[0] != "#")
            table = np.array(rows, float)
        except OSError as error:
            raise InputError(f"it cannot be read ({error.strerror})", "check its name") from None
        except ValueError:
            raise InputError("it is not a table of numbers", _LAYOUT) from None
        names = [name.lower() for name in header[1:]]
        if table.shape[1:] != (len(header),) or not names or not np.isfinite(table).all():
            raise InputError("it is not a table of numbers under a header", _LAYOUT)
        for name in names:
            if not re.fullmatch(r"[a-z][\w-]*", name) or name in _RESERVED or names.count(name) > 1:
                raise InputError(f"{name!r} cannot name an absorber", _LAYOUT)
        table = table[np.argsort(table[:, 0])]
        wavelengths = table[:, 0] / (1e9 if table[-1, 0] >= 100 else 1)
        WAVELENGTH.check("the last wavelength", wavelengths[-1], None)
    return {name: Spectrum(wavelengths, table[:, 1 + at]) for at, name in enumerate(names)}


def _cells(line: str) -> list[str]:
    cells = re.split(r"[,;\t]", line) if re.search(r"[,;\t]", line) else line.split()
    return [cell.strip().strip('"') for cell in cells]
