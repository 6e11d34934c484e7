"""`active-ris`: the paper's Algorithm 1, which updates m, b and φ one block at a time."""

from dataclasses import replace

import numpy as np

from airfl.channel.designers.fixed import fit_to_surface
from airfl.channel.designers.hardware import Hardware
from airfl.channel.designers.options import Options
from airfl.channel.designers.passive import no_ris
from airfl.channel.designers.qcqp import Qcqp, gram, solve_kkt
from airfl.channel.designers.repair import first_amplitude, realisable, shrink_into_limits
from airfl.channel.designers.scaling import has_surface, in_unit_scale
from airfl.channel.designers.search import Search
from airfl.channel.designers.transceiver import alternate, best_precoders, best_receiver
from airfl.channel.evaluator import respond
from airfl.channel.link import ComplexArray, Design, Link
from airfl.channel.surface import loop_gain_bound, power

DEFAULT_ITERATIONS = 25

_PENALTY_GROWTH = 1.1
_INNER_STEPS = 150
# φ = φ̃ counts as reached at this relative distance. Asking for less costs time and gains nothing.
_AGREEMENT = 0.03
_STALL = 1e-5
_LOOP_GAIN_PERIOD = 10


def active_ris(link: Link, options: Options) -> Design:
    """Algorithm 1. It plans for the first-order model, whichever is in force, as the paper does."""
    if not (link.ris_power and has_surface(link)):
        return no_ris(link, options)
    return in_unit_scale(_outer_loop, link, options)


def _outer_loop(link: Link, options: Options) -> Design:
    model = replace(
        link,
        si_model="first-order",
        phase_bits=0,
        direct_error=0,
        to_surface_error=0,
        from_surface_error=0,
    )
    if link.self_interference is None:
        model = replace(model, self_interference=np.zeros((link.elements, link.elements)))
    steps = _Steps(model, options)
    reflection, precoders = _first_point(model, options)
    history: list[float] = []
    planned: list[float] = []
    stopped, near_limit = "iteration limit", False
    as_planned = link.si_model == "first-order"
    last = options.iterations or DEFAULT_ITERATIONS
    for iteration in range(last + 1):  # The extra pass fits m and b to the last φ.
        # Far from the limit an occasional look at the loop gain is enough; the result is checked.
        if iteration % _LOOP_GAIN_PERIOD == 0:
            safe = 0.7 * link.max_loop_gain
            near_limit = loop_gain_bound(link, reflection, enough=safe) > safe
        response = respond(model, reflection)
        if near_limit or response.idle_power >= model.ris_power:
            reflection, response = shrink_into_limits(model, reflection)
        receiver = best_receiver(model, response, precoders)
        precoders = steps.precoders(model, response, receiver)
        fitted = alternate(model, response, receiver, steps=1)
        planned.append(fitted.mse)
        if not as_planned:
            fitted = alternate(link, respond(link, reflection), receiver, steps=3)
        if not history or fitted.mse < history[-1]:
            best = (fitted.receiver, reflection)
            history.append(fitted.mse)
        if len(planned) > 5 and np.ptp(planned[-6:]) < _STALL * min(planned[-1], 1 - planned[-1]):
            stopped = "converged"
            break
        if iteration < last:
            reflection = steps.inner_loop(receiver, precoders, reflection, planned[-1])
            reflection = realisable(model, reflection)
    receiver, reflection = best
    reflection, response = shrink_into_limits(link, realisable(link, reflection))
    final = (
        fit_to_surface(link, response, options, receiver)
        if link.phase_bits
        else alternate(link, response, receiver, steps=3)
    )
    history = [mse for mse in history if mse > final.mse] + [final.mse]
    return Design(
        final.receiver, final.precoders, reflection, history=tuple(history), stopped=stopped
    )


def _first_point(link: Link, options: Options) -> tuple[ComplexArray, ComplexArray]:
    """φ and b to begin with. The paper leaves them open; a steered surface beats random phases."""
    start = options.start
    if start is not None and start.reflection is not None and start.reflection.any():
        return realisable(link, start.reflection), start.precoders
    search = Search(link, replace(options, iterations=None), Hardware())
    search.scatter(1, (first_amplitude(link),))
    receiver, reflection = search.current()
    reflection, response = shrink_into_limits(link, reflection)
    return reflection, alternate(link, response, receiver, steps=1).precoders


