import io
import sys
import threading

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest

import wlq
from tests.designs import designs
from wlq.support import progress

PROBLEM = wlq.examples.double_integrator(None)
SOLUTION = PROBLEM.solve(radius=0.3)


def test_simulation_shows_the_mean_on_named_axes_in_the_controllers_colour():
    settings = dict(plt.rcParams)
    result = wlq.simulate(PROBLEM, SOLUTION.controller, runs=50, steps=20, seed=0)
    axes = result.plot(["velocity", "force"], label="LQG")
    assert [ax.get_ylabel() for ax in axes] == ["velocity", "force"]
    np.testing.assert_allclose(axes[1].lines[0].get_ydata(), result.inputs[0].mean(axis=0))
    points = {line.get_label(): line for line in wlq.compare(PROBLEM, radius=0.3).plot().lines}
    assert (
        axes[0].lines[0].get_color() == points["LQG"].get_color() != points["minimax"].get_color()
    )
    assert {**settings, "backend": None} == {**plt.rcParams, "backend": None}


def test_plots_draw_on_the_axes_given():
    figure, axes = plt.subplots(5)
    wlq.simulate(PROBLEM, SOLUTION.controller, runs=5).plot(ax=axes[0])
    assert wlq.plot_adversary(SOLUTION, [1, 0], ax=axes[1]) is axes[1]
    wlq.plot_guarantee(PROBLEM, [0.3, 0], ax=axes[2:4])
    wlq.plot_reliability([0.1, 0.01], [0.9, 0.5], ax=axes[4])
    assert plt.get_fignums() == [figure.number]
    atoms = SOLUTION.adversary.atoms([1, 0], SOLUTION.controller([1, 0]))
    np.testing.assert_allclose(axes[1].lines[-1].get_xydata(), atoms)
    assert axes[2].lines[0].get_xydata()[1].tolist() == pytest.approx(
        [0.3, SOLUTION.guaranteed_cost]
    )
    assert axes[4].lines[0].get_ydata().tolist() == [0.5, 0.9]
    with pytest.raises(wlq.InputError, match="ax: expected 2"):
        wlq.plot_guarantee(PROBLEM, [0.1], ax=axes[0])


@pytest.mark.parametrize("name", ["<b>x</b>", "$x_", "$x_$", "=1+1"])
@pytest.mark.slow
def test_signal_names_stay_text(name):
    model = control.ss(0.5, [[1, 1]], 1, 0, True, states=[name], inputs=["u", name + "w"])
    problem = wlq.AverageCostMinimax(wlq.System(model, disturbances=1), 1, 1, [0, 1])
    solution = problem.solve(radius=0.1)
    ax = wlq.simulate(problem, solution.controller, runs=5).plot(label=name)[0]
    ax.figure.canvas.draw()
    wlq.plot_adversary(solution).figure.canvas.draw()
    assert ax.get_ylabel().replace("\\", "") == name
    assert "<b>" not in problem.system._repr_html_()


def test_objects_have_a_short_repr_and_html():
    report = wlq.HInfinityComparator(PROBLEM).check(3)
    for shown in (PROBLEM.system, SOLUTION, PROBLEM.assumptions(3), report):
        assert len(repr(shown)) < 100
        assert "<table>" in shown._repr_html_()


def test_an_index_from_the_end_does_not_count_the_outputs():
    runs = wlq.simulate(wlq.examples.double_integrator(horizon=5), [[1, 1]], runs=2, seed=0)
    assert runs.plot(-1)[0].get_ylabel() == "w[1]"


def curves(ax):
    return {line.get_label(): line for line in ax.lines if line.get_gid()}


