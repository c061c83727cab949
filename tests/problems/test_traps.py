"""Problems that are easy to get wrong in silence, and properties that every design must have."""

import control
import numpy as np
import pytest
import scipy.io

import wlq
from tests.helpers import cart, swell
from tests.rigs import run_plant
from wlq.files.plants import read_plant

make, SMALL = wlq.System.from_matrices, [0.003, -0.001, -0.006, 0.005, -0.001]


def solved(plant, Q=1, R=1, samples=SMALL):
    return wlq.AverageCostMinimax(plant, Q, R, samples).solve(radius=0.001)


@pytest.mark.parametrize(("limit", "reach"), [(0.1, 0.101), (0.03, 0.125)])
def test_a_soft_limit_does_not_topple_a_pole(limit, reach):
    A = [[0, 1, 0, 0], [0, 0, -2, 0], [0, 0, 0, 1], [0, 0, 24, 0]]
    pole = wlq.System(control.ss(A, [[0], [1], [0], [-2]], np.eye(4), 0), dt=0.01)
    limited = solved(pole, [10, 1, 10, 1], 0.1).with_limits({"x[0]": limit})
    x, _ = run_plant(pole, limited, [0, 0, 0.1, 0], np.zeros(1000))
    assert abs(x[:, 0]).max() < reach  # The linear law goes out to 0.121.
    assert abs(x[-1]).max() < 2e-3


def test_a_limit_behind_a_dead_time_is_kept():
    A, eye, rng = np.eye(26, k=1), np.eye(26), np.random.default_rng(0)
    A[0, :2] = 0.9, 0.1
    pipe = make(A, eye[:, -1:], eye[:, :1])
    limited = solved(pipe, eye[0], 1, rng.normal(size=200) / 10).with_limits({"x[0]": (None, 0.03)})
    x, _ = run_plant(pipe, limited, np.zeros(26), rng.normal(size=2000) / 10)
    assert np.mean(x[:, 0] > 0.03) <= 0.05


@pytest.mark.parametrize("unit", [1, 10, 1e-6])
def test_the_margin_of_several_controls_is_python_controls(unit):
    A, B = np.array([[[0.4, -0.5], [-0.7, -0.9]], [[-1.3, 1.4], [-0.9, -2]]])
    K, units = np.array([[-0.2, 0.2], [0.4, -0.1]]), np.array([1, unit])
    expected = control.disk_margins(control.ss(A, B, K, 0, 1), np.linspace(1e-4, np.pi, 600))[0]
    found = wlq.Controller(make(A, B * units), K / units[:, None]).margins().disk
    assert found == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_so_is_that_of_a_random_loop(seed):
    rng, m = np.random.default_rng(seed), 2 + seed
    A, B = rng.normal(size=(8, 8)) / 2.5, rng.normal(size=(8, m))
    K = control.dlqr(A, B, np.eye(8), np.diag(10 ** rng.uniform(-2, 2, m)))[0]
    expected = control.disk_margins(control.ss(A, B, K, 0, 1), np.linspace(1e-6, np.pi, 600))[0]
    assert wlq.Controller(make(A, B), K).margins().disk == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize("Qf", [1e12, 1e16])
def test_a_heavy_final_weight(Qf):
    plant = make(np.diag([1.1, 1, 0.9, 0.8]), np.ones((4, 1)))
    problem = wlq.FiniteHorizonMinimax(plant, 1, 1, horizon=12, x0=[1, 0, 0, 0], Qf=Qf)
    assert problem.solve(radius=0).guaranteed_cost == pytest.approx(196.082, rel=1e-5)


def test_integrators_do_not_wind_up(tmp_path):
    heater = wlq.System(control.ss(-1 / 150, 0.004, 1, 0), dt=2)
    solution = solved(whole := heater.with_integrators(heater.C), [1, 0.01], 0.01)
    x, _ = run_plant(whole, solution.with_limits({"u[0]": (-45, 55)}), [-27, 0], np.zeros(600))
    assert x[:, 0].max() < 3.8  # The linear law's overshoot.
    assert abs(x[-1, 0]) < 1e-3
    wlq.export(solution.controller, tmp_path / "law.c")
    assert 'y[1] += +1 * "x[0]"' in (tmp_path / "law.h").read_text()


def test_far_away_the_control_keeps_its_sign():
    limited = solved(cart()).with_limits({"u[0]": 2, "x[0]": 5})
    far = 10.0 ** np.array([4, 8, 10, 12, 30, 300])
    assert {limited.step(None, [s * x, 0])[0][0] * s for x in far for s in (1, -1)} == {-2}


@pytest.mark.filterwarnings("error")
def test_a_radius_in_mixed_units_is_warned_of_and_the_remedy_works():
    log = np.random.default_rng(0).normal(size=(200, 2)) * [2000, 1]
    plant = make(0.9, 0.1, [[1e-4, 0.1]])
    with pytest.warns(UserWarning, match="scale="):
        wlq.AverageCostMinimax(plant, 1, 0.1, log).solve(radius=0.1)
    scaled = wlq.AverageCostMinimax(plant, 1, 0.1, log, scale=[2000, 1]).solve(radius=0.1)
    plain = wlq.AverageCostMinimax(make(0.9, 0.1, [[0.2, 0.1]]), 1, 0.1, log / [2000, 1])
    assert scaled.guaranteed_cost == pytest.approx(plain.solve(radius=0.1).guaranteed_cost)