class _Steps:
    """The chosen solver's steps, and the multipliers and τ that the last inner loop ended on."""

    def __init__(self, link: Link, options: Options) -> None:
        self.link, self.multipliers, self.restart = link, [0.0, 0.0], 0.1
        self.precoders, self.solve = best_precoders, solve_kkt
        if options.solver == "cvxpy":
            from airfl.channel.designers.cvxpy_steps import solve_precoders, solve_qcqp

            self.precoders, self.solve = solve_precoders, solve_qcqp

    def inner_loop(
        self, receiver: ComplexArray, precoders: ComplexArray, reflection: ComplexArray, mse: float
    ) -> ComplexArray:
        """Alternate φ and φ̃ under a growing penalty τ until they agree."""
        problems = Subproblems(self.link, receiver, precoders)
        # At this τ, moving φ by its own length costs as much as there is to gain or to lose.
        unit = max(min(mse, 1 - mse), 1e-12) / power(reflection).sum()
        penalty = self.restart * unit
        twin = reflection
        for _ in range(_INNER_STEPS):
            reflection, self.multipliers[0] = self.solve(
                problems.for_reflection(twin, penalty), self.multipliers[0]
            )
            twin, self.multipliers[1] = self.solve(
                problems.for_twin(reflection, penalty), self.multipliers[1]
            )
            if np.linalg.norm(reflection - twin) <= _AGREEMENT * np.linalg.norm(reflection):
                break
            penalty *= _PENALTY_GROWTH
        # The next τ restarts one step below the size that this loop needed.
        self.restart = max(penalty / unit / _PENALTY_GROWTH, 0.01)
        return reflection


class Subproblems:
    """The paper's QCQPs for φ and for its twin φ̃, with Ψ = (I + Φ̃H)Φ and m and b fixed."""

    def __init__(self, link: Link, receiver: ComplexArray, precoders: ComplexArray) -> None:
        assert link.self_interference is not None
        self.link, self.coupling = link, link.self_interference
        self.onward = receiver.conj() @ link.from_surface
        self.incident = link.to_surface * precoders
        self.wanted = link.weights - receiver.conj() @ link.direct * precoders
        self.covariance = self.incident.conj() @ self.incident.T
        self.covariance.flat[:: link.elements + 1] += link.ris_noise

    def for_reflection(self, twin: ComplexArray, penalty: float) -> Qcqp:
        """A_1, v_1 and B_1."""
        omega = twin[:, None] * self.coupling
        omega.flat[:: len(twin) + 1] += 1
        onward = self.onward @ omega
        rows = self.incident.T * onward
        return Qcqp(
            diagonal=penalty + self.link.ris_noise * power(onward),
            rows=rows,
            target=self.wanted @ rows.conj() + penalty * twin,
            load=gram(omega) * self.covariance,
            shift=np.zeros_like(twin),
            budget=self.link.ris_power,
        )

    def for_twin(self, reflection: ComplexArray, penalty: float) -> Qcqp:
        """A_2, v_2, the diagonal B_2, and q. Each element's noise counts as one more source."""
        noise = np.sqrt(self.link.ris_noise) * reflection
        output = self.incident.T * reflection
        echoes = np.concatenate([output @ self.coupling.T, noise[:, None] * self.coupling.T])
        rows = echoes * self.onward
        wanted = np.concatenate([self.wanted - output @ self.onward, -noise * self.onward])
        devices = len(output)
        return Qcqp(
            diagonal=np.full(len(reflection), penalty),
            rows=rows,
            target=(wanted.conj() @ rows).conj() + penalty * reflection,
            load=power(echoes).sum(axis=0),
            shift=(echoes[:devices].conj() * output).sum(axis=0)
            + echoes[devices:].diagonal().conj() * noise,
            budget=self.link.ris_power - power(output).sum() - power(noise).sum(),
        )
