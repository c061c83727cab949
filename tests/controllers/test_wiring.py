import control
import numpy as np
import pytest

import wlq
from tests.helpers import random_problem


def run(parts, inputs, outputs, signal, x0):
    loop = control.interconnect(parts, inplist=inputs, outlist=outputs)
    times = 0.1 * np.arange(signal.shape[1])
    return control.input_output_response(loop, times, signal, x0, squeeze=False).outputs


def test_time_varying_saddle_point_through_interconnect_equals_a_plain_loop():
    rng = np.random.default_rng(0)
    problem = wlq.examples.double_integrator(100, rng.normal(size=(100, 3, 2)))
    plant, solution = problem.system, problem.solve(radius=0.3)
    picks = rng.integers(3, size=100)
    nominal = np.vstack([problem.samples[range(100), picks], [0, 0]]).T
    K, offset = solution.controller.K, solution.controller.offset

    for attack in (False, True):
        xs = [problem.x0]
        for t, pick in enumerate(picks):
            u = offset[t] - K[t] @ xs[-1]
            w = solution.adversary.atoms(xs[-1], u, t)[pick] if attack else nominal[:, t]
            xs.append(plant.A @ xs[-1] + plant.B @ u + plant.Xi @ w)
        parts = [plant.statespace, solution.controller.iosystem()]
        parts += [solution.adversary.iosystem()] * attack
        inputs = ["nominal_" * attack + name for name in plant.disturbance_labels]
        states = run(parts, inputs, plant.state_labels, nominal, problem.x0)
        np.testing.assert_allclose(states, np.transpose(xs), atol=1e-9)


def test_dynamic_controller_wires_to_the_outputs_and_steps_alike():
    problem = random_problem(0, outputs=1)
    plant, controller = problem.system, problem.solve(radius=0.1, max_iterations=3).controller
    w = np.random.default_rng(0).normal(size=(1, 30))
    x, state, ys = np.zeros(2), None, []
    for w_t in w.T:
        ys.append(plant.C @ x)
        u, state = controller.step(state, ys[-1])
        x = plant.A @ x + plant.B @ u + plant.Xi @ w_t
    model = control.ss(plant.A, plant.statespace.B, plant.C, 0, 0.1, inputs=["u[0]", "w[0]"])
    outputs = run([model, controller.iosystem()], ["w[0]"], ["y[0]"], w, 0)
    np.testing.assert_allclose(outputs, np.transpose(ys), atol=1e-9)
    closed = control.feedback(model[:, 0], controller.statespace, sign=1)
    np.testing.assert_allclose(
        np.poly(controller.closed_loop().poles()), np.poly(closed.poles()), atol=1e-9
    )


@pytest.mark.slow
def test_closed_loop_works_with_python_controls_tools():
    problem = wlq.examples.double_integrator(None)
    plant, controller = problem.system, problem.solve(radius=0.3).controller
    loop, matrix = controller.closed_loop(), plant.A - plant.B @ controller.K
    assert loop.output_labels == ["position", "velocity", "force"]
    np.testing.assert_allclose(np.poly(control.poles(loop)), np.poly(matrix))
    rest = np.linalg.solve(np.eye(2) - matrix, plant.Xi)
    final = control.step_response(loop, 60).outputs[:, :, -1]
    np.testing.assert_allclose(final, np.vstack([rest, -controller.K @ rest]), atol=1e-6)
    assert control.bode_plot(loop).axes.shape == (6, 2)


def test_one_stage_of_a_time_varying_law():
    problem = random_problem(1, 6)
    solution, x, u = problem.solve(radius=0.3), problem.x0, np.ones(2)
    np.testing.assert_allclose(solution.controller.at(5)(x), solution.controller(x, 5))
    atoms, stage = solution.adversary.atoms(x, u, 5), solution.adversary.at(5)
    linear = stage.statespace.D @ np.concatenate([x, u, problem.samples[1] - problem.samples[0]])
    np.testing.assert_allclose(linear, atoms[1] - stage.atoms(0 * x, 0 * u)[0])
    assert np.isclose(atoms, solution.adversary.sample(x, u, 5, seed=0)).all(axis=1).any()
    for misuse in (
        lambda: solution.controller(x, 6),
        lambda: solution.controller(x, -1),
        solution.controller.closed_loop,
    ):
        with pytest.raises(wlq.InputError):
            misuse()
