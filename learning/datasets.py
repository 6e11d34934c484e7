"""Finding and checking a data set. Imports neither torch nor torchvision."""

import tarfile
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from airfl.learning.errors import TaskError
from airfl.learning.formats import parse_cifar_batch, read_idx, read_npz, reading

MAX_CLASSES = 10_000

# Where torchvision keeps each data set, below the data folder.
FOLDERS = {
    "mnist": "MNIST/raw",
    "fashion-mnist": "FashionMNIST/raw",
    "cifar10": "cifar-10-batches-py",
}
IDX_FILES = tuple(
    f"{part}-{kind}-ubyte" for part in ("train", "t10k") for kind in ("images-idx3", "labels-idx1")
)
CIFAR_FILES = (*(f"data_batch_{number}" for number in range(1, 6)), "test_batch")

# MNIST and Fashion-MNIST use the same file names; their first labels tell them apart.
_FIRST_LABELS = {
    (5, 0, 4, 1, 9, 2, 1, 3, 1, 4): "mnist",
    (9, 0, 0, 3, 0, 2, 7, 2, 5, 5): "fashion-mnist",
}


@dataclass(frozen=True, eq=False)
class Dataset:
    """Inputs as stored, shaped (samples, features) or (samples, channels, ...), and labels."""

    train_inputs: np.ndarray
    train_labels: np.ndarray
    test_inputs: np.ndarray
    test_labels: np.ndarray

    @cached_property
    def classes(self) -> int:
        """How many outputs a model needs."""
        return int(max(self.train_labels.max(), self.test_labels.max())) + 1

    def features(self, inputs: np.ndarray, standardise: bool) -> np.ndarray:
        """What the model sees: bytes divided by 255, or zero mean and unit variance per channel."""
        values = inputs.astype(np.float32)
        if standardise:
            values -= self._moments[0]
            values /= self._moments[1]
        elif inputs.dtype == np.uint8:
            values /= 255
        return values

    @cached_property
    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        inputs = self.train_inputs
        axes = (0, *range(2, inputs.ndim))
        mean = inputs.mean(axes, dtype=float, keepdims=True)
        parts = np.array_split(inputs, 1 + inputs.size // 2**20)
        squares = sum(np.sum((part - mean) ** 2, axes, keepdims=True) for part in parts)
        deviation = np.sqrt(squares * (mean.size / inputs.size))
        return mean.astype(np.float32), np.where(deviation > 0, deviation, 1).astype(np.float32)


def locate(name: str, folder: Path) -> list[Path]:
    """The files of a data set, or nothing if they have yet to be downloaded."""
    if name == "mnist-sample":
        return [Path(__file__).with_name("mnist-sample.npz")]
    if name not in FOLDERS:
        return [Path(name)]
    usual = folder / FOLDERS[name]
    if name == "cifar10":
        places = (usual, folder / "cifar-10-batches-bin", folder)
        found = _find(places, CIFAR_FILES, ("", ".bin"))
        return found or _find((folder,), ("cifar-10",), ("-python.tar.gz", "-binary.tar.gz"))
    return _find((usual, usual.parent, folder / name, folder), IDX_FILES, ("", ".gz"))


def _find(places: tuple[Path, ...], names: tuple[str, ...], endings: tuple[str, ...]) -> list[Path]:
    for place in places:
        # Some unpackers name the files train-images.idx3-ubyte.
        options = [
            [
                place / f"{form}{ending}"
                for form in (name, name.replace("-idx", ".idx"))
                for ending in endings
            ]
            for name in names
        ]
        found = [next((path for path in paths if path.is_file()), None) for paths in options]
        if all(found):
            return [path for path in found if path]
    return []


def load_dataset(name: str, folder: str | Path) -> Dataset:
    """A data set by name or the path of a .npz file, downloaded first if need be."""
    folder = Path(folder)
    if not (files := locate(name, folder)):
        from airfl.learning.download import download

        download(name, folder)
        files = locate(name, folder)
    with reading(files[0]):
        return _load(name, tuple(files), tuple(path.stat().st_mtime_ns for path in files))


@lru_cache(maxsize=1)
def _load(name: str, files: tuple[Path, ...], _modified: tuple[int, ...]) -> Dataset:
    if name == "cifar10":
        arrays = _read_cifar(files)
    elif name in FOLDERS:
        arrays = [read_idx(path, 3 if "images" in path.name else 1) for path in files]
        if (actual := _FIRST_LABELS.get(tuple(arrays[1][:10]), name)) != name:
            raise TaskError(f"{files[0].parent} holds {actual}, but data.name is {name}.")
    else:
        arrays = read_npz(files[0])
    try:
        dataset = Dataset(
            *_checked(arrays[0], arrays[1], "training"), *_checked(arrays[2], arrays[3], "test")
        )
        if dataset.train_inputs.shape[1:] != dataset.test_inputs.shape[1:]:
            raise ValueError("its training and test inputs differ in shape")
    except ValueError as error:
        source = files[0] if len(files) == 1 else files[0].parent
        raise TaskError(f"The data in {source} cannot be used: {error}.") from None
    return dataset


def _read_cifar(files: tuple[Path, ...]) -> list[np.ndarray]:
    batches = {}
    for path in files:
        with reading(path):
            if len(files) > 1:
                batches[path.stem] = parse_cifar_batch(path.read_bytes(), path.suffix == ".bin")
                continue
            with tarfile.open(path) as archive:
                for member in archive:
                    name = Path(member.name)
                    if (
                        name.stem in CIFAR_FILES
                        and member.size < 2**26
                        and (file := archive.extractfile(member))
                    ):
                        batches[name.stem] = parse_cifar_batch(file.read(), name.suffix == ".bin")
            if len(batches) < len(CIFAR_FILES):
                raise ValueError("it lacks some of the six batches")
    *training, test = (batches[name] for name in CIFAR_FILES)
    return [*(np.concatenate(part) for part in zip(*training, strict=True)), *test]


def _checked(inputs: np.ndarray, labels: np.ndarray, part: str) -> tuple[np.ndarray, np.ndarray]:
    if inputs.dtype.kind not in "biuf" or labels.dtype.kind not in "biuf":
        raise ValueError(f"its {part} inputs and labels must be real numbers")
    if inputs.ndim < 2 or not inputs.size or labels.size != len(inputs):
        raise ValueError(
            f"its {part} inputs have shape {inputs.shape} and its labels {labels.shape}; "
            "give one row of inputs and one class number for each sample"
        )
    if inputs.dtype.kind == "f" and not np.isfinite(inputs).all():
        raise ValueError(f"its {part} inputs hold NaN or infinity")
    if not np.isin(labels, np.arange(MAX_CLASSES)).all():
        raise ValueError(f"its {part} labels must be whole numbers from 0 to {MAX_CLASSES - 1}")
    if inputs.ndim == 3:
        inputs = inputs[:, None]
    elif inputs.ndim == 4 and inputs.shape[3] <= 4 < inputs.shape[1]:
        inputs = np.ascontiguousarray(inputs.transpose(0, 3, 1, 2))
    return inputs, labels.reshape(-1).astype(np.int64)