def random_design(seed, change):
    """Design for one plant, whose signals may be in other units, origins and orders."""
    rng, other = np.random.default_rng(seed), np.random.default_rng(100 + seed)
    A, B, Xi, C = (rng.normal(size=shape) for shape in ((3, 3), (3, 2), (3, 2), (2, 3)))
    A, log = A / abs(np.linalg.eigvals(A)).max(), swell(300, seed, 0.3, 2) * [1, 0.2]
    X, U, W, Y = (
        np.diag(10 ** other.uniform(-3, 3, size))[other.permutation(size)]
        if change
        else np.eye(size)
        for size in (3, 2, 2, 2)
    )
    x, u, w = map(np.linalg.inv, (X, U, W))
    plant = make(X @ A @ x, X @ B @ u, X @ Xi @ w, C=Y @ C @ x)
    options = {"memory": [0, 2, "auto"][seed % 3], "offset_free": seed % 4 == 3}
    options |= {"measurement_covariance": 0.01 * Y @ Y.T} if seed % 2 else {}
    solution = wlq.design(plant, x.T @ x, u.T @ u, log @ W.T, seed=0, **options)
    reading = Y @ [1, -1] if seed % 2 else X @ [1, -1, 2]
    return solution.guaranteed_cost, u @ solution.controller.statespace.D @ reading


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_a_design_does_not_depend_on_units_or_order(seed):
    (cost, u), (other, v) = (random_design(seed, change) for change in (False, True))
    assert other == pytest.approx(cost, rel=0.02)  # Searches stop within a per cent or two.
    assert abs(v - u).max() < 0.1 * abs(u).max()


def test_the_origin_of_a_disturbance_only_moves_the_offset():
    log, plant = swell(400), cart()
    ours, theirs = (
        wlq.AverageCostMinimax(plant, 1, 0, log + origin, memory=2, moves=1).solve(radius=0.1)
        for origin in (0, 273.15)
    )
    assert theirs.guaranteed_cost == pytest.approx(ours.guaranteed_cost, rel=1e-4)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_hard_limits_hold_whatever_is_read(seed):
    rng = np.random.default_rng(seed)
    plant = make(rng.normal(size=(3, 3)) * 0.7, rng.normal(size=(3, 2)), C=rng.normal(size=(2, 3)))
    noisy = {"measurement_covariance": 0.01} if seed % 2 else {}
    solution = wlq.design(plant, 1, 1, swell(100, seed, columns=2) / 10, seed=0, **noisy)
    (low, high), rate = np.sort(rng.normal(size=(2, 2)), axis=0), rng.uniform(0.05, 1)
    limits = {"u[0]": (low[0], high[0]), "u[1]": (low[1], high[1]), "x[1]": 0.5}
    limited, state, found = solution.with_limits(limits, rates={"u[1]": rate}), None, []
    for t in range(150):
        y = rng.normal(size=3 - seed % 2) * 10 ** rng.uniform(-3, 3 if t < 100 else 30)
        u, state = limited.step(state, None if t % 9 == 8 else y, setpoint=rng.normal(size=2))
        found.append(u)
    assert ((low <= found) & (found <= high)).all()
    assert abs(np.diff(found, axis=0)[:, 1]).max() <= rate + 1e-12


@pytest.mark.parametrize("name", ["kept.json", "kept.h", "kept.csv"])
def test_a_read_only_file_is_kept(name, tmp_path):
    solution, path = solved(cart()), tmp_path / name
    path.write_text("old")
    path.chmod(0o444)
    write = {
        ".json": lambda: wlq.save(solution, path),
        ".h": lambda: wlq.export(solution.controller, path.with_suffix(".c")),
        ".csv": lambda: wlq.compare(solution.problem, radius=0.1).to_csv(path),
    }
    with pytest.raises(wlq.InputError, match="read-only"):
        write[path.suffix]()
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


@pytest.mark.slow
def test_a_solution_too_large_to_load_is_not_saved(tmp_path):
    with pytest.raises(wlq.InputError, match="controller"):
        wlq.save(solved(cart(), samples=np.ones(12_000_000)), tmp_path / "large.json")


def test_a_plant_file_may_have_ts_and_a_delay(tmp_path):
    fields = {"A": 0.5, "B": 1, "Q": 1, "R": 1, "Ts": 0.1, "discrete": True, "delay": 0.2}
    scipy.io.savemat(tmp_path / "plant.mat", fields)
    system = read_plant(tmp_path / "plant.mat").system
    assert (system.dt, system.delay.tolist()) == (0.1, [0.2])


@pytest.mark.parametrize(
    "mistake",
    [
        lambda: wlq.design(cart(), 1, 1),
        lambda: wlq.design(cart(), 1, 1, wlq.examples.HEATER_LOG),
        lambda: wlq.design(wlq.examples.HEATER_LOG, 1, 1),
        lambda: wlq.design(wlq.read_samples(wlq.examples.HEATER_LOG), 1, 1),
        lambda: wlq.System(None),
    ],
)
def test_someone_with_only_a_log_is_pointed_to_identify(mistake):
    with pytest.raises(wlq.InputError, match="identify"):
        mistake()
