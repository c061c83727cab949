import pickle
from concurrent.futures import ThreadPoolExecutor

import control
import numpy as np
import pytest
import scipy.optimize
import scipy.stats

import wlq
from tests.helpers import cart, mast, stepped, swell

X, U = "x[0]", "u[0]"
PUSH = scipy.stats.expon(scale=0.5)


@pytest.fixture(scope="module")
def solution():
    problem = wlq.AverageCostMinimax(cart(), 1, 1, PUSH.rvs(30, random_state=0))
    return problem.solve(radius=wlq.choose_radius(problem, confidence=0.9, seed=0))


@pytest.fixture(scope="module")
def limited(solution):
    return solution.with_limits({U: 2, X: (None, 0.08)}, risk=0.02)


def test_worst_rms_of_a_plant_that_only_passes_the_disturbance_on():
    problem = wlq.AverageCostMinimax(wlq.System.from_matrices(0.0, 1.0, 2.0), 1, 1, [-3.0, 3.0])
    assert problem.solve(radius=0.5).worst_rms() == pytest.approx({X: 2 * 3.5, U: 0})
    path = wlq.FiniteHorizonMinimax(problem.system, 0, 1, horizon=4, reference=(0, 3.0))
    assert path.solve(radius=0).worst_rms() == pytest.approx({X: 3 * 0.75**0.5, U: 3})


@pytest.mark.parametrize("memory", [0, 2])
def test_worst_rms_is_the_worst_case_of_that_signal_alone(memory):
    solution = wlq.AverageCostMinimax(mast(), 1, 1, swell(200), memory=memory).solve(radius=0.1)
    for name, Q, R in ((X, [1, 0, 0], 0), (U, 0, 1)):
        alone = wlq.AverageCostMinimax(mast(), Q, R, swell(200), memory=memory)
        expected = alone.worst_case(solution.controller, radius=0.1).guaranteed_cost
        assert solution.worst_rms()[name] ** 2 == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::wlq.DriftWarning")
@pytest.mark.slow
def test_a_state_that_drifts_has_no_bound():
    found = wlq.examples.ieee39(None).solve(radius=0.1).worst_rms()
    assert found["delta1"] == np.inf > found["omega1"] > 0


def test_far_from_every_limit_it_is_the_linear_law():
    solution = wlq.AverageCostMinimax(mast(), 1, 1, swell(200), memory=2).solve(radius=0.1)
    wide = solution.with_limits({U: 1e3, X: 1e3}, rates={U: 1e3})
    ours, theirs = (
        stepped(mast(), law, swell(50), [1, 2, 3])[1] for law in (wide, solution.controller)
    )
    assert np.array_equal(ours, theirs)


@pytest.mark.parametrize("x0", [[0.0, 0.3], [-0.5, 1.0], [0.0, -1.5]])
def test_a_step_is_what_another_solver_finds(x0):
    plant, steps = cart(), 12
    solution = wlq.AverageCostMinimax(plant, 1, 1, [0.2]).solve(radius=0.05)

    def path(v):
        x, rows = np.array(x0), []
        for correction in v:
            u = solution.controller(x) + correction
            x = plant.A @ x + plant.B @ (u + 0.2)
            rows.append([u[0], x[0]])
        return np.transpose(rows)

    def room(v):
        u, position = path(v)
        change = np.diff(u, prepend=0)
        return np.concatenate([2 - u, 2 + u, 1.2 - change, 1.2 + change, 0.05 - position])

    best = scipy.optimize.minimize(
        lambda v: v @ v, np.zeros(steps), constraints={"type": "ineq", "fun": room}, tol=1e-12
    )
    ours = solution.with_limits({U: 2, X: (None, 0.05)}, rates={U: 1.2}, horizon=steps)
    assert best.success
    assert best.fun > 1e-3
    assert ours.step(None, x0)[0] == pytest.approx(path(best.x)[0, 0], abs=1e-3)


@pytest.mark.slow
def test_the_limit_is_crossed_less_often_than_with_clipping():
    ours, theirs, w = [], [], PUSH.rvs((1, 6, 400), random_state=99)
    for seed in range(8):
        log = PUSH.rvs(30, random_state=seed)
        solution = wlq.design(cart(), 1, 1, log, confidence=0.9, memory=0, seed=0)
        limited = solution.with_limits({U: 2, X: (None, 0.08)}, risk=0.02)
        run, x = wlq.simulate(solution.problem, limited, w), np.zeros((2, 6))
        assert run.crossed == {X: pytest.approx(np.mean(run.states[0, :, :-1] > 0.08)), U: 0}
        ours.append([run.crossed[X], run.costs.mean()])
        for push in w[0].T:
            u = solution.controller(x).clip(-2, 2)
            theirs.append([np.mean(x[0] > 0.08), np.mean((x**2).sum(0) + u[0] ** 2)])
            x = cart().A @ x + cart().B @ (u + push)
    (crossed, cost), (clipped, its_cost) = np.mean(ours, 0), np.mean(theirs, 0)
    assert crossed < min(0.02, clipped / 5)
    assert cost < 1.2 * its_cost
    lines = run.plot([X, U])[1].lines
    assert [line.get_ydata()[0] for line in lines[1:]] == [-2, 2]