def test_the_views_of_a_comparison_are_python_controls():
    table, plant = wlq.compare(PROBLEM, radius=0.3, controllers={"$bad": [[-1, 0]]}), PROBLEM.system
    views = {kind: table.plot(kind) for kind in ("sensitivity", "response", "poles")}
    sensitivity, poles = curves(views["sensitivity"]), curves(views["poles"])
    for name in ("LQG", "H-infinity with offset", "minimax"):
        K, response = table[name].controller.K, curves(views["response"][0])[name]
        omega, size = sensitivity[name].get_data()
        loop = control.ss(plant.A, plant.B, K, 0, plant.dt)
        assert size == pytest.approx(abs(1 / (1 + loop(np.exp(1j * omega * plant.dt)))))
        closed = control.ss(plant.A - plant.B @ K, plant.Xi[:, :1], plant.C, 0, plant.dt)
        time, y = response.get_data()
        assert y == pytest.approx(control.step_response(closed, time).outputs)
        assert np.sort(poles[name].get_xydata() @ [1, 1j]) == pytest.approx(np.sort(closed.poles()))
        assert poles[name].get_color() == response.get_color() == sensitivity[name].get_color()
    assert r"\$bad (unstable)" in sensitivity
    assert len({line.get_color() for line in poles.values()}) == len(table)
    with pytest.raises(wlq.InputError, match="'tradeoff'"):
        table.plot("bode")


def test_the_tradeoff_runs_from_lqg_through_minimax_to_h_infinity():
    table = wlq.compare(PROBLEM, radius=0.3)
    curve = table.plot(kind="tradeoff").lines[0].get_xydata()
    points = curve[0], curve[curve[:, 1].argmin()], curve[-1]
    for name, point in zip(("LQG", "minimax", "H-infinity with offset"), points, strict=True):
        assert point == pytest.approx([table[name].nominal_cost, table[name].worst_case_cost])


@pytest.mark.parametrize("kind", ["tradeoff", "sensitivity", "response", "poles"])
@pytest.mark.slow
def test_every_kind_of_problem_has_every_view(kind):
    for name in ("varying", "memory", "output"):
        table = wlq.compare(designs()[f"{name}-solution"].problem, radius=0.05)
        if (kind, name) != ("tradeoff", "output"):  # That takes a descent at each point.
            assert np.isfinite(curves(np.ravel(table.plot(kind))[0])["minimax"].get_ydata()).all()


@pytest.mark.slow
def test_the_slider_redraws_and_has_a_still_picture(monkeypatch):
    knob, image = wlq.radius_slider(PROBLEM, [0.1, 0.3, 1], [1, 0]).children
    middle, knob.value = bytes(image.value), 0
    assert bytes(image.value) != middle
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    gain, poles, atoms = wlq.radius_slider(PROBLEM, [0.1, 0.3, 1], [1, 0])
    assert gain.lines[0].get_ydata()[1] == pytest.approx(SOLUTION.controller.K[0, 0])
    assert sorted(poles.lines[-1].get_xdata()) == pytest.approx(sorted(SOLUTION.poles.real))
    moved = SOLUTION.adversary.atoms([1, 0], SOLUTION.controller([1, 0]))
    assert atoms.lines[-1].get_xydata() == pytest.approx(moved)


def test_slow_work_shows_its_progress_even_within_one_step(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

        def write(self, text):
            if "Working" in text:
                shown.set()
            return super().write(text)

    shown = threading.Event()
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(progress, "_QUICK", 0.01)
    with progress.progress_bar("Working", None, True, if_slow=True):
        assert shown.wait(60)


@pytest.mark.slow
def test_every_band_has_a_legend():
    def explained(axes):
        figure = np.ravel(axes)[0].figure
        legends = [*figure.legends, *filter(None, (ax.get_legend() for ax in figure.axes))]
        return " ".join(text.get_text() for legend in legends for text in legend.get_texts())

    model = wlq.identify(wlq.examples.HEATER_LOG, controls="power", outputs="temperature")
    solution = wlq.design(model, 1, 0.01, seed=0)
    runs = wlq.simulate(solution.problem, solution.controller, runs=9, seed=0)
    assert all(words in explained(model.plot()) for words in ("standard errors", "white residuals"))
    assert all(words in explained(solution.plot()) for words in ("standard errors", "within 5%"))
    assert all(words in explained(runs.plot()) for words in ("90% of runs", "50% of runs"))
