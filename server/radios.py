"""From settings to the Radio that they describe. Imports neither torch nor Flower."""

import inspect
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from airfl.channel.choices import ACTIVE, PASSIVE, SCHEMES
from airfl.channel.designers.options import Options
from airfl.channel.errors import InputError
from airfl.channel.files import NO_CASCADE, read_links
from airfl.channel.link import Equipment, Link
from airfl.channel.radio import Radio
from airfl.channel.scenario import FadingChannels, Propagation, Scenario
from airfl.client.plugins import load_plugin
from airfl.server import values
from airfl.server.logs import logger
from airfl.server.settings import FIELDS, PAIRINGS, Settings

# The settings that a channel file may overrule, and their names in a Link.
_POWERS = {
    "device.power": "device_power",
    "ris.power": "ris_power",
    "ris.noise": "ris_noise",
    "server.noise": "server_noise",
}
_GENERATED = (
    "position",
    "area",
    "self-interference",
    "fading",
    "correlation",
    "reference-gain",
    "exponent",
    "rician",
)


def build_radio(settings: Settings) -> tuple[Settings, Radio, Any]:
    """The settings with a channel file's sizes filled in, and their radio.

    The third result is the plug-in if that is a whole Flower Strategy, and otherwise None.
    """
    scheme: Any
    scheme, selection = PAIRINGS.get(
        settings.strategy, (settings.strategy, settings.selection_rule)
    )
    if settings.selection_rule not in ("all", selection):
        raise InputError(
            f"{settings.strategy} has its own selection.rule, {selection}. Use {scheme}."
        )
    whole = None
    if scheme not in SCHEMES:
        scheme = load_plugin(scheme)
        if hasattr(scheme, "aggregate_train"):
            whole, scheme = scheme, "active-ris-joint"
        else:
            _check_designer(settings.strategy, scheme)
    channels: Scenario | Sequence[Link]
    if settings.channel_file:
        settings, channels = _from_file(settings, settings.channel_file)
    elif settings.channel_variables or settings.channel_axes:
        raise InputError(
            "channel.variables and channel.axes describe a file: set channel.file too."
        )
    else:
        channels = _scenario(settings)
        FadingChannels(channels, settings.seed)  # Refuses an impossible layout now.
    powers = channels if isinstance(channels, Scenario) else channels[0]
    total = float(np.broadcast_to(powers.device_power, settings.devices).sum())
    if settings.ris_power_from_devices and powers.ris_power >= total:
        raise InputError(
            f"With ris.power-from-devices, ris.power = {powers.ris_power:g} W leaves the devices "
            f"nothing of their {total:g} W."
        )
    radio = Radio(
        scheme,
        channels,
        seed=settings.seed,
        options=Options(iterations=settings.design_iterations, solver=settings.design_solver),
        warm_start=settings.design_warm_start,
        selection=selection,
        threshold=settings.selection_threshold,
        penalty=settings.selection_penalty,
        symbols=settings.channel_symbols,
        bandwidth=settings.channel_bandwidth,
        estimation_error=settings.channel_estimation_error,
        robust=settings.design_robust,
        power_from_devices=settings.ris_power_from_devices,
    )
    return settings, radio, whole


def _check_designer(reference: str, designer: Any) -> None:
    try:
        inspect.signature(designer).bind("link", "options")
    except (TypeError, ValueError):
        raise InputError(
            f"{reference} is neither a link designer, a function (link, options) -> Design, "
            "nor a Strategy of Flower's Message API (flwr.serverapp.strategy)."
        ) from None


def _equipment(settings: Settings) -> Equipment:
    return Equipment(
        **{name: getattr(settings, name) for name in _POWERS.values()},
        si_model=settings.ris_si_model,
        max_loop_gain=settings.ris_max_loop_gain,
        max_amplitude=math.sqrt(settings.ris_max_gain or math.inf),
        phase_bits=settings.ris_phase_bits,
    )


def _scenario(settings: Settings) -> Scenario:
    area: Any = (settings.device_area[:3], settings.device_area[3:])
    return Scenario(
        devices=settings.devices,
        antennas=settings.server_antennas,
        elements=settings.ris_elements,
        server=settings.server_position,
        surface=settings.ris_position,
        area=area,
        reference_gain=settings.channel_reference_gain,
        direct=Propagation(settings.channel_direct_exponent, settings.channel_direct_rician),
        to_surface=Propagation(settings.channel_to_ris_exponent, settings.channel_to_ris_rician),
        from_surface=Propagation(
            settings.channel_from_ris_exponent, settings.channel_from_ris_rician
        ),
        self_interference=settings.ris_self_interference,
        correlation={"independent": 0.0, "static": 1.0}.get(
            settings.channel_fading, settings.channel_correlation
        ),
        **_equipment(settings).equipment(),
    )


def _from_file(settings: Settings, path: str) -> tuple[Settings, list[Link]]:
    links = read_links(
        path,
        _equipment(settings),
        variables=values.assignments(settings.channel_variables or ""),
        axes=values.assignments(settings.channel_axes or ""),
        passive=settings.strategy not in ACTIVE and ":" not in settings.strategy,
    )
    first, given = links[0], settings.model_fields_set
    if not first.elements and settings.strategy in ACTIVE + PASSIVE:
        other = NO_CASCADE if settings.strategy in ACTIVE else 'An array "cascaded" would also do.'
        raise InputError(f"Channel file {path}: {settings.strategy} needs both h_r and G. {other}")
    if "devices" in given and settings.devices < first.devices:
        links = [link.of_devices(np.arange(settings.devices)) for link in links]
    sizes = {
        "devices": links[0].devices,
        "server_antennas": first.antennas,
        "ris_elements": first.elements,
    }
    for name, size in sizes.items():
        if name in given and getattr(settings, name) != size:
            key = Settings.model_fields[name].alias
            raise InputError(
                f"{key} = {getattr(settings, name)}, but {path} holds {size}. Leave it unset."
            )
    for key, value in settings.model_dump(by_alias=True).items():
        overruled = key in _POWERS and (getattr(first, _POWERS[key]) != np.float64(value)).any()
        if (overruled or key.endswith(_GENERATED)) and value != FIELDS[key].default:
            logger.warning("%s has no effect: the channel file decides that.", key)
    return settings.model_copy(update=sizes), links
