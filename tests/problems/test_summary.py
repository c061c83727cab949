"""What a solution and a model print."""

import re

import pytest

import wlq
from tests.helpers import cart
from tests.rigs import oven, oven_design


@pytest.mark.slow
def test_an_engineers_figures_come_before_the_cost():
    text = str(oven_design("PID", 0))
    rows = "settings", "settling time", "overshoot", "peak sensitivity", "noise on power"
    rows += "guaranteed RMS of heat", "guaranteed cost", "radius", "penalty"
    places = [text.index(f"\n{row}") for row in rows]
    assert places == sorted(places)


def test_the_cost_has_its_formula():
    def printed(Q, **more):
        return str(wlq.AverageCostMinimax(cart(), Q, 0.5, [-1, 1], **more).solve(radius=0.1))

    assert "3 x[0]^2 + 0.5 u[0]^2 + 2 (change in u[0])^2\n" in printed([3, 0], moves=2)
    assert "x'Qx + 0.5 u[0]^2 + 2 x'Nu\n" in printed([[2, 1], [1, 2]], N=[[0.1], [0]])


def test_the_guaranteed_rms_of_a_plant_with_no_memory_is_its_worst_disturbance():
    plant = wlq.System.from_matrices(0.0, 1.0, C=[[2.0]])
    text = str(wlq.AverageCostMinimax(plant, 1, 1, [-1, 1]).solve(radius=0.5))
    assert float(re.search(r"guaranteed RMS of y\[0\] +(\S+)", text)[1]) == 2 * (1 + 0.5)


@pytest.mark.slow
def test_the_order_says_what_its_states_are_for():
    model = wlq.identify(wlq.examples.HEATER_LOG, controls="power", outputs="temperature")
    assert "3 (2 for the plant's time constants, 1 for the noise" in str(model)
    assert re.search(rf"order +{oven().order}\b", str(oven()))
