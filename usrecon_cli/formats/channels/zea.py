"""The geometry of zea's `raw_data`."""

from __future__ import annotations

import logging

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.errors import InputError
from usrecon_cli.formats.channels.facts import Fact, Facts
from usrecon_cli.formats.channels.metadata import depth_and_lateral
from usrecon_cli.formats.contents import Contents, Stored, joined
from usrecon_cli.metrics.envelope import envelope

log = logging.getLogger(__name__)

AXES = ("frame", "transmit", "time", "element")
"""A last one holds RF, or I and Q."""

_NAMES = {
    "sampling_frequency": "sampling_frequency",
    "center_frequency": "center_frequency",
    "demodulation_frequency": "demodulation_frequency",
    "sound_speed": "sound_speed",
    "positions": "probe_geometry",
    "element_width": "element_width",
    "delays": "t0_delays",
    "receivers": "rx_aperture_indices",
}
_WAVEFORM_RATE = 250e6


def zea_facts(contents: Contents, traces: Stored) -> Facts:
    track = traces.name.rpartition("data/raw_data")[0].strip("/")

    def find(leaf: str) -> Fact | None:
        for group in (joined(track, "scan"), "scan", "probe"):
            if (stored := contents.arrays.get(f"{group}/{leaf}")) and stored.size:
                return Fact(stored.read().astype(float), stored.label)
        return None

    facts = {name: fact for name, leaf in _NAMES.items() if (fact := find(leaf))}
    if fact := facts.get("positions"):
        facts["positions"] = Fact(depth_and_lateral(fact), fact.label)
    if not (fact := facts.get("delays")):
        return facts
    delays = np.atleast_2d(fact.value)
    # Each transmit has its own first sample, from which the phase of IQ counts too.
    if starts := find("initial_times"):
        delays = delays - _each(starts, delays)
        fact = Fact(delays, f"{fact.label} less {starts.label}")
    if waveforms := find("waveforms_two_way"):
        peaks = envelope(np.atleast_2d(waveforms.value).T).argmax(axis=0) / _WAVEFORM_RATE
        delays = delays + _each(Fact(peaks, waveforms.label), delays)
    if (gains := find("tx_apodizations")) and gains.value.shape == delays.shape:
        delays = np.where(gains.value == 0, np.nan, delays)
        if (gains.value < 0).any():
            log.warning(
                "%s: some elements fire inverted, and the transmits are summed as they are; "
                "beamform.transmits can choose among them",
                traces.path,
            )
    return facts | {"delays": Fact(delays, fact.label)}


def _each(fact: Fact, delays: Array) -> Array:
    """A number a transmit, as a column."""
    if fact.value.size not in (1, len(delays)):
        raise InputError(f"{fact.label} does not have {len(delays)} transmits", "export it again")
    return fact.value.reshape(-1, 1)
