"""Quality gates, such as `rg>1.1`."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from usrecon_cli.base.errors import InputError
from usrecon_cli.formats.result_json import Record, figures

_RELATIONS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}
_PATTERN = re.compile(r"\s*([\w.]+)\s*(>=|<=|>|<)(.+)")


@dataclass(frozen=True)
class Requirement:
    """A bound that a metric must keep to in every frame."""

    name: str
    relation: str
    bound: float

    @classmethod
    def parse(cls, text: str) -> Requirement:
        match = _PATTERN.fullmatch(text)
        try:
            if match and not math.isnan(float(match[3])):
                return cls(match[1].lower(), match[2], float(match[3]))
        except ValueError:
            pass
        raise InputError(
            f"--require {text!r} is not NAME>VALUE",
            "write it as 'rg>1.1', in quotes, with one of >, >=, < and <=",
        )

    def __str__(self) -> str:
        return f"{self.name}{self.relation}{self.bound:g}"

    def shortfall(self, records: Sequence[Record], needs: dict[str, str]) -> str | None:
        """Why it is not met, or None if it is. A metric that is null does not meet it."""
        frames = [(record["index"], figures(record["metrics"])) for record in records]
        if self.name not in (known := frames[0][1]):
            nearest = get_close_matches(self.name, known, 1)
            remedy = f"did you mean {nearest[0]}?" if nearest else f"it has {', '.join(known)}"
            raise InputError(f"it has no metric {self.name}", remedy)
        values = ((index, metrics.get(self.name)) for index, metrics in frames)
        failed = [(index, value) for index, value in values if not self._holds(value)]
        if not failed:
            return None
        index, value = failed[0]
        found = f"it is {'null' if value is None else format(value, '.6g')}"
        if len(frames) > 1:
            found += f" in frame {index} ({len(failed)} of {len(frames)} frames fail)"
        if value is None and self.name in needs:
            found += f", and needs {needs[self.name]}"
        return f"{self} is not met: {found}"

    def _holds(self, value: object) -> bool:
        return isinstance(value, int | float) and _RELATIONS[self.relation](value, self.bound)
