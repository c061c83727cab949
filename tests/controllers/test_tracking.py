import control
import numpy as np
import pytest

import wlq
from tests.helpers import cart, mast, sampled, swell

STEPS = 600


def room(C=None):
    return sampled([[-0.5, 0.3], [0.05, -0.06]], [[0.5, 0.2], [0, 0.01]], 1.0, C)


def run(plant, controller, xd, ud, push):
    """Return the plant's outputs and controls from rest, by python-control."""
    law = controller.iosystem(tracking=True)
    names = law.input_labels[: len(xd) + len(ud)] + plant.disturbance_labels
    outputs = plant.output_labels + plant.control_labels
    loop = control.interconnect([plant.iosystem(), law], inputs=names, outputs=outputs)
    inputs = np.outer([*xd, *ud, push], np.ones(STEPS))
    return control.input_output_response(loop, plant.dt * np.arange(STEPS), inputs).outputs


@pytest.mark.parametrize("kind", ["static", "memory", "output", "output with memory"])
@pytest.mark.slow
def test_integrators_hold_a_set_point_against_a_push_never_seen(kind):
    plant = room([[1, 0]] if "output" in kind else None)
    xd, ud = plant.equilibrium({"x[0]": 21.0})
    options = {"memory": 2 if "memory" in kind else 0}
    larger = plant.with_integrators([[1, 0]])
    if "output" in kind:
        options["measurement_covariance"] = 0.01
        problem = wlq.OutputFeedbackMinimax(larger, [1, 0, 0.1], 1, swell(300), **options)
        controller = problem.solve(radius=0.05, max_iterations=5).controller
    else:
        problem = wlq.AverageCostMinimax(larger, [1, 0, 0.1], 1, swell(300), **options)
        controller = problem.solve(radius=0.05).controller
    assert run(plant, controller, xd, ud, 5.0)[0, -1] == pytest.approx(21.0, abs=1e-6)


def test_it_is_python_controls_own_controller():
    plant, C = room(), np.array([[1.0, 0.0]])
    bare = control.ss(plant.A, plant.B, np.eye(2), 0, 1.0)
    K = control.dlqr(bare, np.eye(3), 1, integral_action=C)[0]
    ours = wlq.AverageCostMinimax(plant.with_integrators(C), 1, 1).solve(radius=0).controller
    theirs = control.create_statefbk_iosystem(bare, K, integral_action=C)[0]
    inputs = np.random.default_rng(0).normal(size=(5, 20))
    found, expected = (
        control.input_output_response(law, np.arange(20.0), inputs).outputs
        for law in (ours.iosystem(tracking=True), theirs)
    )
    assert found == pytest.approx(expected)


@pytest.mark.slow
def test_a_memory_does_not_take_a_set_point_for_a_disturbance():
    plant, log = mast(), np.append(swell(200), -swell(200))
    controller = wlq.AverageCostMinimax(plant, 1, 0.1, log, memory=2).solve(radius=0).controller
    lqr = wlq.Controller(plant, control.dlqr(plant.A, plant.B, np.eye(3), 0.1)[0])
    xd, ud = plant.equilibrium({"x[0]": 1000.0})
    assert run(plant, controller, xd, ud, 0) == pytest.approx(run(plant, lqr, xd, ud, 0), abs=0.1)


def test_equilibrium():
    xd, ud = room([[1, 0]]).equilibrium(6.0)
    assert [*xd, *ud] == pytest.approx([6, 5, 3])
    with pytest.raises(wlq.InputError, match="no constant control holds"):
        cart().equilibrium([1.0, 1.0])


def test_transfer_functions_as_plant_and_controller():
    G, C = control.tf([1, 2], [1, 1]), control.tf([-0.3, 0.1], [1, -0.5], 0.1)
    plant = wlq.System(G, Xi=[[1.0]], dt=0.1)
    assert plant.D == [[1]]
    problem = wlq.OutputFeedbackMinimax(plant, 1, 1, [-1, 1], measurement_covariance=0.01)
    expected = control.feedback(control.c2d(G, 0.1), C, sign=1).poles()
    assert np.sort(problem.worst_case(C, radius=0.1).poles) == pytest.approx(np.sort(expected))


def test_feedthrough_from_the_control_costs_nothing():
    plain = cart([[1, 0]])
    model = control.ss(plain.A, plain.B, plain.C, 0.4, 0.1)
    ours, theirs = (
        wlq.OutputFeedbackMinimax(plant, 1, 1, [-1, 1], measurement_covariance=0.01).solve(radius=0)
        for plant in (wlq.System(model), plain)
    )
    assert ours.guaranteed_cost == pytest.approx(theirs.guaranteed_cost, rel=1e-9)
    poles = control.feedback(model, ours.controller.statespace, sign=1).poles()
    assert np.sort(poles) == pytest.approx(np.sort(theirs.poles))
