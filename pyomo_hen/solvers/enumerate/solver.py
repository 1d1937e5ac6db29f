"""`hen.enumerate` as a Pyomo solver."""

import math
from typing import TYPE_CHECKING, Any

from pyomo.common.config import ConfigDict, ConfigValue, document_class_CONFIG
from pyomo.opt import SolverFactory

from pyomo_hen.core.errors import InputError, choice, whole_number
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.result import OBJECTIVES, Result
from pyomo_hen.core.superstructure import Superstructure
from pyomo_hen.core.support import require_support
from pyomo_hen.solvers.base import Solver
from pyomo_hen.solvers.incumbent import BrokenConstraint, verified_values
from pyomo_hen.solvers.log import monitored
from pyomo_hen.solvers.models import Values, networks_in
from pyomo_hen.solvers.results import raise_if_asked
from pyomo_hen.solvers.stating import extract, note_users_constraints

if TYPE_CHECKING:
    from pyomo_hen.engine.task import Task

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

    def solve_problem(self, problem: Problem, objective: str = "cost", **options: Any) -> Result:
        """Minimise a `problem`'s `objective`, "cost" or "impact", without building a Block.

        The `options` are those of `solve`.
        """
        from pyomo_hen.engine.linear import impact_goal
        from pyomo_hen.engine.task import Task

        require_support(self.name, problem)
        config = self._configure(options)
        by_cost = choice(objective, "objective", OBJECTIVES) == "cost"
        with monitored(config) as monitor:
            superstructure = Superstructure(problem)
            task = Task(superstructure, None if by_cost else impact_goal(superstructure))
            with monitor.catching_interrupt():
                _enumerate(task, monitor, config)
            result = monitor.result(task.problem, self.method, objective)
        raise_if_asked(self.name, monitor, config)
        return result

    def _search(self, model: Any, monitor: Monitor, config: ConfigDict) -> Values | None:
        from pyomo_hen.solvers.extract.rows import outside_rows

        blocks, extraction = networks_in(model), extract(model, monitor)
        if len(blocks) != 1:
            raise self._refusal(f"the model has {len(blocks)} NetworkBlocks")
        if extraction.reasons:
            raise self._refusal(extraction.reasons[0])
        note_users_constraints(extraction, monitor)
        if extraction.conflicts:
            monitor.note(extraction.conflict)
            monitor.raise_bound(math.inf)
            return None
        group, task = extraction.whole, extraction.whole.task
        if group.variables:
            raise self._refusal(f"{extraction.algebra.names[group.variables[0]]} is free")
        caps = [row.name for row in extraction.algebra.rows if outside_rows(row.form)]
        for name in (*(bound.name for bound in task.bounds), *caps):
            raise self._refusal(f"an area or an approach is limited by {name}")
        _enumerate(task, monitor, config)
        if monitor.network is None:
            return None
        extraction.load((group, task.point(monitor.network)))
        try:
            return verified_values(model, monitor)
        except BrokenConstraint as name:
            raise self._refusal(f"its best network breaks {name}") from None

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"{self.name} cannot solve this model, because {reason}; use hen.global")


def _enumerate(task: "Task", monitor: Monitor, config: ConfigDict) -> None:
    if config.strategy != "global":
        require_support("golden search", task.problem)
    with monitor.off_the_clock():
        from pyomo_hen.engine.review import review
        from pyomo_hen.engine.warmup import warm_up
        from pyomo_hen.solvers.enumerate.search import Enumeration

        warm_up()
    Enumeration(task, monitor, config.structures, config.strategy, config.intervals).run()
    review(task, monitor)
