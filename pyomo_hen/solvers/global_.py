"""`hen.global` as a Pyomo solver: the engine, with a local NLP and SCIP where it needs them."""

import math
from contextlib import suppress
from itertools import product
from typing import Any

from pyomo.common.config import Bool, ConfigDict, ConfigValue, document_class_CONFIG
from pyomo.opt import SolverFactory

from pyomo_hen.blocks.bounded import bounded_blocks
from pyomo_hen.core.errors import InputError
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.core.network import Network
from pyomo_hen.core.result import OWN_CONSTRAINTS
from pyomo_hen.core.support import require_support
from pyomo_hen.solvers.base import Solver
from pyomo_hen.solvers.by_scip import finish_with_scip
from pyomo_hen.solvers.incumbent import BrokenConstraint, Incumbent
from pyomo_hen.solvers.models import Values, networks_in
from pyomo_hen.solvers.plant_start import BEYOND_THE_ENGINE, has_plant, load_plans
from pyomo_hen.solvers.scip import Solution
from pyomo_hen.solvers.stating import extract, load_engine, note_users_constraints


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
        blocks, starts = networks_in(model), list(config.start)
        for block, network in product(blocks, starts):
            if not block.problem.is_plant:
                require_support(self.name, block.problem, network)
        warm = config.warmstart or any(block.ties and block.ties.has_design for block in blocks)
        for block in filter(_has_values, blocks) if warm else ():
            with suppress(InputError):  # free data can stand at values that describe no stream
                starts.append(block.network())
        best = Incumbent(model, monitor)
        if reason := _beyond_the_engine(model):
            monitor.note(OWN_CONSTRAINTS)
            if reason == BEYOND_THE_ENGINE:
                load_engine(model, monitor)
                load_plans(best, starts)
            finish_with_scip(best, reason)
            return best.values
        extraction = extract(model, monitor)
        note_users_constraints(extraction, monitor)
        for remark in extraction.remarks[:1]:
            monitor.note(remark)
        if extraction.conflicts and not extraction.changes:
            monitor.note(extraction.conflict)
            monitor.raise_bound(math.inf)
            return None
        reasons = extraction.reasons
        if extraction.exact:
            from pyomo_hen.solvers.exact import solve_exactly

            try:
                values = solve_exactly(model, extraction, monitor, starts)
                if monitor.done or not extraction.whole.task.around.variables:
                    return values
                reasons = ["the engine ran out of precision; give your variables tighter bounds"]
                best.take(Solution(monitor.upper, values=values or []))
            except BrokenConstraint as name:
                reasons = [f"the engine's network breaks {name}"]
                monitor.lower_bound_to(-math.inf)
            extraction.changes += reasons
        from pyomo_hen.solvers.general import solve_in_general

        return solve_in_general(best, extraction, starts, reasons)


def _beyond_the_engine(model: Any) -> str:
    if any(block.rescaled for block in bounded_blocks(model)):
        return "core.scale_model has rewritten the Blocks; for the engine, solve the original"
    if has_plant(model):
        return BEYOND_THE_ENGINE
    return "" if networks_in(model) else "the model has no NetworkBlock"


def _has_values(block: Any) -> bool:
    return all(unit.exists.value is not None for unit in block.exchanger.values())
