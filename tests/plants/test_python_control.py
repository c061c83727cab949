"""Ordinary uses of python-control give the right loop, or advice that works when followed."""

import sys
from fractions import Fraction

import control
import numpy as np
import pytest

import wlq

A, B = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])
W = np.array([0.3, -0.1, 0.8, 0.4, 0.2])


def cart(states=("pos", "vel"), inputs=("u", "wind"), order=(0, 1), C=None):
    order = list(order)
    C = np.eye(2) if C is None else C
    model = control.ss(
        A[order][:, order], np.hstack([B, B])[order], C, 0, 0.1, states=states, inputs=inputs
    )
    return wlq.System(model, disturbances=1)


def test_model_of_no_timebase_is_refused_as_ambiguous():
    with pytest.raises(wlq.InputError, match="dt=0 to have it sampled"):
        wlq.System(control.ss(-1, 1, 1, 0, None), dt=0.1)


@pytest.mark.parametrize("default", [None, True, 0.5])
@pytest.mark.parametrize("name", ["ieee39", "cart_pole", "quadrotor", "double_integrator"])
def test_examples_ignore_the_default_timebase(name, default, monkeypatch):
    expected = getattr(wlq.examples, name)().system
    monkeypatch.setitem(control.config.defaults, "control.default_dt", default)
    np.testing.assert_array_equal(getattr(wlq.examples, name)().system.A, expected.A)


def test_stages_without_a_sampling_time_refuse_fractional_times():
    plant = wlq.System.from_matrices(A, B)
    controller = wlq.FiniteHorizonMinimax(plant, 1, 1, W, horizon=30).solve(radius=0.1).controller
    loop = control.interconnect(
        [plant.statespace, controller.iosystem()], inplist=["w[0]"], outlist=["u[0]"]
    )
    with pytest.raises(wlq.InputError, match="Give the plant its dt"):
        control.input_output_response(loop, 0.1 * np.arange(31), 0, [1, 0])


def test_state_named_like_an_input_is_refused_before_it_is_wired():
    plant = cart(["x", "v"], ["u", "v"])
    solution = wlq.AverageCostMinimax(plant, 1, 1, W).solve(radius=0.1)
    for part in (solution.controller, solution.adversary):
        with pytest.raises(wlq.InputError, match="got v for both"):
            part.iosystem()


def test_plants_iosystem_closes_an_output_feedback_loop():
    plant = cart(C=[[1, 0]])
    problem = wlq.OutputFeedbackMinimax(plant, 1, 1, [-1, 1], measurement_covariance=0.01)
    controller = problem.solve(radius=0).controller
    loop = control.interconnect(
        [plant.iosystem(), controller.iosystem()], inplist=["wind"], outlist=["y[0]"]
    )
    ours = control.input_output_response(loop, 0.1 * np.arange(200), 0, [1, 0, 0, 0]).outputs
    theirs = control.feedback(control.ss(A, B, [[1, 0]], 0, 0.1), controller.statespace, sign=1)
    expected = control.initial_response(theirs, 0.1 * np.arange(200), [1, 0, 0, 0]).outputs
    np.testing.assert_allclose(np.ravel(ours), expected, atol=1e-9)
    assert abs(expected[-1]) < 1e-3


@pytest.mark.parametrize("dynamic", [False, True])
def test_controller_is_matched_to_reordered_states_by_name(dynamic):
    ours, theirs = cart(C=[[1, 0]]), cart(["vel", "pos"], order=(1, 0), C=[[0, 1]])
    problem = wlq.AverageCostMinimax(ours, 1, 1, W)
    if dynamic:
        problem = wlq.OutputFeedbackMinimax(ours, 1, 1, W, measurement_covariance=0.01)
    controller = problem.solve(radius=0).controller
    same, swapped = (wlq.AverageCostMinimax(plant, 1, 1, W) for plant in (ours, theirs))
    assert swapped.expected_cost(controller) == pytest.approx(same.expected_cost(controller))
    with pytest.raises(wlq.InputError, match="another order"):
        wlq.simulate(swapped, controller, same.worst_case(controller, radius=0.1).adversary)


def test_names_that_match_in_part_are_refused_only_if_misplaced():
    problem = wlq.AverageCostMinimax(cart(), 1, 1, W)
    with pytest.raises(wlq.InputError, match="only in part"):
        problem.expected_cost(control.ss([], [], [], [[-2, -1]], 0.1, inputs=["vel", "position"]))
    placed = control.ss([], [], [], [[-1, -2]], 0.1, inputs=["position", "vel"])
    assert problem.expected_cost(placed) == problem.expected_cost([[1, 2]])


def test_states_may_have_dots_in_their_names():
    problem = wlq.AverageCostMinimax(cart(["cart.pos", "cart.vel"]), 1, 1, W)
    solution = problem.solve(radius=0.1)
    controller, poles = solution.controller, np.linalg.eigvals(A - B @ solution.controller.K)
    loop = control.interconnect(
        [problem.system.statespace, controller.statespace], inplist=["wind"], outlist=["cart_pos"]
    )
    for closed in (controller.closed_loop(), loop):
        np.testing.assert_allclose(np.sort(closed.poles()), np.sort(poles))
    assert controller.iosystem().input_labels == solution.adversary.iosystem().input_labels[:2]
    assert wlq.simulate(problem, controller, runs=2).response().output_labels[0] == "cart_pos"
    assert wlq.HInfinityComparator(problem).generalized_plant.output_labels[-1] == "cart_vel"


