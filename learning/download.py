"""Fetching a data set through torchvision, so that no run ever meets half a file."""

import socket
import tempfile
from pathlib import Path

from filelock import FileLock

from airfl.learning.datasets import CIFAR_FILES, FOLDERS, IDX_FILES, locate
from airfl.learning.errors import TaskError

_CLASSES = {"mnist": "MNIST", "fashion-mnist": "FashionMNIST", "cifar10": "CIFAR10"}
_SILENCE_SECONDS = 30


def download(name: str, folder: Path) -> None:
    """Download into a scratch folder, where torchvision checks the MD5s, and move the files in."""
    target = folder / FOLDERS[name]
    timeout = socket.getdefaulttimeout()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / f".{name}.lock"):
            if locate(name, folder):  # Another run fetched it while this one waited.
                return
            from torchvision import datasets

            socket.setdefaulttimeout(_SILENCE_SECONDS)
            with tempfile.TemporaryDirectory(dir=folder, prefix=".download-") as scratch:
                getattr(datasets, _CLASSES[name])(scratch, download=True)
                target.mkdir(parents=True, exist_ok=True)
                for path in Path(scratch, FOLDERS[name]).iterdir():
                    path.replace(target / path.name)
    except Exception as error:  # torchvision passes on whatever urllib, http and gzip raise.
        files = (
            ", ".join(CIFAR_FILES)
            if name == "cifar10"
            else f"{', '.join(IDX_FILES)} (.gz or unpacked)"
        )
        reason = " ".join(str(error).split())
        raise TaskError(
            f"{name} is not in {folder} and could not be downloaded ({reason}). "
            f"Put {files} in {target}, point data.dir at a folder that has them, "
            "or use the shipped sample: --set data.name=mnist-sample."
        ) from None
    finally:
        socket.setdefaulttimeout(timeout)
