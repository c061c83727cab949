import control
import numpy as np
import pytest
import slycot

import wlq
from tests.helpers import drifts, random_problem
from wlq.numerics.riccati.solver import RiccatiSolver


def badly_scaled():
    base, s = wlq.examples.double_integrator(None).system, np.array([[1e6], [1e-3]])
    plant = wlq.System.from_matrices(s * base.A / s.T, s * base.B * 1e4, s * base.Xi * 1e-5)
    return wlq.AverageCostMinimax(plant, 1e-7 / s.ravel() ** 2, 10)


EXAMPLES = [
    getattr(wlq.examples, name)(None) for name in ("ieee39", "double_integrator", "quadrotor")
]


@drifts
@pytest.mark.parametrize("problem", [*EXAMPLES, badly_scaled(), *map(random_problem, range(8))])
@pytest.mark.slow
def test_slycot_finds_our_critical_penalty_and_our_riccati_solution(problem):
    comparator = wlq.HInfinityComparator(problem)
    assert comparator.optimal_gamma**2 == pytest.approx(problem.critical_penalty, rel=2e-3)
    report = comparator.check(1.3 * problem.critical_penalty)
    assert report.agrees
    assert report.riccati_error < 1e-6
    assert comparator.optimal_gamma < report.closed_loop_norm < report.gamma


def test_comparator_does_without_our_solver(monkeypatch):
    monkeypatch.delattr(RiccatiSolver, "solve")
    monkeypatch.delattr(RiccatiSolver, "solve_once")
    comparator = wlq.HInfinityComparator(wlq.examples.double_integrator(None))
    assert comparator.optimal_gamma**2 == pytest.approx(2.1627, abs=1e-4)
    loop = comparator.generalized_plant.lft(comparator.controller(1.6), nu=1, ny=2)
    assert abs(loop.poles()).max() < 1
    assert control.linfnorm(loop)[0] < 1.6


def test_level_that_sb10dd_wrongly_accepts_is_refused():
    with pytest.raises(wlq.PenaltyTooSmallError):
        wlq.HInfinityComparator(wlq.examples.double_integrator(None)).controller(np.sqrt(1.5))


def test_check_disagrees_with_a_wrong_solver(monkeypatch):
    solve = wlq.AverageCostMinimax.solve
    monkeypatch.setattr(
        wlq.AverageCostMinimax, "solve", lambda self, penalty: solve(self, penalty=1.001 * penalty)
    )
    report = wlq.HInfinityComparator(wlq.examples.double_integrator(None)).check(3)
    assert not report.agrees
    assert report.riccati_error > 1e-5


def test_slycots_failure_is_reported(monkeypatch):
    def fail(*_):
        raise slycot.exceptions.SlycotArithmeticError("no", 6)

    monkeypatch.setattr(slycot, "sb10dd", fail)
    with pytest.raises(wlq.SolverError, match="Slycot"):
        wlq.HInfinityComparator(wlq.examples.double_integrator(None)).check(3)


def test_finite_horizon_is_refused():
    with pytest.raises(wlq.InputError, match="AverageCostMinimax"):
        wlq.HInfinityComparator(wlq.examples.double_integrator(10))


def test_numbers_that_would_stall_slycot_are_refused():
    problem = wlq.AverageCostMinimax(wlq.System.from_matrices(-1, 1, 1e200), 1, 1)
    with pytest.raises(wlq.SolverError, match="Rescale"):
        wlq.HInfinityComparator(problem).controller(1)
