"""Imperfect channel knowledge: what the designer is told about the true link."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from airfl.channel.link import ComplexArray, Link, RealArray
from airfl.channel.streams import complex_normal

_ESTIMATED = ("direct", "to_surface", "from_surface")

# A channel's mean, and the variance of an entry: one for each device, or one for all of G.
Moments = tuple[ComplexArray, RealArray]


def estimate(
    truth: Link,
    moments: Sequence[Moments],
    error: float,
    robust: bool,
    rng: np.random.Generator,
) -> Link:
    """The linear MMSE estimate of h_d, h_r and G from noisy pilots. H is taken as known.

    The truth is the estimate plus an error that is uncorrelated with it.

    Args:
        moments: Of h_d, h_r and G. Shrinking a line of sight too would bias every gain alike.
        error: The error's variance as a share of the channel's, below 1.
        robust: Whether the designer is told the error's variance.
    """
    changes: dict[str, Any] = {}
    for name, (mean, gain) in zip(_ESTIMATED, moments, strict=True):
        channel = getattr(truth, name)
        pilot_noise = np.sqrt(error * (1 - error) * gain) * complex_normal(rng, *channel.shape)
        changes[name] = mean + (1 - error) * (channel - mean) + pilot_noise
        if robust:
            changes[f"{name}_error"] = error * np.squeeze(gain)
    return replace(truth, **changes)


def moments_of(links: Sequence[Link]) -> list[Moments]:
    """Where no geometry is known: a mean of zero, and the draws' own mean power."""
    direct, incident, onward = (
        np.mean([np.sum(abs(getattr(link, name)) ** 2, axis=0) for link in links], axis=0)
        for name in _ESTIMATED
    )
    antennas, elements = links[0].antennas, max(links[0].elements, 1)
    gains = (direct / antennas, incident / elements, onward.sum() / (antennas * elements))
    return [(np.zeros(1, complex), gain) for gain in gains]
