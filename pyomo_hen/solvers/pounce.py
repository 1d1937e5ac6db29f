"""Solve a continuous Pyomo model locally with POUNCE: quietly, on time, and stoppably."""

import os
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import Any

from pyomo.common.errors import InfeasibleConstraintException
from pyomo.core import Suffix
from pyomo.opt import ReaderFactory, SolverFactory
from pyomo.opt import TerminationCondition as Termination

from pyomo_hen.core.monitor import Monitor
from pyomo_hen.solvers.nl import nl_file

_POLL = 0.02  # seconds between two looks at the monitor


def solve_with_pounce(model: Any, monitor: Monitor, **options: Any) -> Termination:
    """Solve from the present values, with every integer fixed. `options` are POUNCE's own.

    The result is `optimal` or `infeasible`, both only locally, or else `error`, as when time
    is up or the monitor is interrupted. Only with `optimal` are the values loaded, and the
    duals if the model has a Suffix `dual`. They are good to POUNCE's tolerances: see `correct`.
    """
    if monitor.remaining <= 0:
        return Termination.error
    try:
        with nl_file(model) as (path, info):
            if not info.variables:
                return Termination.optimal
            results = _run(path, monitor, options, info.external_function_libraries)
    except InfeasibleConstraintException:
        return Termination.infeasible
    ended = Termination.error if results is None else results.solver.termination_condition
    if ended != Termination.optimal:
        return ended if ended == Termination.infeasible else Termination.error
    solution = results.solution(0)
    for number, variable in enumerate(info.variables):
        variable.set_value(solution.variable[f"v{number}"]["Value"], skip_validation=True)
    if isinstance(dual := model.component("dual"), Suffix):
        dual.clear()
        for name, entry in solution.constraint.items():
            dual[info.constraints[int(name[1:])]] = entry["Dual"]
    return ended


def _executable() -> str:
    import pyomo_pounce  # noqa: F401  (registers the solver)

    return SolverFactory("pounce").executable()


def _run(path: Path, monitor: Monitor, options: dict[str, Any], libraries: list[str]) -> Any:
    """The results, or None. Pyomo's own interface would wait for POUNCE whatever happens."""
    options = {"max_wall_time": min(max(monitor.remaining, 1e-3), 1e9), **options}
    command = [_executable(), str(path), "-AMPL", *(f"{k}={v}" for k, v in options.items())]
    libraries = [*os.environ.get("AMPLFUNC", "").splitlines(), *libraries]
    environment = os.environ | ({"AMPLFUNC": "\n".join(libraries)} if libraries else {})
    quiet = subprocess.DEVNULL
    process = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, env=environment)
    try:
        while process.poll() is None:
            if monitor.remaining <= 0:
                return None
            monitor.tick()
            with suppress(subprocess.TimeoutExpired):
                process.wait(_POLL)
    finally:
        process.kill()
        process.wait()
    try:
        return ReaderFactory("sol")(str(path.with_suffix(".sol")), suffixes=["dual"])
    except (OSError, ValueError):  # it crashed, or the terminal's Ctrl-C reached it first
        return None
