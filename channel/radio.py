"""One round on the air: draw the channel, choose who sends, design the link, count the cost."""

import time
import warnings
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import get_args

import numpy as np

from airfl.channel.aircomp import Update, coherent_power
from airfl.channel.choices import ERROR_FREE, SCHEMES, Selection, Symbols
from airfl.channel.designers import Result, design_quietly, warn_of_doubts
from airfl.channel.designers.options import Designer, Options
from airfl.channel.errors import InputError, LinkWarning, RunError, listed, suggestion
from airfl.channel.estimation import Moments, estimate, moments_of
from airfl.channel.evaluator import Reception, receive, respond
from airfl.channel.link import ComplexArray, Design, Link, RealArray
from airfl.channel.scenario import FadingChannels, Scenario
from airfl.channel.selection import select_greedily, truncate
from airfl.channel.streams import stream
from airfl.channel.surface import power
from airfl.channel.threads import one_thread

_BITS_PER_ENTRY = 32
# Measured: from this correlation up, a warm start costs no designer more than a few percent.
_WARM_CORRELATION = 0.98
_SURPRISING_POWER = 1.5


@dataclass(frozen=True, eq=False)
class Plan:
    """How one round is sent, as the true channel will treat it.

    Attributes:
        sending: Mask of the devices that transmit.
        reception: Their gains and the noise.
        uses: Channel uses for each entry of the gradient.
        device_power: The devices' total power in watts, averaged over those uses.
        design: For weights of unit norm, with b_i = 0 for silent devices; None without a designer.
        mse: The paper's MSE(ŝ, s) for weights of unit norm.
        amplified: Ψh_r,i b_i for each device that transmits; None without an active surface.
    """

    sending: np.ndarray
    reception: Reception
    uses: float = 0.0
    device_power: float = 0.0
    design: Design | None = None
    mse: float = 0.0
    loop_gain: float = 0.0
    seconds: float = 0.0
    amplified: ComplexArray | None = None

    def metered_ris_power(self, updates: Sequence[Update], symbols: Symbols) -> float:
        """The surface's output in watts for these symbols. The design assumes independent ones."""
        designed = self.reception.ris_power
        if self.amplified is None:
            return designed
        sent = list(compress(updates, self.sending))
        metered = max(0.0, designed + coherent_power(sent, self.amplified, symbols))
        if metered > _SURPRISING_POWER * designed:
            warnings.warn(
                f"Correlated gradients add up coherently in the RIS: it puts out {metered:.3g} W, "
                f"where the paper's model of independent devices counts {designed:.3g} W. "
                f"See ris_power_measured_w.",
                LinkWarning,
                stacklevel=2,
            )
        return metered

    def metrics(self) -> dict[str, float]:
        """The link's own columns of a run's metrics."""
        return {
            "link_mse": self.mse,
            "ris_power_w": self.reception.ris_power,
            "loop_gain": self.loop_gain,
            "design_seconds": self.seconds,
        }


