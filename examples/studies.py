"""Four ready studies of the link's error: python examples/studies.py [NAME...]

Each goes to runs/NAME. Run it again to finish one that was interrupted.
"""

import sys
from pathlib import Path
from typing import Any

from airfl import experiment

ALL = ["no-ris", "passive-ris", "active-ris", "active-ris-joint"]
STUDIES: dict[str, tuple[dict[str, list[Any]], list[str]]] = {
    "elements": ({"ris.elements": [16, 32, 64, 128, 256]}, ALL),
    "ris-power": ({"ris.power": ["-10 dBm", "0 dBm", "10 dBm", "20 dBm", "30 dBm"]}, ALL),
    "self-interference": (
        {
            "ris.self-interference": ["-40 dB", "-35 dB", "-30 dB", "-25 dB", "-20 dB"],
            "ris.si-model": ["first-order", "exact"],
        },
        ["active-ris", "active-ris-joint"],
    ),
    "estimation-error": (
        {"channel.estimation-error": [1e-4, 1e-3, 1e-2, 1e-1], "design.robust": [True, False]},
        ["active-ris-joint"],
    ),
}


def study(name: str, out: Path, seeds: int = 5, draws: int = 2, **options: Any) -> list[Path]:
    """Run one study and return its figures. A seed places the devices; a draw is new fading."""
    vary, strategies = STUDIES[name]
    results = experiment.sweep(
        vary, {"rounds": draws}, strategies=strategies, seeds=seeds, link_only=True, out=out,
        **options,
    )  # fmt: skip
    return experiment.plot(results.folder)


if __name__ == "__main__":
    names = sys.argv[1:] or list(STUDIES)
    if unknown := set(names) - set(STUDIES):
        sys.exit(f"No study is called {', '.join(unknown)}. Choose from {', '.join(STUDIES)}.")
    for name in names:
        print(*study(name, Path("runs", name)), sep="\n")
