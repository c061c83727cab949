import control
import numpy as np
import pytest

import wlq
from tests.helpers import cart, mast, stepped, swell
from wlq.plants.data import measuring_state

Q, R = np.array([10.0, 1.0, 0.0]), 0.1
TIME = np.arange(1200)


def paid(plant, controller, log, unpaid, Q=Q):
    x, u = stepped(plant, controller, log)
    return (x**2 @ Q + R * u[:, 0] ** 2)[unpaid:].mean()


def test_a_design_keeps_its_guarantee_on_a_later_log():
    log = swell(4000)
    solution = wlq.design(mast(), Q, R, log[:1000], confidence=0.9, seed=3)
    cost = paid(measuring_state(mast()), solution.controller, log, 1000)
    assert cost < solution.guaranteed_cost < 3 * cost


def test_a_path_is_read_by_the_plants_names(tmp_path):
    plant, log = wlq.examples.solar_battery().system, swell(100).round(4)
    rows = [f"{900 * t},{'' if t == 5 else 1},{w}" for t, w in enumerate(log)]
    (tmp_path / "log.csv").write_text("\n".join(["time (s),other,Solar (kW)", *rows]))
    assert np.array_equal(wlq.design(plant, 1, 1, tmp_path / "log.csv").problem.samples[:, 0], log)
    slow = wlq.System.from_matrices(plant.A, plant.B, plant.Xi, dt=7)
    with pytest.warns(UserWarning, match="a row every 900 s"):
        wlq.design(slow, 1, 1, wlq.read_samples(tmp_path / "log.csv", "solar"))


@pytest.mark.slow
def test_a_sensor_gives_output_feedback():
    with pytest.warns(UserWarning, match="disk margin is"):
        solution = wlq.design(
            cart([[1, 0]]), 1, R, swell(200), measurement_covariance=1e-4, margin=1.9, seed=0
        )
    assert isinstance(solution.problem, wlq.OutputFeedbackMinimax)


@pytest.mark.parametrize(
    "log",
    [
        np.sin(0.003 * TIME),
        np.sin(0.4 * TIME),
        np.random.default_rng(0).normal(size=1200).cumsum(),
        np.full(1200, 0.1),
        TIME / 100,
        101_325 + swell(1200),
        1e-9 * swell(1200),
    ],
    ids=["slow sine", "sine", "walk", "constant", "ramp", "pascals", "nanometres"],
)
@pytest.mark.slow
def test_awkward_logs_give_sound_designs(log):
    solution = wlq.design(mast(), Q, R, log[:600], memory=4, seed=0)
    assert solution.controller.margins().disk >= 0.5
    assert paid(mast(), solution.controller, log, 600) <= solution.guaranteed_cost * (1 + 1e-9)


@pytest.mark.parametrize("third", [np.full(1200, 0.3), 2 * swell(1200), (2 * swell(1200)).round(3)])
def test_a_constant_or_copied_column(third):
    plant = wlq.System.from_matrices(mast().A, mast().B, 0.1 * np.eye(3))
    log = np.column_stack([swell(1200), swell(1200, seed=1), third])
    solution = wlq.design(plant, Q, R, log[:600], seed=0)
    assert 1 < solution.guaranteed_cost / paid(plant, solution.controller, log, 600) < 3


def test_the_radius_grows_with_change_between_stretches():
    size = np.repeat([0.3, 2.0, 0.5, 1.5, 0.2, 2.5], 300)
    shocks = np.random.default_rng(0).normal(size=1800) * size
    changing, steady = (
        wlq.design(cart(), 1, R, log, seed=0).radius
        for log in (shocks, np.random.default_rng(1).permutation(shocks))
    )
    assert changing > 2 * steady


@pytest.fixture(scope="module")
def result():
    problem = wlq.AverageCostMinimax(mast(), Q, R, swell(950), memory=2)
    return wlq.backtest(problem, train=300, test=200, controllers={"$mine$": [[1, 2, 1]]}, seed=0)


@pytest.mark.slow
def test_each_window_is_a_design_and_a_replay(result):
    assert list(result.paid) == ["LQG", "LQG with forecast", "minimax", "$mine$"]
    assert len(result.promised) == 3
    for i, start in enumerate([0, 200, 400]):
        log = swell(950)[start : start + 500]
        ours = wlq.design(mast(), Q, R, log[:300], memory=2, seed=0)
        lqg = wlq.AverageCostMinimax(mast(), Q, R, log[:300]).solve(radius=0)
        mine = wlq.Controller(mast(), [[1, 2, 1]])
        assert result.promised[i] == pytest.approx(ours.guaranteed_cost)
        for name, law in {
            "minimax": ours.controller,
            "LQG": lqg.controller,
            "$mine$": mine,
        }.items():
            assert result.paid[name][i] == pytest.approx(paid(mast(), law, log, 300))


