"""The MSE as a function of m and φ alone, with b at its optimum. docs/joint-design.md derives it.

The link is in unit scale. A point is the real view of (conj(m), variables of φ): with m
conjugated, each device's gain is holomorphic in it. Names that start with `d_` are derivatives
∂f/∂z, so that df = 2 Re(d_z · dz).
"""

from dataclasses import dataclass

import numpy as np

from airfl.channel.designers.coupling import Exact, FirstOrder, Uncoupled
from airfl.channel.designers.hardware import Hardware
from airfl.channel.designers.lbfgs import Preconditioner, Sample
from airfl.channel.designers.stability import LogLoopGain
from airfl.channel.designers.transceiver import TINY, share_budget
from airfl.channel.link import ComplexArray, Link, RealArray
from airfl.channel.surface import power

_PENALTY = 100.0
# The penalty starts this far below the loop-gain limit, in log ρ, so that it settles at the limit.
_MARGIN = 0.01
# Above this modulus of b_i the preconditioner treats the device as being at full power.
_NEARLY_FULL = 0.8
# Curvature that the Gauss-Newton terms miss, relative to the noise term's.
_DAMPING = 0.3


@dataclass(frozen=True, eq=False)
class Stage:
    """How faithfully one stage of a search models the link.

    Attributes:
        hardware: What φ may be.
        coupled: Whether self-interference is modelled.
        softening: Factor on the noise in the MSE. More noise makes the problem less stiff.
        log_loop_gain: The stand-in that is penalised above the loop-gain limit.
        single: Whether N x N products run in single precision.
        exact_idle: Whether the exact model finds ‖Ψ‖_F² exactly, at N more right-hand sides.
            Otherwise the first-order value stands in, which is enough while the amplifiers' own
            noise is a small part of the budget.
    """

    hardware: Hardware
    coupled: bool = False
    softening: float = 1.0
    log_loop_gain: LogLoopGain | None = None
    single: bool = False
    exact_idle: bool = False


