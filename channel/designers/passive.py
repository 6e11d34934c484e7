"""Designs without amplification: no surface, and the passive surface."""

from dataclasses import replace

import numpy as np

from airfl.channel.designers.hardware import Hardware
from airfl.channel.designers.options import Options
from airfl.channel.designers.repair import realisable
from airfl.channel.designers.scaling import has_surface, in_unit_scale
from airfl.channel.designers.search import Search
from airfl.channel.evaluator import respond
from airfl.channel.link import Design, Link

SOFTEST = 0.1


def no_ris(link: Link, options: Options) -> Design:
    """The best m and b for the direct paths alone."""
    start = options.start and replace(options.start, reflection=None)
    return in_unit_scale(search_filter, link.without_surface(), replace(options, start=start))


def search_filter(link: Link, options: Options) -> Design:
    """Search over m on a unit-scale link without a surface. Starts are cheap, so it takes many."""
    search = Search(link, options, Hardware())
    search.scatter(48)
    if options.start is not None:
        search.points[0] = options.start.receiver.conj().view(float)
    search.descend(20, soften_to=SOFTEST, keep=6)
    search.descend(40, soften_to=SOFTEST)
    search.sharpen(25, SOFTEST)
    search.offer_current()
    return replace(search.result(), reflection=None)


def passive_ris(link: Link, options: Options) -> Design:
    """Unit-modulus phases, m and b, optimised together."""
    if not has_surface(link):
        return no_ris(link, options)
    return in_unit_scale(_search_phases, link, options, passive=True)


def _search_phases(link: Link, options: Options) -> Design:
    search = Search(link, options, Hardware(modulus=1.0))
    start = options.start
    if start is not None and start.reflection is not None:
        reflection = realisable(link, np.exp(1j * np.angle(start.reflection)))
        search.resume(start, reflection, respond(link, reflection))
    else:
        # With |φ_n| ≤ 1 an element can change sides through zero, which leaves fewer local optima.
        search.stage = replace(search.stage, hardware=Hardware(cap=1.0))
        search.scatter(24, amplitudes=(0.7,))
        search.descend(25, soften_to=SOFTEST, keep=4)
        search.descend(40, soften_to=SOFTEST)
        receiver, reflection = search.current()
        search.stage = replace(search.stage, hardware=Hardware(modulus=1.0))
        search.move_to(receiver, np.exp(1j * np.angle(reflection)))
    search.descend(30, soften_to=SOFTEST)
    if link.phase_bits:
        search.round_phases(15, SOFTEST)
    search.sharpen(25, SOFTEST)
    search.offer_current()
    return search.result()
