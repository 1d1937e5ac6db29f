"""How a solve ended, and its solution, in the terms of Pyomo's SolverResults."""

from typing import Any

from pyomo.common.config import ConfigDict
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.core import CNameLabeler, Model, NumericLabeler, SymbolMap
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from pyomo_hen.core.monitor import Monitor
from pyomo_hen.solvers.models import Values, load_values, objective_of, sign_of


def termination(monitor: Monitor) -> tuple[TerminationCondition, SolverStatus]:
    if monitor.status == "optimal":
        return TerminationCondition.optimal, SolverStatus.ok
    if monitor.status == "infeasible":
        return TerminationCondition.infeasible, SolverStatus.warning
    if monitor.interrupted:
        return TerminationCondition.userInterrupt, SolverStatus.aborted
    if monitor.remaining <= 0.01 * min(monitor.options.time_limit, 100):
        return TerminationCondition.maxTimeLimit, SolverStatus.aborted
    if monitor.status == "feasible":
        return TerminationCondition.feasible, SolverStatus.ok
    return TerminationCondition.noSolution, SolverStatus.warning


def raise_if_asked(name: str, monitor: Monitor, config: ConfigDict) -> None:
    """Honour `raise_exception_on_nonoptimal_result`."""
    if config.raise_exception_on_nonoptimal_result and monitor.status != "optimal":
        remedy = "For its results, pass raise_exception_on_nonoptimal_result=False."
        words = f"{name} proved no optimum: it ended as {termination(monitor)[0]}."
        raise NoOptimalSolutionError(" ".join([words, *monitor.notes, remedy]))


def hand_over(
    model: Any, results: SolverResults, values: Values | None, monitor: Monitor, config: ConfigDict
) -> None:
    """Load the solution, or keep it in the results for `model.solutions.load_from(results)`."""
    # `solutions.store_to(results)`, as in `pyomo solve`, writes only a solution that is listed.
    listing = config.load_solutions and isinstance(model, Model)
    if listing:
        model.solutions.clear(clear_symbol_maps=False)
    if values is None:
        return
    solution, symbols = _solution(model, values, monitor, config.symbolic_solver_labels)
    if config.load_solutions:
        load_values(values)
    else:
        results.solution.insert(solution)
        results.__dict__["_smap"] = symbols  # where `load_from` looks for it
    if listing:  # not by `load_from`, which logs a warning after a time limit
        model.solutions.add_symbol_map(symbols)
        model.solutions.index = model.solutions.add_solution(solution, id(symbols))


def kept_values(results: SolverResults) -> Values | None:
    """The solution that `hand_over` kept in the results."""
    if not len(results.solution):
        return None
    variables = results.__dict__["_smap"].bySymbol
    return [(variables[name], v["Value"]) for name, v in results.solution(0).variable.items()]


def _solution(model: Any, values: Values, monitor: Monitor, named: bool) -> tuple[Any, SymbolMap]:
    solution, symbols, objective = Solution(), SymbolMap(), objective_of(model)
    labeler = CNameLabeler() if named else NumericLabeler("x")
    solution.status = SolutionStatus.optimal if monitor.proved else SolutionStatus.feasible
    solution.gap = max(monitor.upper - monitor.lower, 0.0)  # Pyomo's is absolute
    level = sign_of(objective) * monitor.upper
    solution.objective[symbols.getSymbol(objective, labeler)] = {"Value": level}
    for variable, value in values:
        if value is not None:
            solution.variable[symbols.getSymbol(variable, labeler)] = {"Value": value}
    return solution, symbols
