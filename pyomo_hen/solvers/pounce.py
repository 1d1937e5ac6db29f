"""Solve a continuous Pyomo model locally with POUNCE: quietly, on time, and stoppably."""

import io
import os
import subprocess
import threading
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.common.env import CtypesEnviron
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.tee import redirect_fd
from pyomo.core import Suffix
from pyomo.opt import ReaderFactory, SolverFactory
from pyomo.opt import TerminationCondition as Termination

from pyomo_hen.core.monitor import Monitor
from pyomo_hen.solvers.nl import nl_file, write_nl

_POLL = 0.02  # seconds between two looks at the monitor
_INFINITE = 1e20
_SOLVED = 0, 1  # to the tolerance, and to the "acceptable" one
_PROCESS = threading.Lock()  # on its stderr and its environment


class _Deferred:
    """Stands for the solver `pounce` until its first use, as pyomo_pounce takes a second to import.

    That import then registers the solver itself in this one's place.
    """

    def __new__(cls, **options: Any) -> Any:
        from pyomo_pounce import POUNCE

        return POUNCE(**options)


if "pounce" not in SolverFactory:
    SolverFactory.register("pounce", doc="The POUNCE interior-point NLP solver")(_Deferred)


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


def read_into_pounce(model: Any) -> tuple[Any, Any]:
    """POUNCE's functions and derivatives of a model, and the lists of `write_nl`."""
    import pounce

    info = write_nl(model, text := io.StringIO())
    finding = _finding(info.external_function_libraries)
    with _PROCESS, CtypesEnviron(**finding) if finding else nullcontext():  # it is slow to start
        return pounce.parse_nl_text(text.getvalue()), info


def solve_in_process(
    callbacks: Any, bounds: np.ndarray, limits: np.ndarray, monitor: Monitor, **options: Any
) -> tuple[np.ndarray, bool]:
    """From the origin: POUNCE's last point, and whether that is a local optimum.

    It saves starting a process, which takes longer than a small NLP. `callbacks` are as for
    cyipopt. `bounds` has two columns for the variables, and `limits` two for the rows.
    """
    import pounce

    callbacks.intermediate = lambda *_, **__: monitor.remaining > 0
    ends = (np.clip(end, -_INFINITE, _INFINITE) for end in (*bounds.T, *limits.T))
    problem = pounce.Problem(len(bounds), len(limits), callbacks, *ends)
    for name, setting in {"print_level": 0, **options}.items():
        problem.add_option(name, setting)
    point, info = np.zeros(len(bounds)), {"status": None}
    # POUNCE logs to stderr at any print level, and would swallow a callback's KeyboardInterrupt.
    with _PROCESS, redirect_fd(2, synchronize=False), monitor.catching_interrupt():
        point, info = problem.solve(point)
    monitor.tick()
    return point, info["status"] in _SOLVED


def _finding(libraries: list[str]) -> dict[str, str]:
    """The environment in which POUNCE finds a model's external functions."""
    known = os.environ.get("AMPLFUNC", "").splitlines()
    return {"AMPLFUNC": "\n".join([*known, *libraries])} if libraries else {}


def _executable() -> str:
    solver: Any = _Deferred()
    return solver.executable()


def _run(path: Path, monitor: Monitor, options: dict[str, Any], libraries: list[str]) -> Any:
    """The results, or None. Pyomo's own interface would wait for POUNCE whatever happens."""
    options = {"max_wall_time": min(max(monitor.remaining, 1e-3), 1e9), **options}
    command = [_executable(), str(path), "-AMPL", *(f"{k}={v}" for k, v in options.items())]
    environment = os.environ | _finding(libraries)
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
