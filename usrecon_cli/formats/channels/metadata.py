"""The geometry that a file keeps by name: usrecon's layout, MUST's `param` and PICMUS's."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.errors import InputError
from usrecon_cli.formats.channels.facts import Fact, Facts
from usrecon_cli.formats.contents import Contents, Stored, printable

_SPELLINGS = {
    "positions": "element_positions probe_geometry",
    "pitch": "pitch element_pitch",
    "radius": "radius",
    "element_count": "Nelements",
    "element_width": "width element_width",
    "delays": "transmit_delays TXdelay tx_delays txdel",
    "angles": "angles TXangle tx_angles",
    "dt": "dt",
    "sampling_frequency": "fs Fs sampling_frequency sampling_rate",
    "t0": "t0 initial_time",
    "sound_speed": "sound_speed speed_of_sound c c0",
    "center_frequency": "center_frequency centre_frequency fc f0",
    "demodulation_frequency": "demodulation_frequency modulation_frequency",
}
"""Attributes are spelled just so. In the names of variables, case and underscores are free."""
_NAMES = {spelling: name for name, words in _SPELLINGS.items() for spelling in words.split()}
_FOLDED = {spelling.lower().replace("_", ""): name for spelling, name in _NAMES.items()}
_LARGEST = 2**20

_Found = dict[str, tuple[str, Callable[[], Any]]]


def is_geometry(stored: Stored) -> bool:
    """Whether an array's name says that it describes traces, and so is none."""
    return _name_of(stored.leaf) is not None


def named_facts(contents: Contents, traces: Stored) -> Facts:
    """What is said on the traces, in the groups round them, or in a struct beside them."""
    found: _Found = {}
    parts = traces.name.split("/")
    groups = ["/".join(parts[:depth]) for depth in range(len(parts) + 1)]
    for group in (*_struct_beside(contents, traces, groups), *groups):
        found |= dict(_members(contents, group))
    found |= dict(_attributes(traces.attributes, traces.label))
    facts = {}
    for name, (label, read) in found.items():
        with suppress(ValueError, TypeError):  # somebody's text under the same name
            if (value := np.asarray(read(), float)).size:
                facts[name] = Fact(value, label)
    if "radius" in facts and not np.isfinite(facts["radius"].value).all():  # MUST's flat array
        del facts["radius"]
    if fact := facts.get("positions"):
        facts["positions"] = Fact(depth_and_lateral(fact), fact.label)
        if "probe_geometry" in fact.label and "angles" in facts:  # PICMUS
            facts["centred_angles"] = facts.pop("angles")
    return facts


def depth_and_lateral(fact: Fact) -> Array:
    """Positions as (element, 2), from that or from x, y and z along either axis."""
    values = np.squeeze(fact.value)
    if values.ndim == 2 and len(values) <= 3 < values.shape[1]:
        values = values.T
    if values.ndim != 2 or values.shape[1] != 3:
        return values
    if np.ptp(values[:, 1]) > 1e-3 * np.ptp(values[:, 0]):
        raise InputError(
            f"{fact.label} is a matrix array, and usrecon beamforms in a plane",
            "give the traces of one row of elements",
        )
    return values[:, [2, 0]]


def _name_of(leaf: str) -> str | None:
    return _FOLDED.get(leaf.lower().replace("_", ""))


def _attributes(attributes: Any, owner: str) -> Iterator[tuple[str, Any]]:
    for leaf, name in _NAMES.items():
        if leaf in attributes:
            yield name, (f"{leaf} of {owner}", lambda leaf=leaf: attributes[leaf])


def _members(contents: Contents, group: str) -> Iterator[tuple[str, Any]]:
    yield from _attributes(
        contents.groups.get(group, {}), f"/{printable(group)}" if group else "the file"
    )
    for stored in contents.arrays.values():
        name = _name_of(stored.leaf)
        if name and stored.group == group and stored.size <= _LARGEST:
            yield name, (stored.label, stored.read)


def _struct_beside(contents: Contents, traces: Stored, groups: list[str]) -> list[str]:
    """The struct with a pitch. Among several, `param2` goes with `RF2`."""
    structs = [
        stored.group
        for stored in contents.arrays.values()
        if _name_of(stored.leaf) == "pitch" and stored.group.rpartition("/")[0] in groups
    ]
    if len(structs) > 1:
        structs = [group for group in structs if _ending(group) == _ending(traces.name)]
    return structs if len(structs) == 1 else []


def _ending(name: str) -> str:
    return re.sub(r"^.*?(\d*)$", r"\1", name)
