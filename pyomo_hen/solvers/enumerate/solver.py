"""`hen.enumerate` as a Pyomo solver."""

from typing import Any

from pyomo.common.config import ConfigDict, ConfigValue, document_class_CONFIG
from pyomo.opt import SolverFactory

from pyomo_hen.core.errors import InputError, choice, whole_number
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.solvers.base import Solver
from pyomo_hen.solvers.general import readings_of
from pyomo_hen.solvers.models import networks_in, violations

STRUCTURES = ("lower-bound", "feasibility")
STRATEGIES = ("global", "nlp", "kkt")


@SolverFactory.register("hen.enumerate", doc="Chang's enumeration of heat exchanger networks")
@document_class_CONFIG(methods=["solve"])
class EnumerateSolver(Solver):
    """Optimise one structure after another, by rising number of units (Chang et al. 2021)."""

    method = "enumerate"
    CONFIG = Solver.CONFIG()
    CONFIG.declare(
        "structures",
        ConfigValue(
            default="lower-bound",
            domain=lambda given: choice(given, "structures", STRUCTURES),
            description="The MILP that proposes structures: 'lower-bound' or 'feasibility'.",
        ),
    )
    CONFIG.declare(
        "strategy",
        ConfigValue(
            default="global",
            domain=lambda given: choice(given, "strategy", STRATEGIES),
            description="How a structure is optimised: by a 'global' solver, or by golden "
            "search with its splits from an 'nlp' or from their 'kkt' equations.",
        ),
    )
    CONFIG.declare(
        "intervals",
        ConfigValue(
            default=2,
            domain=lambda given: whole_number(given, "intervals", 1, 100),
            description="Pieces of each duty's range in the lower-bound MILP.",
        ),
    )

    def _search(self, model: Any, monitor: Monitor, config: ConfigDict) -> None:
        blocks, readings = networks_in(model), readings_of(model)
        if len(blocks) != 1:
            raise self._refusal(f"the model has {len(blocks)} NetworkBlocks")
        if not readings:
            raise self._refusal("the streams' data are free")
        if not readings[0].exact:
            raise self._refusal([*readings[0].changes, *readings[0].restrictions][0])
        task = readings[0].task
        if config.strategy != "global" and len(task.problem.scenarios) > 1:
            raise InputError(
                f"golden search (strategy '{config.strategy}') takes one period; "
                "for several use strategy 'global'"
            )
        if task.extra_rows:
            monitor.note("The bound holds with the model's own constraints, not without them.")
        with monitor.off_the_clock():
            from pyomo_hen.engine.warmup import warm_up
            from pyomo_hen.solvers.enumerate.search import Enumeration

            warm_up()
        Enumeration(task, monitor, config.structures, config.strategy, config.intervals).run()
        if monitor.network is not None:
            blocks[0].load_network(monitor.network)
            for name in violations(model):
                raise self._refusal(f"its best network breaks {name}")

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"{self.name} cannot solve this model, because {reason}; use hen.global")
