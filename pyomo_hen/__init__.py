"""Heat exchanger network synthesis with a proof. Importing registers the Pyomo plugins."""

from pyomo_hen import _wiring  # noqa: F401
from pyomo_hen.blocks.exchanger import ExchangerBlock
from pyomo_hen.blocks.mark import ExchangerMark
from pyomo_hen.blocks.network import NetworkBlock
from pyomo_hen.blocks.stage import StageBlock
from pyomo_hen.blocks.stream import StreamBlock
from pyomo_hen.blocks.utility import UtilityBlock
from pyomo_hen.core.costs import Cost, CostOverride, Match
from pyomo_hen.core.errors import InputError, InputWarning
from pyomo_hen.core.existing import ExistingUnit, Retrofit
from pyomo_hen.core.network import Network
from pyomo_hen.core.periods import Change, Deviation, Period
from pyomo_hen.core.pinch import pinch_targets
from pyomo_hen.core.problem import Design, Problem
from pyomo_hen.core.result import Result
from pyomo_hen.core.shells import Shells
from pyomo_hen.core.streams import Segment, Stream, Utility
from pyomo_hen.core.units import Unit
from pyomo_hen.io.problems import cases, load, save_problem
from pyomo_hen.io.results import load_result
from pyomo_hen.report.curves import plot_composites, plot_grand_composite
from pyomo_hen.report.grid import plot_grid
from pyomo_hen.report.plant import plot_plans
from pyomo_hen.report.plots import plot_bounds, plot_front, plot_sweep
from pyomo_hen.report.units import save_units
from pyomo_hen.report.zones import plot_unit
from pyomo_hen.solvers import contraction, contrib, gdpopt, global_, zamora  # noqa: F401  (plugins)
from pyomo_hen.solvers import enumerate as _enumerate  # noqa: F401
from pyomo_hen.solvers.plant import rate, retrofit
from pyomo_hen.solvers.reoptimize import reoptimize
from pyomo_hen.solvers.synthesize import synthesize
from pyomo_hen.solvers.target import cost_target
from pyomo_hen.studies.claims import save_report
from pyomo_hen.studies.flexibility.index import Flexibility, flexibility_index
from pyomo_hen.studies.flexibility.synthesis import synthesize_flexible
from pyomo_hen.studies.front import Front
from pyomo_hen.studies.impact import impact_factor
from pyomo_hen.studies.pareto import pareto_front
from pyomo_hen.studies.sweep import Sweep, sweep
from pyomo_hen.transforms.errors import approximation_errors
from pyomo_hen.transforms.partition import partitions

__all__ = [
    "Change",
    "Cost",
    "CostOverride",
    "Design",
    "Deviation",
    "ExchangerBlock",
    "ExchangerMark",
    "ExistingUnit",
    "Flexibility",
    "Front",
    "InputError",
    "InputWarning",
    "Match",
    "Network",
    "NetworkBlock",
    "Period",
    "Problem",
    "Result",
    "Retrofit",
    "Segment",
    "Shells",
    "StageBlock",
    "Stream",
    "StreamBlock",
    "Sweep",
    "Unit",
    "Utility",
    "UtilityBlock",
    "approximation_errors",
    "cases",
    "cost_target",
    "flexibility_index",
    "impact_factor",
    "load",
    "load_result",
    "pareto_front",
    "partitions",
    "pinch_targets",
    "plot_bounds",
    "plot_composites",
    "plot_front",
    "plot_grand_composite",
    "plot_grid",
    "plot_plans",
    "plot_sweep",
    "plot_unit",
    "rate",
    "reoptimize",
    "retrofit",
    "save_problem",
    "save_report",
    "save_units",
    "sweep",
    "synthesize",
    "synthesize_flexible",
]