@dataclass(frozen=True, eq=False)
class Radio:
    """Everything between the devices' antennas and the server's. docs/settings.md has the details.

    Attributes:
        scheme: A built-in designer's name, a designer function, "ideal" or "digital".
        channels: A scenario to draw from, or links that are used in turn, one a round.
        seed: Seed of the channels, the noise and the designer's starts.
        options: The designer's effort and solver.
        warm_start: Start from the last design when the channel is static or changes slowly.
        selection: Who transmits, with the `threshold` of "truncated" and the `penalty` of "greedy".
        symbols: "complex" packs two gradient entries into one channel use.
        bandwidth: Channel uses per second.
        estimation_error: Variance of the estimates' error, as a share of the scattered power.
        robust: Whether the designer is told that variance.
        power_from_devices: Whether an active surface's budget comes out of the devices' budgets.
    """

    scheme: str | Designer = "active-ris-joint"
    channels: Scenario | Sequence[Link] = field(default_factory=Scenario)
    _: KW_ONLY
    seed: int = 0
    options: Options = field(default_factory=Options)
    warm_start: bool = True
    selection: Selection = "all"
    threshold: float = 0.3
    penalty: float = 1.0
    symbols: Symbols = "real"
    bandwidth: float = 1e6
    estimation_error: float = 0.0
    robust: bool = True
    power_from_devices: bool = False

    def __post_init__(self) -> None:
        for value, known in (
            (self.scheme, SCHEMES),
            (self.selection, get_args(Selection)),
            (self.symbols, get_args(Symbols)),
        ):
            if isinstance(value, str) and value not in known:
                raise InputError(f'The radio knows no "{value}". {suggestion(value, known)}')
        if not 0 <= self.estimation_error < 1:
            raise InputError(f"estimation_error must lie in [0, 1), not {self.estimation_error}.")

    def with_room_for(self, devices: int) -> "Radio":
        """This radio, or one whose scenario has grown to that many devices."""
        if isinstance(self.channels, Scenario):
            grown = replace(self.channels, devices=devices)
            return self if devices <= self.channels.devices else replace(self, channels=grown)
        if devices > self.channels[0].devices:
            raise RunError(
                f"{devices} devices take part; the channels hold {self.channels[0].devices}."
            )
        return self

    @cached_property
    def _fading(self) -> FadingChannels:
        assert isinstance(self.channels, Scenario)
        return FadingChannels(self.channels, self.seed)

    @cached_property
    def _moments(self) -> list[Moments]:
        if isinstance(self.channels, Scenario):
            return self._fading.moments
        return moments_of(self.channels)

    def link(self, round_number: int) -> Link:
        """The true channels of a round, counted from 1."""
        if isinstance(self.channels, Scenario):
            return self._fading.link(round_number)
        return self.channels[(round_number - 1) % len(self.channels)]

    def plan(
        self,
        round_number: int,
        devices: np.ndarray,
        samples: RealArray,
        weights: RealArray,
        previous: Design | None = None,
    ) -> Plan:
        """Design a round from the channel and each device's K_i and w_i = K_i δ_i alone.

        Args:
            devices: Indices of the devices that are present.
            previous: The last round's design for the same devices.
        """
        # Only the weights' proportions matter to a design, and gradients may be of any size.
        scale = float(np.linalg.norm(weights)) or 1.0
        plan = self._plan(round_number, devices, samples, weights / scale, previous)
        if self.scheme in ERROR_FREE:
            return replace(plan, reception=Reception(weights[plan.sending] + 0j, 0.0, 0.0))
        unit = plan.reception
        return replace(
            plan, reception=Reception(scale * unit.gains, scale**2 * unit.noise, unit.ris_power)
        )

    def _plan(
        self,
        round_number: int,
        devices: np.ndarray,
        samples: RealArray,
        weights: RealArray,
        previous: Design | None,
    ) -> Plan:
        if self.scheme == "ideal" and self.selection == "all":
            return Plan(np.ones(len(devices), bool), Reception(weights + 0j, 0.0, 0.0))
        with one_thread():
            truth = known = self.link(round_number)
            if self.estimation_error:
                rng = stream(self.seed, "estimation", round_number)
                known = estimate(truth, self._moments, self.estimation_error, self.robust, rng)
            truth, known = (
                replace(link.of_devices(devices), weights=weights) for link in (truth, known)
            )
            if self.scheme in ERROR_FREE:
                return self._error_free(truth, known, devices)
            seed = int(stream(self.seed, "starts", round_number).integers(2**32))
            options = replace(
                self.options, seed=seed, start=previous if self._is_steady() else None
            )
            return self._analogue(truth, known, devices, samples, options)

    def _is_steady(self) -> bool:
        if isinstance(self.channels, Scenario):
            return self.warm_start and self.channels.correlation >= _WARM_CORRELATION
        return self.warm_start and len(self.channels) == 1

    def _error_free(self, truth: Link, known: Link, names: np.ndarray) -> Plan:
        """The ideal channel, or one device after another at the Shannon rate of its direct link."""
        sending = np.ones(truth.devices, bool)
        if self.selection == "truncated":
            sending = truncate(known, None, self.threshold)
        if self.scheme == "ideal":
            return Plan(sending, Reception(truth.weights[sending] + 0j, 0.0, 0.0))
        snr = truth.device_power * power(truth.direct).sum(axis=0) / max(truth.server_noise, 1e-200)
        if not snr[sending].any():
            raise RunError("Digital upload uses the direct links, and no device has one.")
        if len(lost := names[sending & (snr == 0)]):
            message = f"No direct link carries the upload of {listed('device', lost)}."
            warnings.warn(message, LinkWarning, stacklevel=2)
        sending = sending & (snr > 0)
        uses = _BITS_PER_ENTRY * np.log(2) / np.log1p(snr[sending])
        mean_power = np.average(truth.device_power[sending], weights=uses)
        reception = Reception(truth.weights[sending] + 0j, 0.0, 0.0)
        return Plan(sending, reception, float(uses.sum()), float(mean_power))

    def _analogue(
        self, truth: Link, known: Link, names: np.ndarray, samples: RealArray, options: Options
    ) -> Plan:
        began = time.perf_counter()
        results: dict[bytes, Result] = {}

        def design_for(chosen: np.ndarray) -> Result:
            if (key := chosen.tobytes()) not in results:
                start = options.start and replace(
                    options.start, precoders=options.start.precoders[chosen]
                )
                results[key] = self._design(known, chosen, replace(options, start=start))
            return results[key]

        sending = np.ones(truth.devices, bool)
        if self.selection == "truncated":
            sending = truncate(known, design_for, self.threshold)
        elif self.selection == "greedy":
            sending = select_greedily(known, samples, design_for, self.penalty)
        result, part = design_for(sending), truth.of_devices(sending)
        seconds = time.perf_counter() - began
        warn_of_doubts(known.of_devices(sending), result, names[sending])
        design = result.design
        response = respond(part, design.reflection, design.passive)
        reception = receive(part, response, design.receiver, design.precoders)
        precoders = np.zeros(truth.devices, complex)
        precoders[sending] = design.precoders
        return Plan(
            sending=sending,
            reception=reception,
            uses=1.0 if self.symbols == "real" else 0.5,
            device_power=float(power(precoders).sum()),
            design=replace(design, precoders=precoders),
            mse=reception.mse(part.weights) / (float(power(part.weights).sum()) or 1.0),
            loop_gain=result.loop_gain,
            seconds=seconds,
            amplified=response.output * design.precoders if reception.ris_power else None,
        )

    def _design(self, link: Link, chosen: np.ndarray, options: Options) -> Result:
        part = link.of_devices(chosen)
        if not self.power_from_devices:
            return design_quietly(part, self.scheme, options)
        left = max(0.0, 1 - link.ris_power / (link.device_power.sum() or 1.0))
        result = design_quietly(
            replace(part, device_power=left * part.device_power), self.scheme, options
        )
        if result.ris_power:
            return result
        # A design that amplifies nothing leaves the devices their whole budgets.
        return design_quietly(replace(part, ris_power=0.0), self.scheme, options)
