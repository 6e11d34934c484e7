from dataclasses import replace

import numpy as np
import pytest

from airfl.channel import Design, FadingChannels, Link, LinkWarning, Scenario, design_link, evaluate
from airfl.channel.designers.bound import lower_bound
from airfl.channel.designers.hardware import Hardware
from airfl.channel.designers.objective import Objective, Stage
from airfl.channel.designers.stability import probed_loop_gain, typical_loop_gain
from airfl.channel.designers.transceiver import best_precoders
from airfl.channel.evaluator import respond
from tests.links import MODELS, assert_allowed, gaussian, small_link

pytestmark = pytest.mark.filterwarnings("ignore::airfl.channel.LinkWarning")

HARDWARE = {
    "free": Hardware(),
    "capped": Hardware(cap=0.4),
    "unit modulus": Hardware(modulus=0.3),
    "some phases fixed": Hardware(cap=0.5, phases=np.array([1, 1j, 0, 0, -1, 0])),
}


def unit_link(rng, model, budget, doubt=0.0):
    return Link(
        direct=0.2 * gaussian(rng, 2, 3),
        to_surface=gaussian(rng, 6, 3),
        from_surface=gaussian(rng, 2, 6),
        self_interference=0.4 * gaussian(rng, 6, 6),
        weights=[0.3, 0.5, 0.8],
        ris_power=budget,
        ris_noise=0.02,
        server_noise=1.0,
        si_model=model,
        max_loop_gain=0.1,
        direct_error=doubt,
        to_surface_error=doubt,
        from_surface_error=doubt,
    )


@pytest.mark.parametrize("doubt", [0, 0.05])
@pytest.mark.parametrize("budget", [0.3, 100])
@pytest.mark.parametrize("hardware", HARDWARE)
@pytest.mark.parametrize("model", ["uncoupled", *MODELS])
def test_the_gradient_matches_finite_differences(model, hardware, budget, doubt, rng):
    link = unit_link(rng, model.replace("uncoupled", "exact"), budget, doubt)
    stand_in = typical_loop_gain(link.self_interference) if doubt else None
    stage = Stage(HARDWARE[hardware], model != "uncoupled", 2.0, stand_in, False, model == "exact")
    objective, point = Objective(link, stage), 0.25 * rng.standard_normal((1, 16))
    steps = 1e-6 * np.eye(16)
    numeric = (objective(point + steps).value - objective(point - steps).value) / 2e-6
    assert objective(point).gradient[0] == pytest.approx(numeric, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("model", MODELS)
def test_the_objective_is_the_evaluators_mse_at_the_best_precoders(model, rng):
    link, m, phi = unit_link(rng, model, 0.3, 0.05), gaussian(rng, 2), 0.3 * gaussian(rng, 6)
    stage = Stage(Hardware(), coupled=True, exact_idle=model == "exact")
    value = Objective(link, stage)(np.r_[m.conj(), phi][None].view(float)).value[0]
    design = Design(m, best_precoders(link, respond(link, phi), m), phi)
    assert np.exp(value) == pytest.approx(evaluate(link, design).mse, rel=1e-10)


def test_the_loop_gains_stand_in_has_the_right_slope(rng):
    coupling, phi, step = gaussian(rng, 20, 20), gaussian(rng, 20), 1e-3 * gaussian(rng, 20)
    radius = abs(np.linalg.eigvals(phi[:, None] * coupling)).max()
    values, slopes = probed_loop_gain(coupling, phi, radius, rng)(
        np.array([phi, phi + step, phi - step])
    )
    assert values[0] == pytest.approx(np.log(radius), abs=1e-5)
    assert values[1] - values[2] == pytest.approx(4 * (slopes[0] @ step).real, rel=0.01)


@pytest.mark.parametrize("model", MODELS)
def test_one_device_and_one_element_reach_the_relays_optimum(model):
    """An amplify-and-forward relay's SNR is γ1 γ2 / (γ1 + γ2 + 1), whatever Ψ is made of."""
    link = Link(
        direct=[[0]],
        to_surface=[[2e-3j]],
        from_surface=[[1e-3]],
        self_interference=[[2e-4]],
        weights=2,
        si_model=model,
    )
    first, second = 400, 100
    expected = 4 / (1 + first * second / (first + second + 1))
    assert design_link(link).mse == pytest.approx(expected, rel=1e-3)


def test_with_a_direct_path_one_element_amplifies_only_as_much_as_helps():
    """The two paths' SNRs add, at the amplitude σ_E² |h_r| / (σ_A² |h_d| |G|) = 200."""
    link = Link(direct=[[1e-3]], to_surface=[[2e-4j]], from_surface=[[-1e-3]])
    result = design_link(link)
    assert result.mse == pytest.approx(1 / (1 + 100 + 4), rel=1e-4)
    assert abs(result.design.reflection[0]) == pytest.approx(200, rel=0.1)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "changes", [{}, {"ris_power": 1.3e-7}, {"ris_noise": 1e-2}, {"devices": 12, "antennas": 1}]
)
def test_it_lies_between_the_bound_and_every_other_design(changes, model):
    link = small_link(1, si_model=model, **changes)
    joint = design_link(link).mse
    assert lower_bound(link) <= joint <= design_link(link, "no-ris").mse
    assert joint <= 1.01 * design_link(link, "active-ris").mse


def test_the_bound_is_tight_where_only_the_amplifiers_noise_matters():
    link = Link(direct=[[0]], to_surface=[[1e-3]], from_surface=[[1.0]])
    assert lower_bound(link) == pytest.approx(1 / 101, rel=1e-3)


@pytest.mark.parametrize("model", MODELS)
def test_a_binding_loop_gain_limit_is_used_but_not_passed(model):
    link = small_link(device_power=1e-3, elements=40, si_model=model, max_loop_gain=0.5)
    result = design_link(link)
    assert_allowed(link, result)
    assert result.loop_gain > 0.47 and result.ris_power < link.ris_power


def test_designing_for_the_exact_model_pays_and_the_other_way_warns():
    link = small_link(elements=64, devices=8, self_interference=5e-3)
    with pytest.warns(LinkWarning, match="leans on the first-order"):
        approximate = design_link(link)
    exact = replace(link, si_model="exact")
    assert design_link(exact).mse < evaluate(exact, approximate.design).mse / 3


@pytest.mark.parametrize(("antennas", "seed"), [(4, 3), (2, 2), (3, 0), (4, 1)])
def test_a_nearly_powerless_surface_is_never_worse_than_none(antennas, seed):
    scenario = Scenario(antennas=antennas, elements=8, ris_power=1e-9, server_noise=1e-10)
    link = FadingChannels(scenario, seed).link(1)
    assert design_link(link).mse <= design_link(link, "no-ris").mse * (1 + 1e-9)