class Objective:
    """log MSE plus the loop-gain penalty, with its gradient and a preconditioner."""

    def __init__(self, link: Link, stage: Stage) -> None:
        self.link, self.stage = link, stage
        self.dtype = np.complex64 if stage.single else np.complex128
        self.paths = np.concatenate([link.direct, link.to_surface])
        self.path_power = power(link.to_surface)
        self.onward_power = power(link.from_surface)
        self.model: type[Uncoupled] = Uncoupled
        self.sources, self.coupling = link.to_surface.T[None], np.zeros((0, 0))
        if stage.coupled and link.self_interference is not None:
            self.model = Exact if link.si_model == "exact" else FirstOrder
            self.coupling = link.self_interference.astype(self.dtype)
            self.coupling_power = power(self.coupling)
            if stage.exact_idle:
                self.sources = np.concatenate([self.sources, np.eye(link.elements)[None]], axis=1)
            self.sources = np.ascontiguousarray(self.sources, self.dtype)

    def __call__(self, points: RealArray) -> Sample:
        link, stage, antennas = self.link, self.stage, self.link.antennas
        filters = points.view(complex)[:, :antennas]
        reflection, pullback = stage.hardware.reflection(points.view(complex)[:, antennas:])
        surface = (_Plain if self.model is Uncoupled else _Coupled)(
            self, filters @ link.from_surface, reflection
        )
        relayed = reflection * surface.outward
        gains = filters @ link.direct + relayed @ link.to_surface
        size = np.abs(gains) + TINY
        filter_power, relayed_power = (
            np.vecdot(filters, filters).real,
            np.vecdot(relayed, relayed).real,
        )

        load = surface.load + surface.total[:, None] * link.to_surface_error
        idle = link.ris_noise * surface.total
        scatter = link.direct_error + link.from_surface_error * load
        doubt = scatter * filter_power[:, None] + link.to_surface_error * relayed_power[:, None]
        stiffness = size**2 + stage.softening * doubt
        moduli, price = share_budget(link.weights * size, stiffness, load, link.ris_power - idle)
        sent, miss = moduli**2, moduli * size - link.weights
        white = stage.softening * (1 + link.from_surface_error * idle + np.vecdot(sent, scatter))
        coloured = stage.softening * (link.ris_noise + sent @ link.to_surface_error)
        noise = white * filter_power + coloured * relayed_power
        mse = np.vecdot(miss, miss) + noise

        # By the envelope theorem b and the budget's price count as constants from here on.
        turn = gains.conj() / size
        d_relayed = (moduli * miss * turn) @ link.to_surface.T + coloured[:, None] * relayed.conj()
        cost = price + stage.softening * link.from_surface_error * filter_power
        d_total = cost * (link.ris_noise + sent @ link.to_surface_error)
        d_onward, d_reflection = surface.backward(d_relayed, cost[:, None] * sent, d_total)
        d_filters = (moduli * miss * turn) @ link.direct.T + d_onward @ link.from_surface.T
        d_filters += white[:, None] * filters.conj()

        value = np.where(idle < link.ris_power, np.log(mse), np.inf)
        excess, d_excess = np.zeros(len(points)), np.zeros_like(reflection)
        if stage.log_loop_gain is not None:
            log_gain, d_excess = stage.log_loop_gain(reflection)
            excess = log_gain - np.log(link.max_loop_gain) + _MARGIN
            value = value + _PENALTY * np.maximum(excess, 0) ** 2
            d_reflection = (
                d_reflection + (2 * _PENALTY * np.maximum(excess, 0) * mse)[:, None] * d_excess
            )

        def gradients(d_filters: ComplexArray, d_reflection: ComplexArray) -> RealArray:
            joined = np.concatenate([d_filters.conj(), pullback(d_reflection.conj())], axis=2)
            return np.ascontiguousarray(joined).view(float)

        def preconditioner() -> Preconditioner:
            """Inverse of a diagonal plus one direction for each device, budget and loop gain."""
            inward = surface.inward[:, : link.devices]
            d_size_filters = link.direct.T + inward @ (reflection[..., None] * link.from_surface.T)
            d_size = gradients(
                turn[..., None] * d_size_filters,
                turn[..., None] * inward * surface.outward[:, None],
            )
            free, softness = moduli < 1, stiffness + price[:, None] * load + TINY
            curvature = np.where(moduli < _NEARLY_FULL, 3 * sent * (1 - size**2 / softness), 1)
            incident = sent @ self.path_power.T + link.ris_noise
            d_power, d_loop = gradients(
                np.zeros((len(points), 2, antennas)),
                np.stack([incident * reflection.conj(), d_excess], axis=1),
            ).swapaxes(0, 1)
            relief = free * load * sent * (2 * size**2 / softness - 1) / size
            d_power = d_power - (relief[:, None] @ d_size)[:, 0]
            give = np.vecdot(free * load * sent, load / softness) + 1e-3 / mse
            rows = np.concatenate(
                [
                    d_size * np.sqrt(curvature)[..., None],
                    (d_power * np.sqrt((price > 0) / give)[:, None])[:, None],
                    (d_loop * np.sqrt(4 * _PENALTY * mse * (excess > -0.02))[:, None])[:, None],
                ],
                axis=1,
            )
            floor = _DAMPING * noise / (np.vecdot(reflection, reflection).real + TINY)
            diagonal = np.concatenate(
                [
                    white[:, None] + coloured[:, None] * (power(reflection) @ self.onward_power.T),
                    coloured[:, None] * power(surface.outward)
                    + cost[:, None] * incident
                    + floor[:, None],
                ],
                axis=1,
            )
            return _woodbury(np.repeat(diagonal, 2, axis=1) + TINY, rows, mse[:, None] / 2)

        gradient = gradients(d_filters[:, None], d_reflection[:, None])[:, 0] * (2 / mse[:, None])
        return Sample(value, gradient, preconditioner)


