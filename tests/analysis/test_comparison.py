import csv

import numpy as np
import pytest

import wlq
from tests.helpers import cart, random_problem, stepped, swell


def test_scalar_table_has_its_closed_forms():
    # With x⁺ = u + w there is nothing to feed back, and only the offset matters.
    problem = wlq.AverageCostMinimax(wlq.System.from_matrices(0, 1), 1, 1, [0.6, 1.4])
    table = wlq.compare(problem, radius=0.3, test_samples=[0.0])
    assert list(table) == ["LQR", "LQG", "H-infinity", "H-infinity with offset", "minimax"]
    assert table["LQR"].nominal_cost == pytest.approx(1.16)
    assert table["LQR"].worst_case_cost == pytest.approx((np.sqrt(1.16) + 0.3) ** 2)
    assert table["LQG"].nominal_cost == pytest.approx(0.66)
    assert table["LQG"].worst_case_cost == pytest.approx((np.sqrt(0.41) + 0.3) ** 2 + 0.25)
    assert table["LQG"].test_cost == pytest.approx(0.5)


@pytest.mark.parametrize("horizon", [None, 10])
def test_table_shows_where_minimax_loses_and_where_it_wins(horizon):
    table = wlq.compare(random_problem(1, horizon), radius=0.3)
    lines = {line.split()[0]: line for line in str(table).splitlines()}
    assert lines["LQG"].index("(best)") < lines["LQG"].index("(+")
    assert lines["minimax"].index("(+") < lines["minimax"].index("(best)")
    assert not table["H-infinity"].controller.offset.any()
    assert table["minimax"].test_cost is None


@pytest.mark.parametrize("horizon", [None, 400])
@pytest.mark.slow
def test_unbounded_controller_gets_an_infinite_row(horizon):
    problem = wlq.examples.double_integrator(horizon)
    row = wlq.compare(
        problem, radius=0.3, controllers={"wild": [[1e3, 1e3]]}, test_samples=[[1, 1]]
    )["wild"]
    assert (row.nominal_cost, row.worst_case_cost, row.test_cost) == (np.inf,) * 3


def test_missing_baseline_leaves_the_other_rows():
    table = wlq.compare(wlq.AverageCostMinimax(wlq.System.from_matrices(2, 1, 0), 1, 1), radius=1)
    assert list(table) == ["LQR", "LQG", "minimax"]
    assert "H-infinity is left out" in str(table)


@pytest.mark.parametrize("controllers", [{"LQG": [[1, 1]]}, {"mine": [[1]]}, [[1, 1]]])
def test_bad_controllers_are_refused(controllers):
    with pytest.raises(wlq.InputError, match="controllers"):
        wlq.compare(wlq.examples.double_integrator(None), radius=0.1, controllers=controllers)


def test_names_stay_text_in_html_csv_and_plots(tmp_path):
    names = ["<b>x</b>", "$x_", "=1+1", "$x_$", "_hidden"]
    problem = wlq.examples.double_integrator(None)
    table = wlq.compare(problem, radius=0.1, controllers=dict.fromkeys(names, ((1, 2),)))
    assert "&lt;b&gt;x&lt;/b&gt;" in table._repr_html_()
    assert "<b>" not in table._repr_html_()

    table.to_csv(tmp_path / "table.csv")
    rows = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))
    assert [row["controller"] for row in rows[5:]] == [
        "<b>x</b>",
        "$x_",
        "'=1+1",
        "$x_$",
        "_hidden",
    ]
    assert float(rows[4]["worst_case_cost"]) == table["minimax"].worst_case_cost

    ax = table.plot()
    ax.figure.canvas.draw()
    assert [text.get_text().replace("\\", "") for text in ax.get_legend().get_texts()][5:] == names


@pytest.mark.slow
def test_minimax_wins_on_a_middling_shift_and_lqg_on_a_wider_spread():
    given = wlq.examples.double_integrator(horizon=None)
    problem = given.with_samples(given.samples - given.samples.mean(axis=0))
    table = wlq.compare(problem, radius=0.3)
    shift, spread, _ = (
        {line.get_label(): line.get_data() for line in ax.lines} for ax in table.plot("shift")
    )
    (x, ours), lqg = shift["minimax"], shift["LQG"][1]
    wins = x[(ours < lqg) & (ours < shift["H-infinity"][1])]
    assert (wins.min(), wins.max()) == pytest.approx((0.11, 0.5), abs=0.03)
    assert (spread["LQG"][1] < spread["minimax"][1]).all()


def test_a_correlated_test_log_is_paid_in_its_order():
    problem, log = wlq.AverageCostMinimax(cart(), 1, 1, [-1, 1]), swell(3000)
    row = wlq.compare(problem, radius=0.3, test_samples=log)["LQG"]
    x, u = stepped(cart(), row.controller, log)
    assert row.test_cost == pytest.approx((x**2).sum(axis=1).mean() + (u**2).mean(), rel=0.03)
