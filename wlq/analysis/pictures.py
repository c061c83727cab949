"""Pictures that take some work on a problem or a solution before they can be drawn."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from wlq.controllers.adversary import policy_of
from wlq.controllers.base import realization_of
from wlq.controllers.closed_loop import ClosedLoop
from wlq.errors import bad_argument
from wlq.numerics.linalg.dense import Array
from wlq.pipeline.evaluation import feedback_of
from wlq.pipeline.failures import explained
from wlq.pipeline.solving import solve
from wlq.pipeline.specifications import Ambiguity
from wlq.plants.data import origin_of
from wlq.plots import costs, loops, signals
from wlq.plots.slider import slider
from wlq.problems.problem import Problem, plant_of, solution_of
from wlq.problems.solution import Solution
from wlq.support import checks
from wlq.support.progress import progress_bar

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_adversary(
    solution: Solution[Any],
    x: ArrayLike | None = None,
    t: int = 0,
    *,
    disturbances: Sequence[str | int] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the samples, and where the adversary moves them.

    Parameters
    ----------
    solution : Solution
        Gives the controller and the adversary.
    x : array_like, optional
        The state, followed by any past disturbances and then by a dynamic controller's own
        state. The default is zero, with the past at its mean.
    t : int, optional
        The step, counted from 0.
    disturbances : sequence of str or int, optional
        The one or two disturbances to show. The default is the first two.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. At most 500 samples are shown, evenly spaced.

    Examples
    --------
    >>> solution = wlq.examples.double_integrator(horizon=None).solve(radius=0.3)
    >>> wlq.plot_adversary(solution, x=[1.0, 0.0]).get_xlabel()
    'w[0]'
    """
    if not isinstance(solution, Solution):
        raise checks.invalid("solution", "a wlq.Solution", solution)
    law = feedback_of(plant_of(solution.problem), solution.controller)
    system = solution.adversary.system
    policy = policy_of(solution.adversary)
    t = checks.stage(t, policy.horizon)
    model = policy.samples.model
    n = system.nstates
    labels = system.disturbance_labels
    rest = np.pad(np.tile(model.mean, len(model.coefficients)), (n, law.order))
    given = rest if x is None else checks.vector("x", x, len(rest))
    x, past, own = np.split(given, [n, len(rest) - law.order])
    disturbances = labels[:2] if disturbances is None else disturbances
    shown = checks.positions("disturbances", disturbances, labels)
    if len(shown) > 2:
        raise bad_argument("disturbances", f"expected one or two, got {len(shown)}.")
    K = law.K[t] if law.K.ndim == 3 else law.K
    u, memory = np.split(-K @ np.concatenate([x, own, [1.0]]), [system.ncontrols])
    state = np.concatenate([x, past, memory[: policy.order]])
    moved = solution.adversary.atoms(state, u + origin_of(system)[1], t)
    before = (
        policy.samples.at(t) + model.mean + model.H @ model.state(past.reshape(-1, len(labels)))
    )
    return signals.plot_moves(before[:, shown], moved[:, shown], [labels[i] for i in shown], ax)


def radius_slider(problem: Problem, radii: ArrayLike, x: ArrayLike | None = None) -> Any:
    """Show how the gain, the poles and the adversary's atoms move with the radius.

    Parameters
    ----------
    problem : problem
        Any of wlq's problems. It is solved once at each radius.
    radii : sequence of float
        The slider's stops.
    x : array_like, optional
        The state at which the adversary is shown, as in `plot_adversary`.

    Returns
    -------
    ipywidgets.Widget or ndarray of matplotlib.axes.Axes
        A slider above its picture, for a notebook to display. Without ipywidgets, which
        ``pip install "wlq[widgets]"`` brings, it is a still picture at the middle radius.

    See Also
    --------
    plot_adversary, plot_guarantee, Comparison.plot
    """
    plant = plant_of(problem)
    radii = np.sort(checks.radii(radii))
    bar = progress_bar("Solving", len(radii), wanted=True, if_slow=True)
    with explained(problem.system), bar as tick:
        solutions = []
        for radius in radii:
            solutions.append(solution_of(problem, solve(plant, Ambiguity(None, float(radius)))))
            tick()
    laws = (feedback_of(plant, solution.controller) for solution in solutions)
    closed = [ClosedLoop(plant.lagged, law) for law in laws]
    poles = [loop.poles for loop in closed]
    gains = np.array([-loop.law.Theta[0, : len(loop.law.C)] for loop in closed])
    names = realization_of(solutions[0].controller).sensor.output_labels

    def draw(now: int, axes: Array) -> None:
        loops.plot_gains(radii, gains, names, now, axes[0])
        loops.plot_poles({"minimax": poles[now]}, axes[1], np.concatenate(poles))
        plot_adversary(solutions[-1], x, ax=axes[2])  # The widest fixes the frame for them all.
        frame = {"xlim": axes[2].get_xlim(), "ylim": axes[2].get_ylim()}
        axes[2].clear()
        plot_adversary(solutions[now], x, ax=axes[2]).set(**frame)
        title = f"Radius {radii[now]:.3g}: guaranteed cost {solutions[now].guaranteed_cost:.3g}"
        axes[1].set_title(title, fontsize="medium")

    return slider("Radius", radii, draw, 3)


def plot_guarantee(problem: Problem, radii: ArrayLike, *, ax: Any = None) -> Array:
    """Plot the guarantee and the best penalty against the radius.

    Parameters
    ----------
    problem : problem
        Any of wlq's problems. It is solved at each radius.
    radii : sequence of float
        The radii.
    ax : pair of matplotlib.axes.Axes, optional
        Where to draw the guarantee and the penalty. The default is a new figure.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
        The two axes.

    Examples
    --------
    >>> problem = wlq.examples.double_integrator(horizon=None)
    >>> len(wlq.plot_guarantee(problem, [0.01, 0.1, 1.0]))
    2
    """
    plant = plant_of(problem)
    radii = np.sort(checks.radii(radii))
    with explained(problem.system):
        results = (solve(plant, Ambiguity(None, float(radius))) for radius in radii)
        guarantees, penalties = np.transpose([(o.guarantee, o.saddle.penalty) for o in results])
        return costs.plot_guarantee(radii, guarantees, penalties, plant.critical_penalty, ax)


def plot_reliability(
    radii: ArrayLike, shares: ArrayLike, *, ax: Axes | None = None, label: str | None = None
) -> Axes:
    """Plot how often the guarantee holds against the radius.

    Parameters
    ----------
    radii : sequence of float
        The radii.
    shares : sequence of float
        What `reliability` returned for them.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.
    label : str, optional
        The curve's entry in the legend.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> wlq.plot_reliability([0.01, 0.1], [0.5, 0.9]).get_xlabel()
    'Radius'
    """
    radii = checks.radii(radii)
    shares = checks.vector("shares", shares, len(radii))
    order = np.argsort(radii)
    return costs.plot_reliability(radii[order], shares[order], label, ax)
