"""The Pyomo solver that each `hen.` method extends.

A method subclasses `Solver`, sets `method`, extends `CONFIG = Solver.CONFIG()`, writes
`_search`, and registers itself with `@SolverFactory.register("hen." + method, doc=...)`.
"""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from importlib import metadata
from typing import Any, ClassVar, Self

from pyomo.common.collections import Bunch
from pyomo.common.config import ConfigDict
from pyomo.core import ConcreteModel, Objective
from pyomo.core.base.block import BlockData
from pyomo.network import Arc
from pyomo.opt import SolverResults
from pyomo.scripting.solve_config import default_config_block

from pyomo_hen.blocks.assembly import loose_ends
from pyomo_hen.blocks.bounded import bounded_blocks
from pyomo_hen.blocks.network import NetworkBlock
from pyomo_hen.core.errors import InputError, InputWarning, choice, located
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.result import OBJECTIVES, OWN_CONSTRAINTS, OWN_OBJECTIVE, Result
from pyomo_hen.core.support import require_support
from pyomo_hen.engine.highs import releasing_threads
from pyomo_hen.solvers.clone import Clone
from pyomo_hen.solvers.heaters.solve import with_flowsheets
from pyomo_hen.solvers.log import monitored
from pyomo_hen.solvers.models import (
    Values,
    active,
    current_values,
    load_values,
    networks_in,
    objective_kind,
    objective_of,
    sign_of,
    violations,
)
from pyomo_hen.solvers.options import common_config, configure, read_options
from pyomo_hen.solvers.refresh import refresh
from pyomo_hen.solvers.results import hand_over, raise_if_asked, termination

_GENERAL_NOTES = OWN_CONSTRAINTS, OWN_OBJECTIVE  # they come last in the message


def build_model(problem: Problem, objective: str = "cost") -> Any:
    """A model with the problem's NetworkBlock as `hen`, and its cost or impact as `objective`."""
    name = {"cost": "total_annual_cost"}.get(choice(objective, "objective", OBJECTIVES), objective)
    model = ConcreteModel(name=problem.name or "network")
    model.hen = NetworkBlock(problem=problem)
    model.objective = Objective(expr=getattr(model.hen, name))
    return model