@pytest.mark.slow
def test_the_cost_is_at_most_the_guarantee_plus_the_corrections(solution):
    tight = solution.with_limits({X: (None, -0.3)})
    options = {"runs": 10, "steps": 2000, "x0": [-0.7, 0], "seed": 0}
    run = wlq.simulate(solution.problem, tight, solution.adversary, **options)
    drawn = wlq.simulate(solution.problem, solution.controller, **options).disturbances
    spent = np.mean((run.disturbances - drawn) ** 2)  # Here that is not the radius squared.
    bound = solution.value + solution.penalty * spent + run.correction_costs.mean()
    assert run.correction_costs.mean() > 0.1 * solution.guaranteed_cost
    assert run.costs.mean() == pytest.approx(bound, rel=0.03)
    nominal = wlq.simulate(solution.problem, tight, runs=10, steps=1000, seed=0)
    assert nominal.costs.mean() < solution.guaranteed_cost + nominal.correction_costs.mean()


@pytest.mark.parametrize("x", [[5.0, 5.0], [1e12, -1e9], [1e308, 1e308], [-1e308, 1e308]])
def test_there_is_always_a_control(solution, x):
    limited = solution.with_limits({U: (-2, 1), X: 0.5}, rates={U: 0.25})
    assert 0.25 <= limited.step([0.5], x)[0] <= 0.75
    assert 0.75 <= limited.step([9.0], x)[0] <= 1


@pytest.mark.parametrize("horizon", [1, 20])
def test_a_control_that_is_held_at_a_limit_is_exactly_on_it(solution, horizon):
    limited = solution.with_limits({U: (-2, 1), X: 0.5}, rates={U: 0.25}, horizon=horizon)
    for far in np.linspace(5, 50, 30):
        assert limited.step([0.5], [far, far])[0] == 0.25
        assert limited.step([0.5], [-far, -far])[0] == 0.75
        assert limited.step([-1.9], [far, far])[0] == -2
        assert limited.step([0.9], [-far, -far])[0] == 1


def test_holding_one_control_leaves_the_other_free():
    plant = wlq.System.from_matrices(np.eye(2), np.eye(2))
    solution = wlq.AverageCostMinimax(plant, 1, 1).solve(radius=0)
    u = solution.with_limits({U: 1, "u[1]": 1}).step(None, [7.0, 1.0])[0]
    assert u[0] == -1
    assert u[1] == pytest.approx((1 - 5**0.5) / 2)


def test_if_the_solver_fails_the_law_is_clipped(limited, monkeypatch):
    monkeypatch.setattr(type(limited._corrector), "first", lambda *_: None)
    assert limited.step(None, [10.0, 0.0])[0] == -2


def test_it_returns_from_beyond_a_limit(limited):
    x = stepped(cart(), limited, np.full(300, 0.5), [20.0, 3.0])[0]
    assert x[-1] == pytest.approx(stepped(cart(), limited, np.full(300, 0.5))[0][-1], abs=1e-3)
    assert x[-1, 0] < 0.08


def test_saturation_winds_nothing_up():
    problem = wlq.AverageCostMinimax(cart(), [100, 1], 0.1, 0.3 * swell(300), memory=2)
    solution, w = problem.solve(radius=0.02), 0.3 * swell(200, seed=1)
    x, u = stepped(cart(), solution.with_limits({U: 2}), w, [10.0, 0.0])
    free = stepped(cart(), solution.controller, w)[0]
    assert np.mean(abs(u) == 2) > 0.05
    # What the law asks for beyond its gain on x is the forecast, which saturation leaves alone.
    states = []
    for law, start in ((solution.with_limits({U: 2}), x), (solution.controller, free)):
        state = None
        for y in start[:20]:
            state = law.step(state, y)[1]
        states.append(
            solution.controller.step(state[:2] - solution.controller.start(start[20]), [0, 0])[0]
        )
    assert states[0] == pytest.approx(states[1], abs=1e-8)


