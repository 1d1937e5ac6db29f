"""`hen.contraction`: the bound contraction of Faria, Kim and Bagajewicz (2015)."""

from typing import Any

from pyomo.common.config import Bool, ConfigDict, ConfigValue, document_class_CONFIG
from pyomo.opt import SolverFactory

from pyomo_hen.core.errors import choice, whole_number
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.solvers.base import Solver
from pyomo_hen.solvers.contraction.search import MOST_INTERVALS, Search
from pyomo_hen.solvers.copies import require_assumptions
from pyomo_hen.solvers.models import Values
from pyomo_hen.solvers.review import reviewed

VARIANTS = ("contract", "branch", "branch-and-contract")
ELIMINATIONS = ("one-pass", "cyclic")


@SolverFactory.register("hen.contraction", doc="Faria, Kim and Bagajewicz's bound contraction")
@document_class_CONFIG(methods=["solve"])
class ContractionSolver(Solver):
    """For one network with isothermal mixing or no splits, and any linear constraints on it."""

    method = "contraction"
    CONFIG = Solver.CONFIG()
    CONFIG.declare(
        "intervals",
        ConfigValue(
            2,
            lambda count: whole_number(count, "intervals", 2, MOST_INTERVALS),
            description="The intervals of each variable at the start.",
        ),
    )
    CONFIG.declare(
        "variant",
        ConfigValue(
            VARIANTS[0],
            lambda name: choice(name, "variant", VARIANTS),
            description="Bound 'contract'ion alone, 'branch' and bound, or 'branch-and-contract'.",
        ),
    )
    CONFIG.declare(
        "elimination",
        ConfigValue(
            ELIMINATIONS[0],
            lambda name: choice(name, "elimination", ELIMINATIONS),
            description="'one-pass' over the variables, or 'cyclic' until nothing is eliminated.",
        ),
    )
    CONFIG.declare(
        "envelope",
        ConfigValue(True, Bool, description="Add hen.envelope to the paper's MILP."),
    )

    def _search(self, model: Any, monitor: Monitor, config: ConfigDict) -> Values | None:
        require_assumptions(self.name, model)
        search = Search(model, monitor, config)
        if config.variant == "contract":
            search.contract()
        else:
            search.branch(contracting=config.variant == "branch-and-contract")
        return reviewed(search.best)
