"""`hen.global` in the factory of `pyomo.contrib.solver`, Pyomo's newer interface."""

import io
import time
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigDict
from pyomo.common.factory import Factory
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import BranchAndBoundConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import NoSolutionSolutionLoader, SolutionLoader
from pyomo.contrib.solver.common.util import (
    NoDualsError,
    NoFeasibleSolutionError,
    NoReducedCostsError,
)
from pyomo.core import maximize
from pyomo.opt import SolverFactory as LegacyFactory
from pyomo.opt import TerminationCondition as Legacy

from pyomo_hen.core.errors import InputError, located
from pyomo_hen.solvers.global_ import GlobalSolver
from pyomo_hen.solvers.models import Values
from pyomo_hen.solvers.options import set_option
from pyomo_hen.solvers.results import kept_values

_NAME = "hen.global"
_ENDINGS = {
    Legacy.optimal: TerminationCondition.convergenceCriteriaSatisfied,
    Legacy.infeasible: TerminationCondition.provenInfeasible,
    Legacy.maxTimeLimit: TerminationCondition.maxTimeLimit,
    Legacy.userInterrupt: TerminationCondition.interrupted,
}
_KEYWORDS_ONLY = "tee", "load_solutions", "raise_exception_on_nonoptimal_result"


# This factory's own `register` would also replace GlobalSolver in the legacy factory.
@Factory.register(SolverFactory, _NAME, doc=LegacyFactory.doc(_NAME))
class ContribSolver(SolverBase):
    """Solve a model with NetworkBlocks to global optimality.

    `solver_options` takes the options of the legacy `hen.global`, such as `seed` and `start`.
    """

    name = _NAME
    CONFIG = BranchAndBoundConfig()

    def __init__(self, **options: Any) -> None:
        super().__init__(name=options.pop("name", _NAME))
        self.config: ConfigDict = self._configure(options)

    def available(self) -> Availability:
        """Always: every dependency comes with the package."""
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        """The package's version."""
        return GlobalSolver().version()

    def solve(self, model: Any, **options: Any) -> Results:
        """Solve a `model`, with the `options` of `config`. Our Result is `extra_info.hen`."""
        started, clock, log = datetime.now(UTC), time.perf_counter(), io.StringIO()
        config = self._configure(options)
        with located(self.name):
            keywords = _legacy_keywords(config, log)
        timer = HierarchicalTimer() if config.timer is None else config.timer
        timer.start("optimize")
        try:
            legacy = GlobalSolver().solve(model, **keywords)
        finally:
            timer.stop("optimize")
        results = _results(model, legacy)
        if config.load_solutions:
            if results.solution_status == SolutionStatus.noSolution:
                raise NoFeasibleSolutionError()
            results.solution_loader.load_solution()
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_config, results.solver_log = config, log.getvalue()
        timing = results.timing_info
        timing.start_timestamp, timing.timer = started, timer
        timing.wall_time = time.perf_counter() - clock
        return results

    def _configure(self, options: dict[str, Any]) -> ConfigDict:
        config = self.config(preserve_implicit=True)
        with located(self.name):
            for name, value in options.items():
                if name not in config and name in GlobalSolver.CONFIG:
                    raise InputError(f"give '{name}' as solver_options={{'{name}': ...}}")
                if name == "solver_options" and isinstance(value, dict):  # they add to the solver's
                    value = {**dict(config.solver_options.items()), **value}
                set_option(config, name, value)
        return config


def _legacy_keywords(config: ConfigDict, log: io.StringIO) -> dict[str, Any]:
    if config.abs_gap:
        raise InputError("'abs_gap' is not supported, as the search stops on 'rel_gap'; use that")
    own = dict(config.solver_options.items())
    for name in own.keys() & _KEYWORDS_ONLY:
        raise InputError(f"give '{name}' as a keyword, not in solver_options")
    shared = {"time_limit": config.time_limit, "workers": config.threads or None}
    shared |= {} if config.rel_gap is None else {"gap": config.rel_gap}
    return {
        "options": shared,
        "solver_options": own,
        "tee": [*config.tee, log],
        "load_solutions": False,
        "raise_exception_on_nonoptimal_result": config.raise_exception_on_nonoptimal_result,
    }


def _results(model: Any, legacy: Any) -> Results:
    results, values, ended = Results(), kept_values(legacy), legacy.solver.termination_condition
    results.termination_condition = _ENDINGS.get(ended, TerminationCondition.unknown)
    bound, best = legacy.problem.lower_bound, legacy.problem.upper_bound
    if legacy.problem.sense == maximize:
        bound, best = best, bound
    results.objective_bound = bound
    results.extra_info.hen, results.extra_info.message = legacy.hen, legacy.solver.message
    if values is None:
        results.solution_loader = NoSolutionSolutionLoader(model, f"{_NAME} found no solution")
        return results
    proved = ended == Legacy.optimal
    results.solution_status = SolutionStatus.optimal if proved else SolutionStatus.feasible
    results.incumbent_objective, results.solution_loader = best, _Loader(model, values)
    return results


class _Loader(SolutionLoader):
    """One solution, which outlasts later solves."""

    def __init__(self, model: Any, values: Values) -> None:
        self._pyomo_model, self._values = model, ComponentMap(values)

    def get_number_of_solutions(self) -> int:
        return 1

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        """Values by variable. One that nothing uses, and that never had a value, is left out."""
        asked = self._values if vars_to_load is None else vars_to_load
        known = (v for v in asked if v in self._values or v.fixed)
        return ComponentMap((v, self._values.get(v, v.value)) for v in known)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict:
        raise NoDualsError(f"{_NAME} gives no duals, as its models have discrete choices")

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        raise NoReducedCostsError(f"{_NAME} gives no reduced costs")

    def load_import_suffixes(self) -> None:
        """Empty them: a model that has a Suffix `dual` for another solver must still load."""
        self._collect_and_clear_import_suffixes()
