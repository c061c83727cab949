"""Wasserstein minimax linear-quadratic control.

The names in `__all__`, and those of `wlq.examples`, are the public interface. The modules that
define them are private, and may move.
"""

from wlq import examples
from wlq.analysis.comparison import Comparison, ComparisonRow, compare
from wlq.analysis.concentration import concentration_radius
from wlq.analysis.findings import Finding
from wlq.analysis.hinfinity import HInfinityComparator, HInfinityReport
from wlq.analysis.pictures import plot_adversary, plot_guarantee, plot_reliability, radius_slider
from wlq.analysis.reliability import reliability
from wlq.analysis.simulation import simulate
from wlq.analysis.trajectories import Simulation
from wlq.controllers.adversary import Adversary
from wlq.controllers.dynamic import DynamicController
from wlq.controllers.limited import LimitedController
from wlq.controllers.margins import Margins
from wlq.controllers.pid import PID, MultiloopPID
from wlq.controllers.pid_form import PIDForm
from wlq.controllers.scheduled import ScheduledController
from wlq.controllers.static import Controller
from wlq.disturbances.forecast import Forecast
from wlq.errors import (
    ExperimentError,
    InputError,
    NotStabilizableError,
    PenaltyTooSmallError,
    SolverError,
    WlqError,
)
from wlq.files.exporting import export
from wlq.files.storage import load, save
from wlq.identification.experiment import Experiment
from wlq.identification.identify import identify
from wlq.identification.model import Model
from wlq.plants.system import System
from wlq.problems.assumptions import Assumptions
from wlq.problems.average_cost import AverageCostMinimax
from wlq.problems.finite_horizon import FiniteHorizonMinimax
from wlq.problems.identified import IdentifiedMinimax
from wlq.problems.lqe import dlqe, lqe
from wlq.problems.lqr import dlqr, lqr
from wlq.problems.output_feedback import OutputFeedbackMinimax
from wlq.problems.solution import Solution
from wlq.tables.read import read_samples
from wlq.tables.table import Table
from wlq.warnings import (
    CascadeWarning,
    ClockWarning,
    CompressionWarning,
    DriftWarning,
    ExcitationWarning,
    ExportWarning,
    ExtrapolationWarning,
    FeedforwardWarning,
    IntegralActionWarning,
    LateReadingWarning,
    LayoutWarning,
    LimitWarning,
    MarginWarning,
    MissingValueWarning,
    OutlierWarning,
    OversamplingWarning,
    OvershootWarning,
    PeriodicWarning,
    PoorFitWarning,
    PrecisionWarning,
    SamplesWarning,
    ScaleWarning,
    SensorWarning,
    SetpointWarning,
    StateFeedbackWarning,
    StuckSensorWarning,
    VaryingGainWarning,
    WlqWarning,
)
from wlq.workflows.backtest import Backtest, backtest
from wlq.workflows.checking import Check, check
from wlq.workflows.design import design
from wlq.workflows.radius import choose_radius
from wlq.workflows.retuning import retune
from wlq.workflows.scheduling import schedule

__version__ = "0.2.0"

__all__ = [
    "PID",
    "Adversary",
    "Assumptions",
    "AverageCostMinimax",
    "Backtest",
    "CascadeWarning",
    "Check",
    "ClockWarning",
    "Comparison",
    "ComparisonRow",
    "CompressionWarning",
    "Controller",
    "DriftWarning",
    "DynamicController",
    "ExcitationWarning",
    "Experiment",
    "ExperimentError",
    "ExportWarning",
    "ExtrapolationWarning",
    "FeedforwardWarning",
    "Finding",
    "FiniteHorizonMinimax",
    "Forecast",
    "HInfinityComparator",
    "HInfinityReport",
    "IdentifiedMinimax",
    "InputError",
    "IntegralActionWarning",
    "LateReadingWarning",
    "LayoutWarning",
    "LimitWarning",
    "LimitedController",
    "MarginWarning",
    "Margins",
    "MissingValueWarning",
    "Model",
    "MultiloopPID",
    "NotStabilizableError",
    "OutlierWarning",
    "OutputFeedbackMinimax",
    "OversamplingWarning",
    "OvershootWarning",
    "PIDForm",
    "PenaltyTooSmallError",
    "PeriodicWarning",
    "PoorFitWarning",
    "PrecisionWarning",
    "SamplesWarning",
    "ScaleWarning",
    "ScheduledController",
    "SensorWarning",
    "SetpointWarning",
    "Simulation",
    "Solution",
    "SolverError",
    "StateFeedbackWarning",
    "StuckSensorWarning",
    "System",
    "Table",
    "VaryingGainWarning",
    "WlqError",
    "WlqWarning",
    "backtest",
    "check",
    "choose_radius",
    "compare",
    "concentration_radius",
    "design",
    "dlqe",
    "dlqr",
    "examples",
    "export",
    "identify",
    "load",
    "lqe",
    "lqr",
    "plot_adversary",
    "plot_guarantee",
    "plot_reliability",
    "radius_slider",
    "read_samples",
    "reliability",
    "retune",
    "save",
    "schedule",
    "simulate",
]
