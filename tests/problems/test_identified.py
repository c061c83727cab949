import control
import numpy as np
import pytest
import scipy.linalg

import wlq
from benchmarks.rigs import RIGS
from tests.helpers import assert_mean_is
from tests.rigs import lag, noise, rig_design, rig_model, steps
from wlq.analysis.runs import loop_of
from wlq.identification.model import identification_of
from wlq.identification.residuals import regressor_moments
from wlq.problems.problem import plant_of


@pytest.mark.parametrize("name", RIGS)
@pytest.mark.slow
def test_the_promise_holds_on_the_true_rig(name):
    solution, rig = rig_design(name), RIGS[name]
    cost = rig.cost(solution.controller.statespace)
    assert rig.best() <= cost <= solution.guaranteed_cost < 3 * cost
    loop = -solution.controller.statespace * solution.problem.model.statespace
    assert control.disk_margins(loop, np.linspace(1e-3, np.pi, 2000) / rig.dt)[0] > 0.499
    assert solution.breakdown["nominal"] == pytest.approx(cost, rel=0.35)


@pytest.mark.parametrize("name", ["pipe", "mast"])
@pytest.mark.slow
def test_its_own_adversary_attains_the_guarantee(name):
    solution = rig_design(name)
    runs = wlq.simulate(
        solution.problem, solution.controller, solution.adversary, runs=100, steps=5000, seed=0
    )
    assert_mean_is(runs.costs, solution.guaranteed_cost, bias=0.02)
    again = solution.problem.worst_case(solution.controller.statespace, radius=solution.radius)
    assert again.guaranteed_cost == pytest.approx(solution.guaranteed_cost, rel=0.05)


@pytest.mark.parametrize("name", RIGS)
def test_every_plant_that_it_claims_to_cover_is_stable(name):
    """Such a plant's whitened errors of prediction are Δ Σ^-½ φ, with ‖Δ‖ ≤ κ."""
    solution = rig_design(name)
    problem, rng = solution.problem, np.random.default_rng(0)
    plant, _, law, *_ = loop_of(plant_of(problem), solution.controller)
    Sigma = regressor_moments(problem.system, identification_of(problem.model).runs)
    root = np.linalg.cholesky(Sigma + 1e-8 * np.diag(Sigma.diagonal()))
    F, n = law.closed_matrix(plant.A, plant.B), plant.nstates
    phi = scipy.linalg.solve_triangular(
        root, np.vstack([np.eye(n, len(F)), -law.K[:1, :-1]]), lower=True
    )
    Xi = np.pad(plant.Xi, ((0, law.order), (0, 0)))

    def slowest(size):
        poles = []
        for _ in range(300):  # Directions in which the loop is sensitive are the hard ones.
            z = np.exp(1j * rng.uniform(0, 1) ** 3 * np.pi)
            Delta = (
                phi @ np.linalg.solve(z * np.eye(len(F)) - F, Xi) * z ** rng.uniform(0, 99)
            ).real.T
            changed = F + Xi @ (size * Delta / np.linalg.norm(Delta)) @ phi
            poles.append(abs(np.linalg.eigvals(changed)).max())
        return max(poles)

    assert slowest(problem.model_error) < 1 < slowest(30 * problem.model_error)


@pytest.mark.slow
def test_a_longer_test_lowers_the_share_of_the_models_error():
    short, long = (
        wlq.IdentifiedMinimax(rig_model("pipe", rows), 1, 0.02).solve(radius=0.1).breakdown
        for rows in (300, 3000)
    )
    assert 0 < long["model error"] < short["model error"] / 2


@pytest.mark.slow
def test_with_no_uncertainty_it_is_lqg():
    """A slow load leaves LQG much to do. Its least cost comes from python-control, on the truth."""
    rig = RIGS["pipe"]
    problem = wlq.IdentifiedMinimax(rig_model("pipe", 5000), 1, rig.R, model_error=0)
    law = problem.solve(radius=0, offset_free=False, margin=0).controller.statespace
    assert rig.cost(law) == pytest.approx(rig.best(), rel=0.03)
    assert rig.cost(0 * law) > 1.3 * rig.best()


def test_a_log_that_promises_nothing_is_refused_unless_the_user_knows_better():
    with pytest.raises(wlq.InputError, match=r"longer test.*model_error below"):
        wlq.design(rig_model("servo"), 1, 0.002, model_error=5)
    assert wlq.design(rig_model("servo"), 1, 0.002, model_error=0).guaranteed_cost < np.inf


@pytest.mark.slow
def test_the_baselines_are_lqg_a_pi_and_a_pid_with_the_same_margin():
    solution, rig = rig_design("pipe"), RIGS["pipe"]
    table = wlq.compare(solution.problem, radius=solution.radius, test_samples=rig.test(3000, 9))
    assert list(table) == ["LQG", "PI", "PID", "minimax"]
    assert table["minimax"].worst_case_cost == pytest.approx(solution.guaranteed_cost)
    pi = table["PI"].controller
    assert pi.statespace.poles().tolist() == pytest.approx([1])
    assert pi.margins().disk >= 0.5
    assert rig.cost(pi.statespace) > rig.cost(table["minimax"].controller.statespace)
    for row in table.values():
        assert row.test_cost == pytest.approx(rig.cost(row.controller.statespace), rel=0.35)


@pytest.mark.slow
def test_more_outputs_than_controls():
    u = steps(600)
    log = {"u": u, "a": lag(u) + noise(600), "b": lag(u, 0.5) + noise(600, seed=2)}
    model = wlq.identify(log, controls="u", outputs=["a", "b"])
    solution = wlq.design(model, 1, 0.1, seed=0)
    assert solution.offset_free is None
    assert list(wlq.compare(solution.problem, radius=0.1)) == ["LQG", "minimax"]
    with pytest.raises(wlq.InputError, match="offset_free"):
        wlq.design(model, 1, 0.1, offset_free=True)


@pytest.mark.slow
def test_a_backtest_sees_the_noise_grow():
    u = steps(2400)
    y = 2 * lag(u) + noise(2400) * np.where(np.arange(2400) < 1800, 1, 4)
    problem = wlq.IdentifiedMinimax(wlq.identify({"u": u, "y": y}, controls="u", outputs="y"), 1, 1)
    result = wlq.backtest(problem, train=590, test=590, seed=0)
    assert (result.paid["minimax"] > result.promised).tolist() == [False, False, True]
