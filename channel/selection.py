"""Who transmits. Each rule works with any designer, which it calls for sets of devices."""

from collections.abc import Callable

import numpy as np

from airfl.channel.designers import Result
from airfl.channel.evaluator import respond
from airfl.channel.link import Link, RealArray
from airfl.channel.surface import power

DesignFor = Callable[[np.ndarray], Result]


def truncate(link: Link, design_for: DesignFor | None, threshold: float) -> np.ndarray:
    """Silence devices in a deep fade: ‖h_e,i‖² below `threshold` times its mean over the devices.

    The surface is as it would be set for all devices; without a designer it is off.
    """
    channel = link.direct
    if design_for is not None:
        design = design_for(np.ones(link.devices, bool)).design
        channel = respond(link, design.reflection, design.passive).channel
    gains = power(channel).sum(axis=0)
    return gains >= min(threshold * gains.mean(), gains.max())


def select_greedily(
    link: Link, samples: RealArray, design_for: DesignFor, penalty: float
) -> np.ndarray:
    """Drop the weakest device, again and again, while that lowers error + penalty · lost².

    The error is MSE(ŝ, s) / (Σ w_i)² over the sending devices: that of their weighted mean, in
    units of a gradient entry's variance. `lost` is the share of all samples that is left out.
    """
    kept = chosen = np.ones(link.devices, bool)
    lowest = np.inf
    while link.weights[chosen].any():
        result, part = design_for(chosen), link.of_devices(chosen)
        lost = 1 - samples[chosen].sum() / samples.sum()
        cost = result.mse / part.weights.sum() ** 2 + penalty * lost**2
        if cost >= lowest:
            break
        kept, lowest, design = chosen, cost, result.design
        gains = design.receiver.conj() @ respond(part, design.reflection, design.passive).channel
        demand = part.weights / (np.abs(gains) * np.sqrt(part.device_power) + 1e-200)
        chosen = chosen.copy()
        chosen[np.flatnonzero(chosen)[demand.argmax()]] = False
    return kept
