"""Reading one device's reply, whether it holds normalised symbols or ordinary weights."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from flwr.app import ArrayRecord, MetricRecord, RecordDict

from airfl.channel.aircomp import Update
from airfl.client.messages import SYMBOLS, from_record

NOT_FINITE = "NaN or infinity in the reply"

Arrays = Mapping[str, np.ndarray]


class BadReplyError(ValueError):
    """A reply that must be set aside, and why."""


@dataclass(frozen=True, eq=False)
class Reply:
    """A reply that fits the model.

    Attributes:
        trained: Names of the arrays that go over the air. The others are averaged without error.
    """

    arrays: Arrays
    metrics: Mapping[str, Any]
    samples: float
    trained: list[str]

    def update(self, model: Arrays, learning_rate: float) -> Update:
        """What the device transmits. Weights are normalised here, as the device would have."""
        if SYMBOLS in self.arrays:
            return Update(
                self.arrays[SYMBOLS], self.metrics["mean"], self.metrics["deviation"], self.samples
            )
        difference = np.concatenate(
            [(model[name] - self.arrays[name]).ravel() for name in self.trained]
        )
        return Update.of(difference / learning_rate, self.samples)


def read_reply(content: RecordDict, model: Arrays, samples_key: str = "num-examples") -> Reply:
    """Check a reply against the model that it answers. Raises BadReplyError."""
    records = [record for record in content.values() if isinstance(record, ArrayRecord)]
    reports = [record for record in content.values() if isinstance(record, MetricRecord)]
    if len(records) != 1 or len(reports) != 1:
        raise BadReplyError("the reply must hold one ArrayRecord and one MetricRecord")
    try:
        arrays = from_record(records[0])
    except (TypeError, ValueError) as error:
        raise BadReplyError(f"the reply's arrays are damaged ({error})") from None
    metrics: Mapping[str, Any] = reports[0]
    shapes = {name: value.shape for name, value in model.items()}
    numbers = [samples_key]
    if SYMBOLS in arrays:
        trained = [name for name in model if name not in arrays]
        shapes[SYMBOLS] = (sum(math.prod(shapes.pop(name)) for name in trained),)
        numbers += ["mean", "deviation"]
    else:
        trained = [name for name, value in model.items() if not _is_buffer(name, value)]
    for name in sorted(shapes.keys() | arrays.keys()):
        if (found := getattr(arrays.get(name), "shape", "absent")) != shapes.get(name, "absent"):
            raise BadReplyError(f"wrong shape: {name} is {found}, not {shapes.get(name, 'absent')}")
    if missing := [key for key in numbers if not isinstance(metrics.get(key), int | float)]:
        raise BadReplyError(f"the reply's metrics lack {', '.join(missing)}")
    values = [*arrays.values(), np.array([metrics[key] for key in numbers])]
    if not all(value.dtype.kind in "biuf" and np.isfinite(value).all() for value in values):
        raise BadReplyError(NOT_FINITE)
    if metrics[samples_key] <= 0 or (SYMBOLS in arrays and metrics["deviation"] < 0):
        raise BadReplyError("the reply counts no samples, or has a negative deviation")
    return Reply(arrays, metrics, metrics[samples_key], trained)


def _is_buffer(name: str, value: np.ndarray) -> bool:
    """Weights do not say which arrays are trained. Noise could make a running variance negative."""
    return value.dtype.kind != "f" or name.endswith(("running_mean", "running_var"))