@pytest.mark.slow
def test_step_simulate_iosystem_and_backtest_agree():
    problem = wlq.AverageCostMinimax(mast(), 1, 1, swell(300), memory=2)
    limited = problem.solve(radius=0.05).with_limits({U: 1.5, X: (None, 1.0)}, rates={U: 1.0})
    x, u = stepped(mast(), limited, swell(300))
    run = wlq.simulate(problem, limited, swell(300)[None, None])
    loop = control.interconnect([mast().iosystem(), limited.iosystem()], inputs="u[1]", outputs=[U])
    response = control.input_output_response(loop, 0.3 * np.arange(60), swell(300)[:60])
    assert run.inputs[0, 0] == pytest.approx(u[:, 0], abs=1e-7)
    assert np.ravel(response.outputs) == pytest.approx(u[:60, 0], abs=1e-7)
    found = wlq.backtest(problem, train=100, test=200, controllers={"limited": limited}, seed=0)
    assert found.paid["limited"] == pytest.approx([((x**2).sum(1) + u[:, 0] ** 2)[100:].mean()])
    assert found.crossed["limited"] == pytest.approx({X: np.mean(x[100:, 0] > 1), U: 0})
    assert found.correction_costs["limited"] > 0
    assert "limited: corrections cost" in str(found)


def test_units_do_not_matter(solution, limited):
    plant, T, force = cart(), np.array([1e-6, 1e3]), 1e7
    scaled = wlq.System.from_matrices(
        T[:, None] * plant.A / T, T[:, None] * plant.B / force, T[:, None] * plant.Xi
    )
    problem = wlq.AverageCostMinimax(
        scaled, 1e-12 / T**2, 1e-12 / force**2, solution.problem.samples
    )
    other = problem.solve(radius=solution.radius).with_limits(
        {U: 2 * force, X: (None, 0.08 * T[0])}, risk=0.02
    )
    x = np.array([0.03, 0.1])
    assert abs(limited.step(None, x)[0] - solution.controller(x)) > 0.01
    assert other.step(None, T * x)[0] / force == pytest.approx(limited.step(None, x)[0], rel=1e-5)


@pytest.mark.parametrize("memory", [0, 1])
@pytest.mark.slow
def test_a_limit_on_an_output(memory):
    plant = cart([[1, 0.5]])
    solution = wlq.AverageCostMinimax(
        plant, 1, 1, np.resize([-1, 1, 1, -1], 40), memory=memory
    ).solve(radius=0.1)
    run = wlq.simulate(
        solution.problem, solution.with_limits({"y[0]": (None, 0.1)}), runs=20, seed=0
    )
    linear = wlq.simulate(solution.problem, solution.controller, runs=20, seed=0)
    assert run.crossed["y[0]"] < 0.05 < np.mean(np.tensordot(plant.C, linear.states, 1) > 0.1)
    assert run.plot("y[0]")[0].lines[1].get_ydata()[0] == 0.1


def test_it_pickles_and_keeps_no_history(limited):
    states = np.random.default_rng(0).normal(0, 0.3, (200, 2))
    forward = [limited.step(None, x)[0] for x in states]
    copy = pickle.loads(pickle.dumps(limited))
    with ThreadPoolExecutor(4) as pool:
        backward = list(pool.map(lambda x: copy.step(None, x)[0], states[::-1]))
    assert np.array_equal(forward, backward[::-1])


@pytest.mark.parametrize(
    ("limits", "options", "message"),
    [
        ({"x0": 1}, {}, r"Did you mean 'x\[0\]'"),
        ({X: (1, 0)}, {}, "not above the high"),
        ({X: -1}, {}, "not above the high"),
        ({X: "1"}, {}, "low, high"),
        ({X: (0, np.nan)}, {}, "low, high"),
        ([1, 2], {}, "a dict by name"),
        ({}, {}, "at least one"),
        ({U: 2}, {"rates": {X: 1}}, "rates: expected one of"),
        ({U: 2}, {"rates": {U: 0}}, "positive"),
        ({U: 2}, {"risk": 1}, "risk"),
        ({U: 2}, {"horizon": 201}, "at most 200"),
    ],
)
def test_bad_limits(solution, limits, options, message):
    with pytest.raises(wlq.InputError, match=message):
        solution.with_limits(limits, **options)


def test_what_cannot_have_limits_or_be_judged(solution, limited):
    finite = wlq.FiniteHorizonMinimax(cart(), 1, 1, horizon=5)
    direct = wlq.System(control.ss(0.5, 1, 1, 0.4, True))
    output = wlq.OutputFeedbackMinimax(direct, 1, 1, [-1, 1], measurement_covariance=1)
    for problem in (finite, output):
        with pytest.raises(wlq.InputError, match="Solve an AverageCostMinimax"):
            problem.solve(radius=0).with_limits({U: 1})
    with pytest.raises(wlq.InputError, match="simulate or backtest"):
        solution.problem.worst_case(limited, radius=0.1)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({X: 0.01}, "narrower than the samples' own spread"),
        ({U: 0.2}, "no control to hold the samples' mean"),
    ],
)
def test_limits_that_cannot_be_kept(solution, limits, message):
    with pytest.warns(UserWarning, match=message):
        assert np.isfinite(solution.with_limits(limits).step(None, [1.0, 0.0])[0])
