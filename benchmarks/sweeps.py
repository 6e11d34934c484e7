"""A sweep on two Ray workers against the same on one worker, Ray's start included."""

import tempfile
from functools import partial
from pathlib import Path

from airfl import experiment
from airfl.server.logs import listening
from benchmarks.measuring import fastest, report


def main() -> None:
    sweep = partial(
        experiment.sweep,
        {"ris.power": ["10 dBm", "30 dBm"]},
        {"rounds": 12},
        strategies=["active-ris", "active-ris-joint"],
        seeds=6,
        link_only=True,
    )
    with tempfile.TemporaryDirectory() as scratch, listening(lambda *_: None, alone=True):
        one, two = (
            fastest(partial(sweep, workers=count, out=Path(scratch, str(count))), repeats=1)
            for count in (1, 2)
        )
    header = ["one worker (s)", "two workers (s)", "speed-up (aim ≥ 1.7)"]
    report("sweeps", "24 link-only points of 12 draws", header, [[one, two, one / two]])
