"""The refusal of photoacoustic values that are plainly not in SI units, in a key or in a file."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from usrecon_cli.base.errors import InputError

_MOST_SHOWN = 12


@dataclass(frozen=True)
class Quantity:
    """A kind of value, and the units that it is mistakenly given in."""

    unit: str
    possible: tuple[float, float]
    """The magnitudes that are accepted."""
    mistakes: tuple[tuple[str, float, float, float], ...]
    """A unit, its size in SI units, and the range of the numbers that suggest it."""

    def check(self, name: str, value: ArrayLike | None, key: str | None) -> None:
        """Refuse `value` if its largest entry is impossible. `key` can put it right."""
        values = np.ravel(0.0 if value is None else value).astype(np.float64)
        largest = float(np.abs(values).max(initial=0))
        if largest == 0 or self.possible[0] <= largest <= self.possible[1]:
            return
        is_short = values.size <= _MOST_SHOWN
        cause = f"{name} is {listed(values)}" if is_short else f"{name} reaches {largest:g}"
        for unit, size, least, most in self.mistakes:
            if least <= largest <= most:
                fix = f"--set {key}={listed(size * values)}"
                raise InputError(
                    f"{cause}, which looks like {unit}",
                    f"give it in {self.unit}" + (f": {fix}" if key and is_short else ""),
                )
        raise InputError(f"{cause}, which cannot be right", f"give {key or 'it'} in {self.unit}")


def listed(values: ArrayLike) -> str:
    """Numbers as `--set` takes them."""
    texts = [f"{value:.6g}" for value in np.ravel(values)]
    return texts[0] if len(texts) == 1 else f"[{','.join(texts)}]"


FREQUENCY = Quantity("Hz", (1e3, 1e11), (("MHz", 1e6, 0, 1e3),))
PERIOD = Quantity(
    "seconds",
    (0, 1e-3),
    (("microseconds", 1e-6, 0, 1), ("nanoseconds", 1e-9, 1, 1e3)),
)
DELAY = Quantity("seconds", (0, 1e-3), (("microseconds", 1e-6, 0, 200),))
SPEED = Quantity(
    "m/s",
    (100, 2e4),
    (("mm/µs", 1e3, 0.1, 20), ("cm/s", 1e-2, 2e4, 5e5), ("mm/s", 1e-3, 5e5, 2e7)),
)
LENGTH = Quantity("metres", (0, 1), (("millimetres", 1e-3, 1, 1e3),))
SMALL_LENGTH = Quantity(
    "metres", (0, 0.02), (("millimetres", 1e-3, 0, 20), ("micrometres", 1e-6, 20, 2e4))
)
WAVELENGTH = Quantity(
    "metres", (1e-7, 2e-5), (("micrometres", 1e-6, 0.1, 20), ("nanometres", 1e-9, 100, 2e4))
)
