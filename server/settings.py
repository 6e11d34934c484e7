"""Every setting, with its default, range and meaning. docs/settings.md is generated from it."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from platformdirs import user_cache_dir
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from airfl.channel.choices import (
    MAX_ANTENNAS,
    MAX_DEVICES,
    MAX_ELEMENTS,
    MAX_PHASE_BITS,
    SCHEMES,
    Selection,
    SiModel,
    Solver,
    Symbols,
)
from airfl.channel.errors import NEEDS_EACH_UPDATE
from airfl.learning.task import DATASETS, MODELS, Split
from airfl.server import values

Scalar = str | int | float | bool
Optimizer = Literal["fedavg", "fedavgm", "fedadam", "fedyogi", "fedadagrad"]
Fading = Literal["independent", "static", "gauss-markov"]

# Baselines that are a designer together with a rule for who transmits.
PAIRINGS: dict[str, tuple[str, Selection]] = {
    "truncated-inversion": ("inversion", "truncated"),
    "device-selection": ("no-ris", "greedy"),
}
STRATEGIES = (*SCHEMES, *PAIRINGS)

_SECTIONS = (
    "data",
    "model",
    "training",
    "server",
    "device",
    "ris",
    "channel",
    "design",
    "selection",
    "federation",
)
_ROBUST_RULES = ("median", "krum", "multikrum", "bulyan", "trimmedavg", "trimmedmean")


def _key(field: str) -> str:
    section, _, rest = field.partition("_")
    return f"{section}.{rest.replace('_', '-')}" if section in _SECTIONS else field


def _over_the_air(value: object) -> object:
    if values.match(values.kebab(value).removeprefix("fed"), _ROBUST_RULES):
        raise ValueError(NEEDS_EACH_UPDATE)
    return value


def _strategy(value: object, info: ValidationInfo) -> str:
    if optimizer := values.match(value, get_args(Optimizer)):
        raise ValueError(
            f"is a server optimiser. Choose a link, and set training.optimizer={optimizer}."
        )
    return values.name_or_plugin(_over_the_air(value), STRATEGIES, _base(info))


def _data(value: object, info: ValidationInfo) -> str:
    is_file = values.unquoted(value).lower().endswith(".npz")
    return values.path(value, _base(info)) if is_file else values.choice(value, DATASETS)


def _model(value: object, info: ValidationInfo) -> str:
    return values.name_or_plugin(value, MODELS, _base(info))


def _path(value: object, info: ValidationInfo) -> str:
    return values.path(value, _base(info))


def _base(info: ValidationInfo) -> Any:
    return info.context


def _assignments(value: object) -> str:
    return "; ".join(f"{key} = {text}" for key, text in values.assignments(value).items())


def _data_dir() -> str:
    return values.path(os.environ.get("AIRFL_DATA_DIR") or user_cache_dir("airfl"), Path.cwd())


def _parsed(parse: Callable[[object], object]) -> BeforeValidator:
    return BeforeValidator(lambda value: parse(value))


def _one_of(kind: object) -> BeforeValidator:
    return _parsed(partial(values.choice, known=get_args(kind)))


def _setting(default: object, description: str, unit: str = "", **limits: Any) -> Any:
    return Field(default, description=description, json_schema_extra={"unit": unit}, **limits)


Whole = Annotated[int, _parsed(values.whole)]
Number = Annotated[float, _parsed(values.number)]
Ratio = Annotated[float, _parsed(values.ratio)]
Watts = Annotated[float, _parsed(values.watts)]
Seconds = Annotated[float, _parsed(values.seconds)]
Flag = Annotated[bool, _parsed(values.flag)]
Point = Annotated[tuple[float, float, float], _parsed(partial(values.coordinates, count=3))]
Box = Annotated[tuple[float, ...], _parsed(partial(values.coordinates, count=6))]
Location = Annotated[str, BeforeValidator(_path)]
Assignments = Annotated[str, _parsed(_assignments)]


class Settings(BaseModel):
    """The defaults are the paper's experiment. Make one with `airfl.server.config.resolve`."""

    model_config = ConfigDict(
        alias_generator=_key, extra="forbid", frozen=True, protected_namespaces=()
    )

    # fmt: off
    rounds: Whole = _setting(50, "Training rounds T.", ge=1, le=1_000_000)
    seed: Whole = _setting(0, "Seed of every random choice.", ge=0, le=2**32 - 1)
    devices: Whole = _setting(20, "Devices U.", ge=1, le=MAX_DEVICES)
    strategy: Annotated[str, BeforeValidator(_strategy)] = _setting(
        "active-ris", "A [strategy](strategies.md), `FILE.py:NAME` or `module:NAME`.")

    data_name: Annotated[str, BeforeValidator(_data)] = _setting(
        "mnist", "`mnist`, `mnist-sample`, `fashion-mnist`, `cifar10` or a `.npz` file.")
    data_dir: Location = Field(
        default_factory=_data_dir,
        description="Folder of the data: `AIRFL_DATA_DIR`, else your cache. May be read-only.")
    data_split: Annotated[Split, _one_of(Split)] = _setting(
        "shards", "How the samples are shared out.")
    data_shards_per_device: Whole = _setting(2, "For `shards`.", ge=1)
    data_concentration: Number = _setting(
        0.5, "α for `dirichlet`; smaller is less even.", ge=1e-3, le=1e6)
    data_size_spread: Number = _setting(
        0.0, "σ of the log-normal spread of the devices' sizes.", ge=0, le=10)
    data_standardise: Flag = _setting(
        False, "Zero mean and unit variance per channel, in place of pixels / 255.")
    model_name: Annotated[str, BeforeValidator(_model)] = _setting(
        "linear", "`linear`, `mlp`, `cnn`, `FILE.py:NAME` or `module:NAME`.")

    training_learning_rate: Number = _setting(0.05, "η.", gt=0, le=1e38)
    training_batch_size: Whole | None = _setting(None, "`none` is all of a device's data.", ge=1)
    training_local_steps: Whole = _setting(1, "Steps on each device in a round.", ge=1)
    training_l2: Number = _setting(0.0, "Adds l2 ‖w‖² / 2 to the loss.", ge=0, le=1e38)
    training_optimizer: Annotated[Optimizer, _one_of(Optimizer), _parsed(_over_the_air)] = _setting(
        "fedavg", "How the server applies the sum.")
    training_server_learning_rate: Number | None = _setting(
        None, "Of the other optimisers; `none` is Flower's default for each.", gt=0)
    training_momentum: Number = _setting(0.9, "Of `fedavgm`.", ge=0, lt=1)
    training_torch_device: Annotated[str, _parsed(values.kebab)] = _setting(
        "cpu", "Such as `cuda`, `cuda:1` or `mps`.")

    server_antennas: Whole = _setting(10, "M.", ge=1, le=MAX_ANTENNAS)
    server_position: Point = _setting((-50.0, 0.0, 10.0), "x, y, z in metres.")
    server_noise: Watts = _setting(1e-8, "σ_E², at each antenna.", "W", ge=0, le=1e12)
    device_power: Watts = _setting(1.0, "P_i, each device's limit.", "W", gt=0, le=1e12)
    device_area: Box = _setting(
        (0.0, -10.0, 0.0, 20.0, 10.0, 0.0), "Two corners of the box that holds the devices.")

    ris_elements: Whole = _setting(200, "N.", ge=0, le=MAX_ELEMENTS)
    ris_position: Point = _setting((0.0, 0.0, 10.0), "x, y, z in metres.")
    ris_power: Watts = _setting(1.0, "P_A, the active surface's budget.", "W", ge=0, le=1e12)
    ris_power_from_devices: Flag = _setting(
        False, "Equal total power: an active surface's budget comes out of the devices'.")
    ris_noise: Watts = _setting(1e-8, "σ_A², at each amplifier.", "W", ge=0, le=1e12)
    ris_self_interference: Ratio = _setting(
        1e-3, "ν; entries of H have variance ν². `-30 dB` is 0.001.", ge=0, le=1)
    ris_si_model: Annotated[SiModel, _one_of(SiModel)] = _setting(
        "first-order", "What the air does.")
    ris_max_loop_gain: Number = _setting(0.9, "Limit on the spectral radius of ΦH.", gt=0, lt=1)
    ris_max_gain: Ratio | None = _setting(
        None, "Limit on an active element's power gain, such as `30 dB`.", gt=0)
    ris_phase_bits: Whole = _setting(0, "Phase resolution; 0 is continuous.", "bits",
                                     ge=0, le=MAX_PHASE_BITS)

    channel_file: Location | None = _setting(
        None, "A [channel file](files.md) in place of the generated channels.")
    channel_variables: Assignments | None = _setting(
        None, "Its own names, such as `h_d = channel_U`.")
    channel_axes: Assignments | None = _setting(
        None, "Its axes as stored, such as `h_d = devices, draws`.")
    channel_fading: Annotated[Fading, _one_of(Fading)] = _setting(
        "independent", "How generated fading changes between rounds.")
    channel_correlation: Number = _setting(
        0.99, "Between successive rounds, for `gauss-markov`.", ge=0, le=1)
    channel_reference_gain: Ratio = _setting(1e-3, "C_0, the gain at 1 m.", gt=0, le=1)
    channel_direct_exponent: Number = _setting(3.6, "Path-loss exponent of h_d.", ge=0, le=10)
    channel_to_ris_exponent: Number = _setting(2.8, "Path-loss exponent of h_r.", ge=0, le=10)
    channel_from_ris_exponent: Number = _setting(2.2, "Path-loss exponent of G.", ge=0, le=10)
    channel_direct_rician: Ratio = _setting(0.0, "Rician factor of h_d; 0 is Rayleigh.", ge=0)
    channel_to_ris_rician: Ratio = _setting(0.0, "Rician factor of h_r.", ge=0)
    channel_from_ris_rician: Ratio = _setting(10**0.3, "Rician factor of G: 3 dB.", ge=0)
    channel_estimation_error: Ratio = _setting(
        0.0, "Variance of the estimates' error, as a share of the scattered power.", ge=0, lt=1)
    channel_symbols: Annotated[Symbols, _one_of(Symbols)] = _setting(
        "real", "`complex` packs two entries into one channel use.")
    channel_bandwidth: Annotated[float, _parsed(values.hertz)] = _setting(
        1e6, "Channel uses a second, for airtime and energy.", "Hz", gt=0)

    design_iterations: Whole | None = _setting(
        None, "Cap on outer iterations; `none` is 25 for `active-ris` and 100 for the others.",
        ge=1, le=100_000)
    design_solver: Annotated[Solver, _one_of(Solver)] = _setting(
        "tuned", "What solves the subproblems of `active-ris`.")
    design_warm_start: Flag = _setting(
        True, "Start from the last design if the channel's correlation is at least 0.98.")
    design_robust: Flag = _setting(True, "Tell the designer the estimation error's variance.")

    selection_rule: Annotated[Selection, _one_of(Selection)] = _setting("all", "Who transmits.")
    selection_threshold: Ratio = _setting(
        0.3, "`truncated` silences devices below this share of the mean gain.", ge=0)
    selection_penalty: Number = _setting(1.0, "What lost data costs under `greedy`.", ge=0)

    federation_timeout: Seconds = _setting(300.0, "Longest wait for a node's reply.", "s", gt=0)
    federation_start_timeout: Seconds = _setting(
        120.0, "Longest wait for all nodes to connect.", "s", gt=0)
    federation_min_devices: Whole | None = _setting(
        None, "The run stops if fewer answer; `none` is half of them.", ge=1)
    # fmt: on

    def scalars(self) -> dict[str, Scalar]:
        """Every setting by key, in a form that reads back to the same settings."""
        return {
            key: _as_scalar(key, value) for key, value in self.model_dump(by_alias=True).items()
        }


FIELDS = {field.alias or name: field for name, field in Settings.model_fields.items()}


def unit_of(key: str) -> str:
    """A setting's unit, or nothing."""
    extra: Any = FIELDS[key].json_schema_extra or {}
    return extra.get("unit", "")


def with_unit(key: str) -> str:
    """A setting's name for an axis or a column."""
    return f"{key} ({unit_of(key)})" if unit_of(key) else key


def _as_scalar(key: str, value: Any) -> Scalar:
    def short(amount: float) -> str:
        return repr(amount).removesuffix(".0")

    if isinstance(value, tuple):
        return ", ".join(map(short, value))
    if unit_of(key) in ("W", "Hz"):
        return f"{short(value)} {unit_of(key)}"
    return "none" if value is None else value
