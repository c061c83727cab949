import control
import matplotlib.pyplot as plt
import numpy as np
import pytest

import wlq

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
