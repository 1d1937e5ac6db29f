"""`hen.global` as a Pyomo solver: the engine where it can state the model, and else SCIP."""

import math
from itertools import product
from typing import Any

from pyomo.common.config import Bool, ConfigDict, ConfigValue, document_class_CONFIG
from pyomo.opt import SolverFactory

from pyomo_hen.blocks.bounded import bounded_blocks
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.core.network import Network
from pyomo_hen.core.support import require_support
from pyomo_hen.solvers.base import Solver
from pyomo_hen.solvers.general import extract_tasks, note_users_constraints, solve_in_general
from pyomo_hen.solvers.incumbent import BrokenConstraint, values_of_network
from pyomo_hen.solvers.models import Values, networks_in


def _networks(given: Any) -> list[Network]:
    networks = list(given) if isinstance(given, list | tuple) else [given]
    if not all(isinstance(network, Network) for network in networks):
        raise ValueError("give a Network or a list of them")
    return networks


@SolverFactory.register("hen.global", doc="Heat exchanger networks, to a proved global optimum")
@document_class_CONFIG(methods=["solve"])
class GlobalSolver(Solver):
    """Solve a model with NetworkBlocks to global optimality."""

    method = "global"
    takes_any_model = True
    CONFIG = Solver.CONFIG()
    CONFIG.declare(
        "start",
        ConfigValue(default=[], domain=_networks, description="Networks to search from."),
    )
    CONFIG.declare(
        "warmstart",
        ConfigValue(default=False, domain=Bool, description="Search from the present values too."),
    )

    def warm_start_capable(self) -> bool:
        """True: see the option `warmstart`."""
        return True

    def _search(self, model: Any, monitor: Monitor, config: ConfigDict) -> Values | None:
        from pyomo_hen.engine.search import search

        blocks, starts = networks_in(model), list(config.start)
        for block, network in product(blocks, starts):
            require_support(self.name, block.problem, network)
        extractions = extract_tasks(model)
        note_users_constraints(extractions, monitor)
        if config.warmstart:
            starts += [block.network() for block in blocks if _has_values(block)]
        if any(block.rescaled for block in bounded_blocks(model)):
            reasons = ["core.scale_model has rewritten the Blocks"]
        elif len(blocks) != 1:
            reasons = [f"the model has {len(blocks)} NetworkBlocks"]
        elif not extractions:
            reasons = ["the streams' data are free"]
        elif not extractions[0].exact:
            reasons = [*extractions[0].changes, *extractions[0].restrictions]
        else:
            search(extractions[0].task, monitor, starts)
            try:
                return values_of_network(model, monitor)
            except BrokenConstraint as name:
                reasons = [f"the engine's network breaks {name}"]
            monitor.lower_bound_to(-math.inf)
        return solve_in_general(model, monitor, extractions, starts, reasons)


def _has_values(block: Any) -> bool:
    return all(unit.exists.value is not None for unit in block.exchanger.values())
