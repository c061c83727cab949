import control
import numpy as np
import pandas as pd
import pytest

import wlq

GOOD = {"A": [[1, 0.1], [0, 1]], "B": [[0], [1]], "Xi": np.eye(2), "Q": np.eye(2), "R": 1}
GOOD |= {"samples": np.ones((3, 2)), "horizon": 4, "x0": None, "Qf": None, "N": None}
NAMED = wlq.System(
    control.ss(0.5, [[1, 2, 3]], 1, 0, True, inputs=["gust", "u", "Wind"]), disturbances=["Wind", 0]
)


def build(A, B, Xi, **rest):
    return wlq.FiniteHorizonMinimax(wlq.System.from_matrices(A, B, Xi), **rest)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("A", np.ones((2, 3))),
        ("A", [[1, np.nan], [0, 1]]),
        ("A", [[1, 2], [3]]),
        ("A", None),
        ("B", np.ones((3, 1))),
        ("B", [[1j], [1]]),
        ("Xi", np.ones((2, 0))),
        ("Q", [[1, 2], [2, 1]]),
        ("Q", [[1, 0.1], [0, 1]]),
        ("Q", [1e6, -1e-3]),
        ("Q", np.ones(3)),
        ("R", -1),
        ("R", "1"),
        ("R", np.inf),
        ("N", [[2], [0]]),
        ("N", [[0.1, 0.1]]),
        ("Qf", -1),
        ("x0", [1]),
        ("samples", []),
        ("samples", np.zeros((0, 2))),
        ("samples", np.ones((2, 3))),
        ("samples", np.ones((5, 3, 2))),
        ("samples", [np.ones((3, 2))] * 3),
        ("samples", [np.ones((3, 2))] * 3 + [np.ones((0, 2))]),
        ("samples", np.ma.masked_equal([[1, 2]], 2)),
        *(("horizon", value) for value in (0, -1, 2.5, True, "4", None, np.inf)),
    ],
)
def test_bad_argument_is_named(name, value):
    with pytest.raises(wlq.InputError, match=f"{name}.*expected.*got"):
        build(**GOOD | {name: value})


@pytest.mark.parametrize(
    "target",
    [
        {},
        {"penalty": 9, "radius": 1},
        {"radius": -1},
        {"radius": np.inf},
        {"penalty": np.nan},
        {"radius": "1"},
    ],
)
def test_bad_target_is_named(target):
    with pytest.raises(wlq.InputError, match=r"(penalty|radius): expected.*got"):
        build(**GOOD).solve(**target)


def test_rounding_in_a_weight_is_accepted():
    assert build(**GOOD | {"Q": [[1, 0.3], [0.1 + 0.2, 1]]}).Q[0, 1] == pytest.approx(0.3)
    np.testing.assert_array_equal(
        build(**GOOD | {"Q": [[1, 1e-17], [1e-17, -1e-17]]}).Q, np.diag([1, 0])
    )


def test_users_arrays_are_copied_and_left_alone():
    given = {key: np.array(GOOD[key], float) for key in ("A", "B", "Xi", "Q", "samples")}
    problem = build(**GOOD | given)
    before = problem.solve(radius=0.1).guaranteed_cost
    for key, array in given.items():
        np.testing.assert_array_equal(array, GOOD[key])
        array *= 2
    assert problem.with_samples(problem.samples).solve(radius=0.1).guaranteed_cost == before


@pytest.mark.parametrize("horizon", [10**9, 1e9])
def test_huge_horizon_is_refused_with_the_limit_and_its_remedy(horizon):
    with pytest.raises(wlq.InputError, match=r"4 GiB.*WLQ_MEMORY_LIMIT_GIB"):
        wlq.examples.ieee39(horizon)


def test_memory_limit_can_be_raised(monkeypatch):
    monkeypatch.setenv("WLQ_MEMORY_LIMIT_GIB", "1e6")
    assert build(**GOOD | {"horizon": 10**9}).horizon == 10**9


def test_zero_order_hold_matches_python_control():
    plant = control.ss([[0, 1], [-2, -1]], [[0, 1], [1, 3]], [[1, 0]], 0)
    sampled = plant.sample(0.2)
    for system in (
        wlq.System(plant, disturbances=1, dt=0.2),
        wlq.System(plant[:, 0], Xi=[1, 3], dt=0.2),
    ):
        np.testing.assert_allclose(system.statespace.A, sampled.A)
        np.testing.assert_allclose(system.statespace.B, sampled.B)
        assert system.dt == 0.2
    with pytest.raises(wlq.InputError, match="dt: expected a sampling time"):
        wlq.System(plant)
    with pytest.raises(wlq.InputError, match="dt: expected the discrete plant's own"):
        wlq.System(sampled, dt=0.1)


def test_disturbances_are_picked_by_name_or_index():
    assert NAMED.statespace.input_labels == ["u", "Wind", "gust"]
    assert NAMED.Xi.tolist() == [[3, 1]]
    for bad in (["rain"], [0, 0], [0, 1, 2], 7):
        with pytest.raises(wlq.InputError, match="disturbances"):
            wlq.System(NAMED.statespace, disturbances=bad)


def test_columns_are_matched_by_name():
    frame = pd.DataFrame({"GUST (m/s)": [1, 2], "note": ["a", "b"], "wind": [3, 4]})
    assert wlq.AverageCostMinimax(NAMED, 1, 1, frame).samples.tolist() == [[3, 1], [4, 2]]
    assert wlq.AverageCostMinimax(NAMED, 1, 1, pd.DataFrame([[1, 2]])).samples.tolist() == [[1, 2]]
    for columns in (["wind", "rain"], ["a", "b"], ["wind"]):
        with pytest.raises(wlq.InputError, match="Wind, gust"):
            wlq.AverageCostMinimax(NAMED, 1, 1, pd.DataFrame(1, range(3), columns))


def test_flat_stages_are_accepted_for_one_disturbance():
    problem = wlq.FiniteHorizonMinimax(
        wlq.System.from_matrices(1, 1), 1, 1, [[1, 2], [3]], horizon=2
    )
    assert [rows.tolist() for rows in problem.samples] == [[[1], [2]], [[3]]]


@pytest.mark.filterwarnings("error")
def test_log_gives_its_disturbances_back():
    plant, rng = wlq.examples.cart_pole().system, np.random.default_rng(0)
    u, w = rng.normal(size=(1, 30)), rng.normal(size=(2, 30))
    x = control.forced_response(plant.statespace, inputs=np.vstack([u, w])).states
    for inputs in (u, u[:, :-1]):
        np.testing.assert_allclose(plant.disturbance_samples(x, inputs), w.T[:-1], atol=1e-9)
    x[0] += 1e-3 * rng.normal(size=30)
    with pytest.warns(UserWarning, match="cannot explain.*position"):
        plant.disturbance_samples(x, u)
    with pytest.raises(wlq.InputError, match="states"):
        plant.disturbance_samples(x.T, u)
