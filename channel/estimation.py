"""Imperfect channel knowledge: what the designer is told about the true link."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from airfl.channel.link import Link, RealArray
from airfl.channel.streams import complex_normal

_ESTIMATED = ("direct", "to_surface", "from_surface")


def estimate(
    truth: Link,
    mean_gains: Sequence[RealArray],
    error: float,
    robust: bool,
    rng: np.random.Generator,
) -> Link:
    """The linear MMSE estimate of h_d, h_r and G from noisy pilots. H is taken as known.

    The truth is the estimate plus an error that is uncorrelated with it.

    Args:
        mean_gains: The mean power of an entry of h_d and of h_r, per device, and of G.
        error: The error's variance as a share of that power, below 1.
        robust: Whether the designer is told the error's variance.
    """
    changes: dict[str, Any] = {}
    for name, gain in zip(_ESTIMATED, mean_gains, strict=True):
        channel = getattr(truth, name)
        pilot_noise = np.sqrt(error * (1 - error) * gain) * complex_normal(rng, *channel.shape)
        changes[name] = (1 - error) * channel + pilot_noise
        if robust:
            changes[f"{name}_error"] = error * np.squeeze(gain)
    return replace(truth, **changes)


def mean_gains_of(links: Sequence[Link]) -> list[RealArray]:
    """Mean gains taken from the draws themselves, where no path loss is known."""
    direct, incident, onward = (
        np.mean([np.sum(abs(getattr(link, name)) ** 2, axis=0) for link in links], axis=0)
        for name in _ESTIMATED
    )
    antennas, elements = links[0].antennas, max(links[0].elements, 1)
    return [direct / antennas, incident / elements, onward.sum() / (antennas * elements)]
