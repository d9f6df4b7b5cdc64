"""Beamforming of channel data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from usrecon_cli.api.result import Config, refuse_files, settings_of
from usrecon_cli.base.arrays import Array
from usrecon_cli.base.data import Frames
from usrecon_cli.config.schema.beamform import Beamforming
from usrecon_cli.formats.channels.facts import Fact, channel_data, with_keys
from usrecon_cli.methods.beamform import beamformed


@dataclass(frozen=True, kw_only=True)
class Beamformed:
    """Beamformed frames. Pixel (i, j) lies at origin + (i, j) × spacing, as (depth, lateral)."""

    image: Array
    """RF or IQ, which `deconv` takes. It has a frame axis if the input had."""
    spacing: tuple[float, float]
    origin: tuple[float, float]
    config: dict[str, Any]
    """Every key, with what `auto` chose. Passing it as `config` repeats the run."""


def beamform(
    channels: ArrayLike,
    positions: ArrayLike | None = None,
    delays: ArrayLike | None = None,
    dt: float | None = None,
    *,
    config: Config = None,
    **keys: Any,
) -> Beamformed:
    """Delay and sum channel data, and compound the transmits coherently.

        image(p) = Σ_transmits v(p) Σ_elements w(p) · trace(T(p) + |p − element| / c)

    T is when the transmitted pulse reaches the pixel p, and v and w are the apodizations.

    Args:
        channels: RF or IQ, (transmit, element, time) or (frame, transmit, element, time).
        positions: (element, 2) as depth and lateral, in metres; or give the key `pitch`.
        delays: (transmit, element), when each element fires, in seconds, and NaN if it is silent;
            or give the key `angles`.
        dt: The sampling period in seconds; or give the key `sampling_frequency`.
        config: Keys as in a config file.
        **keys: More keys. Those of the `beamform` section need no prefix.

    Example:
        >>> frames = beamform(traces, pitch=3e-4, sampling_frequency=20e6, angles=[-0.1, 0, 0.1])
        >>> sharp = deconv(frames.image)
    """
    own = Beamforming.model_fields
    keys = {f"beamform.{name}" if name in own else name: value for name, value in keys.items()}
    settings = settings_of("beamform", config, keys)
    refuse_files(settings.beamform.delays)
    arguments = {"positions": positions, "delays": delays, "dt": dt}
    facts = {k: Fact(np.asarray(v, float), k) for k, v in arguments.items() if v is not None}
    frames = Frames.of(np.asarray(channels), rank=3)
    data = channel_data(frames, with_keys(facts, settings.beamform), settings.beamform)
    scan = beamformed(data, settings.beamform, settings.precision)
    return Beamformed(
        image=np.stack(list(scan.frames)) if frames.stacked else scan.frames[0],
        spacing=scan.beamformer.grid.spacing,
        origin=scan.beamformer.grid.origin,
        config=settings.replace(beamform=scan.beamformer.keys).model_dump(mode="json"),
    )
