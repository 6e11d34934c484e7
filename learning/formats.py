"""Readers for IDX, CIFAR-10 and .npz data files. Nothing in a file can run code."""

import codecs
import gzip
import io
import math
import pickle
import struct
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from airfl.learning.errors import TaskError

MAX_BYTES = 16 * 2**30

NPZ_KEYS = ("x_train", "y_train", "x_test", "y_test")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report any failure to read `path` as one TaskError that names it."""
    try:
        with path.open("rb") as file:
            if file.read(64).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<"):
                raise ValueError("it is a web page, perhaps from a failed download")
        yield
    except TaskError:
        raise
    except Exception as error:  # Each parser has its own ways to fail on damaged bytes.
        reason = getattr(error, "strerror", None) or error
        raise TaskError(f"The data file {path} cannot be used: {reason}.") from None


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(f"it unpacks to more than the limit of {MAX_BYTES >> 30} GiB")


def read_idx(path: Path, axes: int) -> np.ndarray:
    """An IDX file of bytes, packed or not. An unpacked one is mapped rather than read."""
    with reading(path):
        with path.open("rb") as probe:
            packed = probe.read(2) == b"\x1f\x8b"
        with gzip.open(path) if packed else path.open("rb") as file:
            header = file.read(4 + 4 * axes)
            if header[:4] != bytes([0, 0, 8, axes]) or len(header) < 4 + 4 * axes:
                raise ValueError("it is not in the IDX format")
            shape = struct.unpack(f">{axes}I", header[4:])
            _check_size(size := math.prod(shape))
            if packed:
                values = np.frombuffer(file.read(size + 1), np.uint8)
            else:
                values = np.asarray(np.memmap(path, np.uint8, "r"))[len(header) :]
        if len(values) != size:
            raise ValueError(f"it is cut short or damaged: {len(values):,} bytes, not {size:,}")
        return values.reshape(shape)


class _Pickled:
    """Takes the place of NumPy's classes in a pickle, and only keeps what it is given."""

    def __init__(self, *arguments: Any) -> None:
        self.parts = arguments

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.parts = state


class _BatchUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module.startswith("numpy") and name in (
            "_reconstruct",
            "_frombuffer",
            "ndarray",
            "dtype",
        ):
            return _Pickled
        if (module, name) == ("_codecs", "encode"):
            return lambda text, _: codecs.encode(text, "latin1")
        raise ValueError(f"it would run {module}.{name}, which no CIFAR-10 batch does")


def parse_cifar_batch(content: bytes, binary: bool) -> tuple[np.ndarray, np.ndarray]:
    """Images and labels of one batch, in the Python or the binary version's format."""
    if binary:
        if len(content) % 3073:
            raise ValueError("it is cut short")
        records = np.frombuffer(content, np.uint8).reshape(-1, 3073)
        return records[:, 1:].reshape(-1, 3, 32, 32), records[:, 0]
    loaded = _BatchUnpickler(io.BytesIO(content), encoding="bytes").load()
    batch = {
        key.decode() if isinstance(key, bytes) else key: value for key, value in loaded.items()
    }
    pixels = max(
        (part for part in batch["data"].parts if isinstance(part, bytes | bytearray)), key=len
    )
    return np.frombuffer(pixels, np.uint8).reshape(-1, 3, 32, 32), np.array(batch["labels"])


def read_npz(path: Path) -> list[np.ndarray]:
    """The arrays named in NPZ_KEYS."""
    with reading(path):
        with zipfile.ZipFile(path) as archive:
            sizes = {
                item.filename.removesuffix(".npy"): item.file_size for item in archive.filelist
            }
        if missing := [key for key in NPZ_KEYS if key not in sizes]:
            raise ValueError(f"it lacks {', '.join(missing)}; it holds {', '.join(sizes)}")
        _check_size(sum(sizes[key] for key in NPZ_KEYS))
        with np.load(path, allow_pickle=False) as arrays:
            return [arrays[key] for key in NPZ_KEYS]
