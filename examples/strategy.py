"""A whole Flower Strategy of your own, over the air.

airfl run --strategy examples/strategy.py:SignMomentum --set training.learning-rate=0.002
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from airfl.strategies import AirComp

Arrays = Mapping[str, np.ndarray]


class SignMomentum(AirComp):
    """Step by the sign of a running mean of the received gradient."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # Arrays, numbers, lists and dicts are checkpointed, so --resume works as it is.
        self.mean: dict[str, np.ndarray] = {}

    def update(self, server_round: int, model: Arrays, gradient: Arrays) -> dict[str, np.ndarray]:
        self.mean = {name: 0.9 * self.mean.get(name, 0) + 0.1 * gradient[name] for name in model}
        return {name: model[name] - self.learning_rate * np.sign(self.mean[name]) for name in model}
