"""What the round loop costs: against bare torch, with many devices, and over many rounds."""

import tempfile
import time
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import Any

import psutil
import torch

from airfl import experiment
from airfl.learning.datasets import load_dataset
from airfl.learning.partitions import partition
from airfl.server.config import resolve
from airfl.server.logs import finished_round, listening
from airfl.server.setup import prepare
from benchmarks.measuring import in_own_process, report

SAMPLE = {"data.name": "mnist-sample"}


def _run(settings: dict[str, Any]) -> tuple[float, list[float]]:
    """A run on one node: the median seconds a round, files included, and the MB after each."""
    ends, memory = [], []

    def listen(_: int, text: str) -> None:
        if finished_round(text):
            ends.append(time.perf_counter())
            memory.append(psutil.Process().memory_info().rss / 1e6)

    with tempfile.TemporaryDirectory() as scratch, listening(listen, alone=True):
        experiment.run({"strategy": "ideal", **settings}, out=Path(scratch), nodes=1)
    return median(late - early for early, late in pairwise(ends)), memory


def _bare(settings: dict[str, Any]) -> float:
    """Median seconds a round of the same gradients in a plain loop, with no test and no files."""
    torch.set_num_threads(1)
    task = prepare(resolve(settings)).task
    data = load_dataset(task.data, task.data_dir)
    inputs = torch.tensor(data.features(data.train_inputs, False)).flatten(1)
    labels = torch.tensor(data.train_labels)
    shards = [(inputs[own], labels[own]) for own in partition(data.train_labels, task)]
    weights, times = torch.zeros(10, 784, requires_grad=True), []
    for _ in range(settings["rounds"]):
        began, total = time.perf_counter(), torch.zeros(10, 784)
        for x, y in shards:
            loss = torch.nn.functional.cross_entropy(x @ weights.T, y)
            total += len(y) / len(labels) * torch.autograd.grad(loss, weights)[0]
        weights.data -= task.learning_rate * total
        times.append(time.perf_counter() - began)
    return median(times)


def main() -> None:
    ours, bare = _run({"rounds": 30})[0], _bare({"rounds": 30})
    header = ["airfl (s)", "bare torch (s)", "ratio (aim ≤ 1.5)"]
    report("rounds", "An ideal round on full MNIST, one core", header, [[ours, bare, ours / bare]])

    overhead = {}
    for devices in (20, 200, 1000):
        settings = {**SAMPLE, "rounds": 15, "devices": devices}
        overhead[devices] = _run(settings)[0] - _bare(settings)
    rows = [[devices, seconds, seconds / overhead[20]] for devices, seconds in overhead.items()]
    header = ["devices", "overhead (s)", "over 20 devices (aim ≤ 12 at 200)"]
    report("devices", "An ideal round on the sample, less its bare gradients", header, rows)

    crowd = {**SAMPLE, "strategy": "active-ris-joint", "devices": 1000, "rounds": 3}
    (seconds, _), peak = in_own_process(_run, crowd)
    title = "1,000 devices through active-ris-joint"
    report("crowd", title, ["seconds a round", "peak MB"], [[seconds, round(peak)]])

    long = {**SAMPLE, "strategy": "active-ris-joint", "ris.elements": 32, "rounds": 500}
    (_, memory), _ = in_own_process(_run, long | {"design.iterations": 10})
    rows = [[number, round(memory[number - 1])] for number in (10, 100, 250, 500)]
    report("memory", "Resident memory over a long run", ["round", "MB"], rows)