class Solver:
    """A Pyomo solver that feeds a Monitor. Its SolverResults hold our Result as `.hen`."""

    method: ClassVar[str]
    takes_any_model: ClassVar[bool] = False  # with Arcs, or after core.scale_model
    CONFIG = common_config()

    def __init__(self, **options: Any) -> None:
        self.name = f"hen.{self.method}"
        # Any fault waits for `solve`: SolverFactory would turn it into "unknown solver".
        for key in ("solver_options", "options"):
            if isinstance(options.get(key), Mapping):
                options = {**options.pop(key), **options}
        self.options = Bunch(**options)

    def _search(self, model: Any, monitor: Monitor, config: ConfigDict) -> Values | None:
        """Feed the monitor until it is done, with values of the objective as minimised.

        Leave the model's components and bounds as they are; its values may change. Raise an
        InputError for a model that the method cannot solve. Return None to have
        `monitor.network` loaded into the model's one NetworkBlock. If the solution is more
        than a network, call `monitor.set_incumbent`, and return every variable beside its value.
        """
        raise NotImplementedError

    def solve(self, model: Any, **options: Any) -> SolverResults:
        """Solve a `model`. The `options`, and `options={...}`, are those of `CONFIG`."""
        config = self._configure(options)
        if not isinstance(model, BlockData) or not model.is_constructed():
            raise InputError(f"{self.name} solves a ConcreteModel; for a Problem use synthesize")
        with monitored(config) as monitor:
            return self._solve(model, monitor, config)

    def solve_problem(self, problem: Problem, objective: str = "cost", **options: Any) -> Result:
        """Build a `problem`'s Block, and minimise the `objective`, "cost" or "impact".

        The `options` are those of `solve`.
        """
        require_support(self.name, problem)
        config = self._configure(options)
        with monitored(config) as monitor:
            return self._solve(build_model(problem, objective), monitor, config).hen

    def _configure(self, options: dict[str, Any]) -> ConfigDict:
        with located(self.name):
            return configure(self.CONFIG(), self.options, options)

    @releasing_threads()
    def _solve(self, model: Any, monitor: Monitor, config: ConfigDict) -> SolverResults:
        import pyomo.environ  # noqa: F401  (registers Pyomo's own transformations and solvers)

        objective, blocks = objective_of(model), networks_in(model)
        for block in () if self.takes_any_model else bounded_blocks(model):
            block.require_unscaled()
        before = current_values(model)
        try:
            values = with_flowsheets(model, monitor, lambda: self._values(model, monitor, config))
        finally:
            load_values(before)
        results = self._results(model, monitor, self._result(objective, blocks, monitor))
        raise_if_asked(self.name, monitor, config)
        hand_over(model, results, values, monitor, config)
        return results

    def _values(self, model: Any, monitor: Monitor, config: ConfigDict) -> Values | None:
        refresh(model)
        for note in loose_ends(model):
            warnings.warn(note, InputWarning, stacklevel=2)
            monitor.note(note)
        for block in networks_in(model):
            laws = [unit.law for unit in block.exchanger.values()]
            require_support(self.name, block.problem, laws=laws)
        if not (self.takes_any_model and active(model, Arc)):
            return self._best_values(model, monitor, config)
        expanded = Clone(model)
        if (values := self._best_values(expanded.model, monitor, config)) is None:
            return None
        load_values(values)
        return expanded.point()

    def _best_values(self, model: Any, monitor: Monitor, config: ConfigDict) -> Values | None:
        values = None
        with monitor.catching_interrupt():
            values = self._search(model, monitor, config)
        if values is None and monitor.network is not None:
            networks_in(model)[0].load_network(monitor.network)
            # A second Ctrl-C can break a method off before it has checked its network.
            if not (monitor.interrupted and any(violations(model))):
                return current_values(model)
        if values is None:
            monitor.set_incumbent(math.inf)
        return values

    def _result(self, objective: Any, blocks: list, monitor: Monitor) -> Result:
        """Our Result. It has no problem and no network unless the model has one NetworkBlock."""
        block = blocks[0] if len(blocks) == 1 else None
        kind = objective_kind(objective, block)
        if kind is None:
            monitor.note(OWN_OBJECTIVE)
        problem: Any = None if block is None else block.problem
        result = monitor.result(problem, self.method, kind or "cost")
        if kind is None:
            return replace(result, lower_bound=None, any_shape_bound=None)
        # The optimum of a relaxed or edited Block need not be a network, or cost what it says.
        if result.status == "optimal" and result.network is None:
            notes = (*result.notes, "The model's solution is not a network that passes its check.")
            return replace(result, status="unknown", notes=notes)
        if result.status == "optimal" and (result.gap or 0.0) > monitor.options.gap + 1e-6:
            return replace(result, status="feasible")
        return result

    def _results(self, model: Any, monitor: Monitor, result: Result) -> SolverResults:
        results, objective = SolverResults(), objective_of(model)
        sign = sign_of(objective)
        bounds = sorted((sign * min(monitor.lower, monitor.upper), sign * monitor.upper))
        results.problem.name, results.problem.sense = model.name, objective.sense
        results.problem.lower_bound, results.problem.upper_bound = bounds
        results.problem.number_of_objectives = 1
        solver = results.solver
        solver.name, solver.wallclock_time = self.name, result.seconds
        solver.termination_condition, solver.status = termination(monitor)
        solver.message = (
            " ".join(sorted(result.notes, key=_GENERAL_NOTES.__contains__)) or result.status
        )
        solver.statistics.branch_and_bound.number_of_created_subproblems = result.nodes
        results.__dict__["hen"] = result  # beside the sections, so that `write` leaves it out
        return results

    def set_options(self, options: str | Mapping[str, Any]) -> None:
        """Keep `options` for every solve: a dict, or a string such as "time_limit=5 gap=0.01"."""
        with located(self.name):
            for name, value in read_options(options).items():
                self.options[name] = value

    def config_block(self, init: bool = False) -> ConfigDict:
        """The flags and configuration of `pyomo solve`; with `init`, as a template."""
        config = default_config_block(self, init)[0]
        config.solvers[0].solver_name = self.name
        return config

    def available(self, exception_flag: bool = True) -> bool:
        """Always true, whatever the `exception_flag`: every dependency comes with the package."""
        return True

    def license_is_valid(self) -> bool:
        """Always true: none is needed."""
        return True

    def version(self) -> tuple[int, ...]:
        """The package's version."""
        return tuple(int(part) for part in metadata.version("pyomo_hen").split(".")[:3])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass
