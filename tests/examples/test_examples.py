import numpy as np
import pytest
import scipy.integrate

import wlq


def test_grid_has_its_published_figures():
    grid = wlq.examples.ieee39()
    solution = grid.solve(radius=0.5)
    assert grid.critical_penalty == pytest.approx(1.28196, abs=1e-5)
    assert solution.penalty == pytest.approx(1.34914, rel=2e-3)
    assert solution.guaranteed_cost == pytest.approx(0.52870, rel=2e-3)


def test_grids_angles_drift_and_its_frequencies_do_not():
    with pytest.warns(wlq.DriftWarning, match="in delta1, delta2,"):
        solution = wlq.examples.ieee39(None).solve(radius=0.5)
    assert np.isnan(solution.mean_state).tolist() == [True, False] * 10


def test_cart_pole_follows_the_nonlinear_mechanics_near_upright():
    force, push, tip_push, x0 = 1e-4, 2e-4, -1e-4, 1e-4 * np.array([1, 2, 3, -1])

    def motion(_, x):
        sin, cos = np.sin(x[2]), np.cos(x[2])
        inertia = [[1.1, 0.05 * cos], [0.05 * cos, 0.025]]
        loads = [
            force + push + tip_push + 0.05 * sin * x[3] ** 2,
            0.05 * 9.81 * sin + 0.5 * cos * tip_push,
        ]
        cart, pole = np.linalg.solve(inertia, loads)
        return [x[1], cart, x[3], pole]

    plant = wlq.examples.cart_pole().system
    exact = scipy.integrate.solve_ivp(motion, (0, 0.02), x0, rtol=1e-10, atol=1e-14).y[:, -1]
    np.testing.assert_allclose(
        plant.A @ x0 + plant.B @ [force] + plant.Xi @ [push, tip_push], exact, rtol=1e-5
    )


def test_quadrotor_leans_into_a_steady_wind():
    problem = wlq.examples.quadrotor(None, samples=[[0.2, 0, 0]])
    pitch = problem.solve(radius=0).mean_state[problem.system.state_labels.index("pitch")]
    assert pitch == pytest.approx(-0.2 / (0.5 * 9.81))
