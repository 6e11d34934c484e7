"""The built-in models. Each is made from the shape of one input and the number of classes."""

import math
from collections.abc import Callable

from torch import Tensor, nn

from airfl.learning.errors import TaskError

ModelFactory = Callable[[tuple[int, ...], int], nn.Module]


class Linear(nn.Linear):
    """The paper's model: one layer without bias that starts at zero."""

    def __init__(self, shape: tuple[int, ...], classes: int) -> None:
        super().__init__(math.prod(shape), classes, bias=False)
        nn.init.zeros_(self.weight)

    def forward(self, input: Tensor) -> Tensor:
        return super().forward(input.flatten(1))


def mlp(shape: tuple[int, ...], classes: int) -> nn.Module:
    """One hidden layer of 128 units."""
    return nn.Sequential(
        nn.Flatten(), nn.Linear(math.prod(shape), 128), nn.ReLU(), nn.Linear(128, classes)
    )


def cnn(shape: tuple[int, ...], classes: int) -> nn.Module:
    """Two 5 x 5 convolutions of stride 2, with 16 and 32 channels, and a linear layer."""
    if len(shape) != 3:
        raise TaskError(f"The cnn needs images, but each input has shape {shape}.")
    channels, height, width = shape
    return nn.Sequential(
        nn.Conv2d(channels, 16, 5, stride=2, padding=2),
        nn.ReLU(),
        nn.Conv2d(16, 32, 5, stride=2, padding=2),
        nn.ReLU(),
        nn.Flatten(),
        nn.Linear(32 * math.ceil(height / 4) * math.ceil(width / 4), classes),
    )


BUILT_IN: dict[str, ModelFactory] = {"linear": Linear, "mlp": mlp, "cnn": cnn}
