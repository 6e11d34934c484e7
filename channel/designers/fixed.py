"""Designs whose φ is given rather than optimised."""

from dataclasses import replace

import numpy as np

from airfl.channel.designers.options import Options
from airfl.channel.designers.passive import no_ris
from airfl.channel.designers.repair import realisable, shrink_into_limits
from airfl.channel.designers.scaling import has_surface, in_unit_scale
from airfl.channel.designers.transceiver import Transceiver, alternate
from airfl.channel.errors import InputError
from airfl.channel.evaluator import Response
from airfl.channel.link import ComplexArray, Design, Link
from airfl.channel.streams import stream


def complete_design(link: Link, reflection: ComplexArray, *, passive: bool = False) -> Design:
    """The design with the best m and b for your φ, after bringing φ inside every limit.

    Phases are rounded to the link's resolution. A passive surface keeps only the phases. An active
    one is clipped to the gain limit, and scaled down if it would oscillate or spend the whole
    budget on its own noise.

    Args:
        reflection: φ, shape (elements,).
    """
    reflection = np.asarray(reflection, complex)
    if reflection.shape != (link.elements,) or not np.isfinite(reflection).all():
        raise InputError(
            f"φ must be {link.elements} finite numbers; its shape is {reflection.shape}."
        )
    if not (has_surface(link) and (passive or link.ris_power)):
        return no_ris(link, Options())
    if passive:
        reflection = np.exp(1j * np.angle(reflection))
    start = Design(np.ones(link.antennas, complex), np.ones(link.devices, complex), reflection)
    return in_unit_scale(_complete, link, Options(start=start), passive)


def _complete(link: Link, options: Options) -> Design:
    assert options.start is not None and options.start.reflection is not None
    reflection, response = shrink_into_limits(link, realisable(link, options.start.reflection))
    fitted = fit_to_surface(link, response, options)
    return Design(
        fitted.receiver, fitted.precoders, reflection, history=(fitted.mse,), stopped="converged"
    )


def fit_to_surface(
    link: Link, response: Response, options: Options, receiver: ComplexArray | None = None
) -> Transceiver:
    """Search for m and b on a unit-scale link whose φ is fixed; `receiver` is one more start.

    With its noise whitened and all devices turned down to the RIS budget, the link is one without
    a surface. The closed forms then share the budget out properly.
    """
    values, vectors = np.linalg.eigh(response.noise)
    whiten = vectors / np.sqrt(np.maximum(values, link.server_noise))
    spare = link.ris_power - response.idle_power
    plain = Link(
        direct=whiten.conj().T @ response.channel,
        weights=link.weights,
        device_power=spare / max(response.load.sum(), spare),
        server_noise=1.0,
    )
    starts = [
        whiten @ no_ris(plain, replace(options, start=None, iterations=None)).receiver,
        receiver,
    ]
    fits = [alternate(link, response, start, steps=50) for start in starts if start is not None]
    return min(fits, key=lambda fit: fit.mse)


def random_ris(link: Link, options: Options) -> Design:
    """A passive surface with random phases, and the best m and b for it."""
    phases = np.exp(2j * np.pi * stream(options.seed, "random phases").random(link.elements))
    return complete_design(link, phases, passive=True)
