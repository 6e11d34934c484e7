"""From settings to a task and a strategy. Every check that can come before the run is here."""

import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from airfl.channel.errors import InputError
from airfl.channel.radio import Radio
from airfl.client.plugins import describe
from airfl.learning.datasets import load_dataset
from airfl.learning.errors import TaskError
from airfl.learning.partitions import partition
from airfl.learning.task import Task
from airfl.server.logs import logger
from airfl.server.radios import build_radio
from airfl.server.settings import Settings

if TYPE_CHECKING:
    from flwr.serverapp.strategy import Strategy


@dataclass(frozen=True, eq=False)
class Setup:
    """Settings that have passed every check, with a channel file's sizes filled in."""

    settings: Settings
    task: Task
    radio: Radio
    plugin: Any

    def strategy(self) -> "Strategy":
        """A new strategy. A plug-in that extends AirComp is made just as AirComp is."""
        from flwr.serverapp.strategy import Strategy

        from airfl.strategies.aircomp import AirComp
        from airfl.strategies.optimizers import make_optimizer, refuse_if_impossible

        settings, kind = self.settings, self.plugin or AirComp
        if not issubclass(kind if isinstance(kind, type) else type(kind), Strategy):
            raise InputError(f"{settings.strategy} must extend flwr.serverapp.strategy.Strategy.")
        options: dict[str, Any] = {}
        if isinstance(kind, type) and issubclass(kind, AirComp):
            rate, momentum = settings.training_server_learning_rate, settings.training_momentum
            optimizer = make_optimizer(settings.training_optimizer, rate, momentum)
            options = {
                "radio": self.radio,
                "optimizer": optimizer,
                "min_train_nodes": 1,
                "min_available_nodes": 1,
            }
        elif settings.training_optimizer != "fedavg":
            raise InputError(
                f"{settings.strategy} updates the model itself; leave training.optimizer unset."
            )
        try:
            strategy = kind(**options) if isinstance(kind, type) else copy.deepcopy(kind)
        except Exception as error:
            raise InputError(f"{settings.strategy} cannot be made: {describe(error)}") from None
        refuse_if_impossible(strategy)
        if isinstance(strategy, AirComp):
            strategy.learning_rate = settings.training_learning_rate
        else:
            logger.warning(
                "%s does not extend AirComp, so it gets each update without error.",
                settings.strategy,
            )
        return strategy


def prepare(settings: Settings) -> Setup:
    """Check the settings against each other and against the files that they name.

    It imports torch and Flower only if the settings need them checked, so bad input is told fast.
    """
    settings, radio, plugin = build_radio(settings)
    if (minimum := settings.federation_min_devices or 0) > settings.devices:
        raise InputError(
            f"federation.min-devices = {minimum} exceeds the {settings.devices} devices."
        )
    if settings.training_server_learning_rate and settings.training_optimizer == "fedavg":
        raise InputError(
            "fedavg has no training.server-learning-rate. Choose another training.optimizer."
        )
    if isinstance(radio.channels, list) and 1 < len(radio.channels) < settings.rounds:
        logger.warning("The channel file's %d draws repeat over the rounds.", len(radio.channels))
    task = Task(
        data=settings.data_name,
        data_dir=settings.data_dir,
        devices=settings.devices,
        seed=settings.seed,
        split=settings.data_split,
        shards_per_device=settings.data_shards_per_device,
        concentration=settings.data_concentration,
        size_spread=settings.data_size_spread,
        standardise=settings.data_standardise,
        model=settings.model_name,
        learning_rate=settings.training_learning_rate,
        batch_size=settings.training_batch_size,
        local_steps=settings.training_local_steps,
        l2=settings.training_l2,
        torch_device=settings.training_torch_device,
    )
    try:
        partition(load_dataset(task.data, task.data_dir).train_labels, task)
    except TaskError as error:
        raise InputError(str(error)) from None
    setup = Setup(settings, task, radio, plugin)
    if plugin is not None:
        setup.strategy()
    if task.model not in ("linear", "mlp") or task.torch_device != "cpu":
        from airfl.client.trainers import trainer_for

        trainer_for(task, fresh=True)
    return setup