@pytest.mark.parametrize("seed", range(10))
def test_single_precision_weights_are_judged_by_their_own_rounding(seed):
    c = np.random.default_rng(seed).uniform(0.1, 1, (2, 3)).astype("f4")
    single, double = c.T @ c, c.T.astype(float) @ c
    for rows in (1, 2):
        Q = c[:rows, :2].T @ c[:rows, :2]
        expected = control.dlqr(A, B, Q.astype(float), 1)[0]
        np.testing.assert_allclose(wlq.dlqr(A, B, Q, 1)[0], expected, rtol=1e-4)
    K = wlq.dlqr(A, B, single[:2, :2], single[2:, 2:], single[:2, 2:])[0]
    expected = control.dlqr(A, B, double[:2, :2], double[2:, 2:], double[:2, 2:])[0]
    np.testing.assert_allclose(K, expected, rtol=1e-2)


def test_numbers_of_any_type_pass_if_they_are_real():
    sympy = pytest.importorskip("sympy")
    expected = control.dlqr(A, B, np.diag([2**0.5, 1]), 0.5)[0]
    K = wlq.dlqr(A + 0j, B, sympy.diag(sympy.sqrt(2), 1), Fraction(1, 2))[0]
    np.testing.assert_allclose(K, expected)
    with pytest.raises(wlq.InputError, match="Q: expected real numbers"):
        wlq.dlqr(A, B, sympy.diag(sympy.Symbol("q"), 1), 1)


@pytest.mark.parametrize("progress", [False, True])
def test_stderr_need_not_know_whether_it_is_a_terminal(progress, monkeypatch):
    monkeypatch.setattr(sys, "stderr", object())
    problem = wlq.AverageCostMinimax(cart(), 1, 1, W)
    assert wlq.reliability(problem, W, [5.0], trials=1, progress=progress) == [1]


def test_check_against_slycot_shows_which_side_is_off():
    plant = wlq.System.from_matrices(
        [[0.9048, 0.0952], [0, 0.999999]], [[0.0952], [0]], np.diag([0.0316, 1])
    )
    report = wlq.HInfinityComparator(wlq.AverageCostMinimax(plant, [100, 0], 0.01)).check(2e10)
    assert report.wlq_residual < min(1e-12, report.slycot_residual)
    assert "Slycot's residual" in str(report)


def test_advice_for_a_nonlinear_plant_works():
    model = control.nlsys(lambda t, x, u, _: np.sin(x) + u, None, states=["angle"], inputs=1)
    for build in (wlq.System, lambda model: wlq.dlqr(model, 1, 1)):
        with pytest.raises(wlq.InputError, match=r"control.linearize\(sys, x0, u0, copy_names"):
            build(model)
    plant = wlq.System(control.linearize(model, [0], [0], copy_names=True), dt=0.1)
    assert (plant.A[0, 0], plant.state_labels) == (pytest.approx(np.exp(0.1)), ["angle"])


def test_advice_for_integral_action_with_a_mean_works():
    with pytest.warns(UserWarning, match="with_integrators"):
        K = wlq.dlqr(A, B, 1, 1, integral_action=[[1, 0]], radius=0, samples=W + 5)[0]
    plant = wlq.System.from_matrices(A, B).with_integrators([[1, 0]])
    controller = wlq.AverageCostMinimax(plant, 1, 1, W + 5).solve(radius=0).controller
    np.testing.assert_allclose(controller.K, K)
    np.testing.assert_allclose(K, control.dlqr(A, B, np.eye(3), 1, integral_action=np.eye(1, 2))[0])


def test_advice_for_a_controller_with_the_usual_negative_feedback_works():
    plant = wlq.System.from_matrices(0.9, 0.1, C=1, dt=0.1)
    problem = wlq.OutputFeedbackMinimax(plant, 1, 1, W, measurement_covariance=0.01)
    pi = control.ss(1, 0.1, 1, 2, 0.1)
    with pytest.raises(wlq.InputError, match="pass -controller"):
        problem.worst_case(pi, radius=0.1)
    assert "pass -controller" in str(wlq.compare(problem, radius=0.1, controllers={"PI": pi}))
    assert problem.worst_case(-pi, radius=0.1).guaranteed_cost < np.inf


def test_memory_limit_counts_a_controllers_state_and_the_covariance(monkeypatch):
    monkeypatch.setenv("WLQ_MEMORY_LIMIT_GIB", "0.25")
    problem = wlq.AverageCostMinimax(wlq.System.from_matrices(0.5, 1), 1, 1, W)
    large = control.ss(0.5 * np.eye(100), np.ones((100, 1)), np.zeros((1, 100)), 0, True)
    with pytest.raises(wlq.InputError, match="past the limit"):
        wlq.simulate(problem, large, runs=1_500_000, steps=2)
    wide = wlq.System.from_matrices(0.5, 1, np.ones((1, 25_000)))
    with pytest.raises(wlq.InputError, match="25000 disturbances"):
        wlq.AverageCostMinimax(wide, 1, 1, np.zeros((2, 25_000)))


def test_running_out_of_memory_below_the_limit_is_explained():
    def greedy(*_):
        raise MemoryError

    with pytest.raises(wlq.InputError, match="ran out of memory"):
        wlq.simulate(wlq.examples.double_integrator(), np.zeros((1, 2)), greedy)


def test_a_transfer_function_of_many_slow_poles_keeps_its_gain():
    poles = np.array([1e-3, 2e-3, 1e-3, 1e-4, 1e-2, 1e-3])
    plant = wlq.System(control.tf([1e-18], np.poly(-poles)), dt=1000)
    gain = plant.C @ np.linalg.solve(np.eye(6) - plant.A, plant.B)
    assert gain.item() == pytest.approx(1e-18 / poles.prod(), rel=1e-6)


def test_a_subclass_of_system_is_built_as_itself():
    class Rig(wlq.System):
        pass

    assert type(Rig.from_matrices(0.5, 1.0, delay=1)) is Rig
