"""A torch model of your own.

airfl run --strategy active-ris-joint --set model.name=examples/model.py:Network
"""

import math

from torch import nn


class Network(nn.Sequential):
    """It is given the shape of one input and the number of classes, if it asks for arguments."""

    def __init__(self, shape: tuple[int, ...], classes: int) -> None:
        super().__init__(
            nn.Flatten(),
            nn.Linear(math.prod(shape), 64),
            nn.BatchNorm1d(64),  # Its running statistics reach the server without error.
            nn.ReLU(),
            nn.Dropout(0.1),
            nn.Linear(64, classes),
        )