def test_no_row_is_seen_before_its_time_and_a_broken_promise_is_named(result):
    log = swell(950) * np.where(np.arange(950) < 500, 1, 10)
    stormy = wlq.backtest(
        wlq.AverageCostMinimax(mast(), Q, R, log, memory=2), train=300, test=200, seed=0
    )
    assert np.array_equal(stormy.promised[:2], result.promised[:2])
    assert stormy.paid["minimax"][0] == result.paid["minimax"][0]
    assert (result.held, stormy.held) == (1, pytest.approx(2 / 3))
    assert "broke more often than a confidence of 0.95 allows" in str(stormy)
    assert "in 14% of such tests" in str(stormy)  # 1 − 0.95³
    assert "broke" not in str(result)
    marks = {line.get_label(): line for line in stormy.plot().lines}
    assert list(marks["guarantee broken"].get_xdata()) == [600]


def test_the_plot_shows_promise_and_payment(result):
    lines = {line.get_label(): line.get_ydata() for line in result.plot().lines}
    assert np.array_equal(lines["minimax's guarantee"][::2], result.promised)
    assert np.array_equal(lines[r"\$mine\$"], result.paid["$mine$"])


def test_other_kinds_of_problem():
    log = np.random.default_rng(0).normal(size=500)
    finite = wlq.FiniteHorizonMinimax(cart(), 1, R, log, horizon=30, x0=[1, 0])
    found = wlq.backtest(finite, train=300, test=200, controllers={"K": [[1, 2]]}, seed=0)
    runs = wlq.simulate(finite, [[1, 2]], log[300:480].reshape(1, 6, 30))
    assert found.paid["K"] == pytest.approx([runs.costs.mean()])
    log = np.random.default_rng(0).normal(size=40_000)
    noisy = wlq.OutputFeedbackMinimax(cart([[1, 0]]), 1, R, log, measurement_covariance=0.1)
    found = wlq.backtest(noisy, train=2000, test=38_000, seed=0)
    assert found.paid["LQG"] == pytest.approx(noisy.solve(radius=0).guaranteed_cost, rel=0.1)


def test_a_controller_that_diverges_pays_infinity():
    problem = wlq.AverageCostMinimax(cart(), 1, R, swell(2000))
    found = wlq.backtest(problem, train=1000, test=1000, controllers={"bad": [[-90, -90]]}, seed=0)
    assert found.paid["bad"] == [np.inf]
    assert "bad (off the scale)" in [line.get_label() for line in found.plot().lines]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"train": 6000, "test": 200}, "at most the log's 6000 rows"),
        ({"train": 12, "test": 200}, "train: expected at least 17 rows for memory=4"),
        ({"train": 100, "test": 1}, "at most 5000 windows.*test=2"),
        ({"train": 100, "test": 0}, "test: expected a positive integer"),
        ({"train": 100, "test": 100, "controllers": {"LQG": 1}}, "other than LQG"),
    ],
)
def test_bad_windows(options, message):
    with pytest.raises(wlq.InputError, match=message):
        wlq.backtest(wlq.AverageCostMinimax(cart(), 1, R, swell(6000), memory=4), **options)


@pytest.mark.slow
def test_the_measured_example_gains_from_its_forecast():
    found = wlq.backtest(wlq.examples.solar_battery(), train=4000, test=3000, seed=0)
    assert found.held == 1
    assert (found.paid["minimax"] < found.paid["LQG"] / 3).all()


@pytest.mark.slow
def test_a_companion_form_is_replayed_as_it_is_stepped():
    model = control.c2d(control.zpk([], [-1, -1.5, -2, -2.5, -3, -3.5], 80), 0.02)
    plant, log = (
        wlq.System(control.tf(model.num[0][0][-1:], model.den[0][0], 0.02)),
        swell(900, mean=1),
    )
    problem = wlq.AverageCostMinimax(plant, plant.C.T @ plant.C, 0.01, log, memory=2)
    found = wlq.backtest(problem, train=600, test=300, seed=0)
    controller = wlq.design(plant, problem.Q, 0.01, log[:600], memory=2, seed=0).controller
    x, u = stepped(measuring_state(plant), controller, log)
    assert found.paid["minimax"] == pytest.approx(
        np.mean(((x @ plant.C.T) ** 2 + 0.01 * u**2)[600:]), rel=1e-3
    )
    assert found.promised < 5 * found.paid["minimax"]