def _woodbury(diagonal: RealArray, rows: RealArray, scale: RealArray) -> Preconditioner:
    """scale · (diag(diagonal) + rowsᵀ rows)⁻¹, factored on whichever side is smaller."""
    root = diagonal**-0.5
    rows = rows * root[:, None]
    columns = rows.swapaxes(1, 2)
    wide = rows.shape[1] < rows.shape[2]
    gram = rows @ columns if wide else columns @ rows
    gram += np.eye(gram.shape[1]) * (1 + 1e-12 * gram.diagonal(axis1=1, axis2=2)[:, None])
    inverse = np.linalg.inv(gram)

    def apply(vectors: RealArray) -> RealArray:
        scaled = (vectors * root)[..., None]
        solved = scaled - columns @ (inverse @ (rows @ scaled)) if wide else inverse @ scaled
        return solved[..., 0] * root * scale

    return apply


class _Plain:
    """The surface's part of the objective without self-interference, at N·U operations.

    Attributes:
        outward: B(Gᵀ conj(m)), so that φ∘outward is the filter as the incident signal meets it.
        inward: F(h_r,i) in rows.
        load: ‖Ψh_r,i‖².
        total: ‖Ψ‖_F².
    """

    def __init__(
        self, objective: Objective, onward: ComplexArray, reflection: ComplexArray
    ) -> None:
        self.objective, self.reflection = objective, reflection
        self.outward, self.inward = onward, objective.sources
        gain = power(reflection)
        self.load, self.total = gain @ objective.path_power, gain.sum(axis=1)

    def backward(
        self, d_relayed: ComplexArray, d_load: RealArray, d_total: RealArray
    ) -> tuple[ComplexArray, ComplexArray]:
        """Derivatives by Gᵀ conj(m) and by φ, from those by the three results."""
        d_gain = d_load @ self.objective.path_power.T + d_total[:, None]
        return (
            self.reflection * d_relayed,
            self.outward * d_relayed + d_gain * self.reflection.conj(),
        )


class _Coupled:
    """The same with self-interference."""

    def __init__(
        self, objective: Objective, onward: ComplexArray, reflection: ComplexArray
    ) -> None:
        self.objective, self.reflection = objective, reflection
        self.operator = objective.model(reflection.astype(objective.dtype), objective.coupling)
        self.onward = onward[:, None].astype(objective.dtype)
        self.outward = self.operator.outward(self.onward)[:, 0]
        self.inward = self.operator.inward(objective.sources)
        self.output = self.operator.reflection * self.inward
        loads, devices = (
            np.vecdot(self.output, self.output).real.astype(float),
            objective.link.devices,
        )
        self.load = loads[:, :devices]
        if objective.stage.exact_idle:
            self.total = loads[:, devices:].sum(axis=1)
            return
        gain = power(self.operator.reflection[:, 0])
        echo, heard = reflection * objective.coupling.diagonal(), gain @ objective.coupling_power.T
        own = 1 + 2 * echo.real + heard
        self.total = np.vecdot(gain, own)
        self.d_total = reflection.conj() * (own + gain @ objective.coupling_power + echo)

    def backward(
        self, d_relayed: ComplexArray, d_load: RealArray, d_total: RealArray
    ) -> tuple[ComplexArray, ComplexArray]:
        objective, operator = self.objective, self.operator
        if objective.stage.exact_idle:
            d_load = np.concatenate(
                [d_load, np.repeat(d_total[:, None], objective.link.elements, 1)], axis=1
            )
        right = d_relayed[:, None].astype(objective.dtype)
        inward = operator.inward(right)
        left = self.output.conj() * d_load[..., None].astype(self.output.real.dtype)
        d_reflection = operator.derivative(
            self.onward, self.outward[:, None], right, inward
        ).astype(complex)
        d_reflection += operator.derivative(
            left, operator.outward(left), objective.sources, self.inward
        )
        if not objective.stage.exact_idle:
            d_reflection += d_total[:, None] * self.d_total
        return self.reflection * inward[:, 0], d_reflection
