"""All that a device must be told to do its part."""

from dataclasses import dataclass
from typing import Literal

Split = Literal["shards", "iid", "dirichlet"]

DATASETS = ("mnist", "mnist-sample", "fashion-mnist", "cifar10")
MODELS = ("linear", "mlp", "cnn")


@dataclass(frozen=True, kw_only=True)
class Task:
    """The `data`, `model` and `training` settings, which docs/settings.md describes."""

    data: str
    data_dir: str = ""
    devices: int = 20
    seed: int = 0
    split: Split = "shards"
    shards_per_device: int = 2
    concentration: float = 0.5
    size_spread: float = 0.0
    standardise: bool = False
    model: str = "linear"
    learning_rate: float = 0.05
    batch_size: int | None = None
    local_steps: int = 1
    l2: float = 0.0
    torch_device: str = "cpu"
