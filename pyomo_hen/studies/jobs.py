"""One solve of a study, as a worker runs it."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from pyomo_hen.core.errors import InputError
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.core.network import Network
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.result import Result
from pyomo_hen.core.tolerances import RELATIVE_TOLERANCE, TIE
from pyomo_hen.core.workers import Reply, content_of, reply
from pyomo_hen.solvers.starts import carried, no_worse_than, restated
from pyomo_hen.solvers.synthesize import synthesize

KINDS = ("cost", "impact", "cleanest", "cap", "goal", "value")
# A tie-break charges for the whole impact these shares of the cost.
_TIE_CHARGES, _LAST_CHARGE = (0.3, 0.003), 1e-6
_TIE_EFFORT = 40_000


class Job(NamedTuple):
    """A solve to do.

    | kind | minimises | `value` |
    | cost, impact | that | 0 |
    | cleanest | cost, at the least impact | the cap |
    | cap | cost, under a cap on impact | the cap |
    | goal | cost plus a charge on impact | the charge |
    | value | cost, in a sweep | the swept value |
    """

    kind: str
    value: float
    problem: Problem
    seconds: float
    gap: float
    seed: int
    starts: tuple[Network, ...] = ()


class Solve(NamedTuple):
    """A finished job. A goal's result is one for the cost, capped at its own impact."""

    kind: str
    value: float
    result: Result


def run_job(job: Job) -> Reply:
    """Solve on one core. Ctrl-C raises, as a solve that was cut short is not finished."""
    if job.kind == "goal":
        return reply(_goal(job))
    result = _search(job, job.problem, _objective(job), job.gap)
    if job.kind in ("cost", "cap") and result.network is not None:
        began = time.perf_counter()
        network = _cleanest_of_equals(result.network, job.seed)
        result = replace(result, seconds=result.seconds + time.perf_counter() - began)
        result = restated(result, network, [result.lower_bound], job.gap)
    return reply(result)


def received(job: Job, answer: object) -> Solve:
    """A worker's answer, with its network checked and valued against the job's own problem."""
    result: Result = replace(content_of(answer), problem=job.problem, objective=_objective(job))
    if result.network is None:
        status = "infeasible" if result.status == "infeasible" else "unknown"
        result = replace(result, status=status)
    else:
        network = replace(result.network, problem=job.problem)
        if not (check := network.check()):
            raise InputError(
                f"a worker returned a network that fails the check ({check.violations[0]}); "
                "install pyomo_hen on the workers again, and restart them"
            )
        network = _capped(network) if job.kind == "goal" else network
        result = restated(result, network, [result.lower_bound], job.gap)
    return Solve(job.kind, job.value, result)


def _objective(job: Job) -> str:
    return "impact" if job.kind == "impact" else "cost"


def _search(job: Job, problem: Problem, objective: str, gap: float) -> Result:
    """The search's result, which is never worse than a start that suits the problem."""
    monitors: set[Monitor] = set()
    result = synthesize(
        problem,
        objective=objective,
        time_limit=job.seconds,
        gap=gap,
        seed=job.seed,
        workers=1,
        start=job.starts,
        progress=monitors.add,
    )
    if any(monitor.interrupted for monitor in monitors):
        raise KeyboardInterrupt
    return result


def _goal(job: Job) -> Result:
    # The charge can dwarf the cost, and the gap that is wanted is a share of the cost.
    most = max(
        (job.value * (s.impact or 0.0) / max(abs(s.tac), 1e-9) for s in job.starts), default=0
    )
    result = _search(job, _charged(job.problem, job.value), "cost", job.gap / (1 + 1.1 * most))
    if result.network is None:
        return Result(job.problem, "unknown", seconds=result.seconds, method=result.method)
    impact = result.impact or 0.0
    bound = None if result.lower_bound is None else result.lower_bound - job.value * impact
    network = _capped(replace(result.network, problem=job.problem))
    result = replace(result, history=(), any_shape_bound=None)  # both are of the charged cost
    return restated(result, network, [bound], job.gap)


def _capped(network: Network) -> Network:
    """The network, in the problem that is capped at its own impact."""
    impact, own_cap = network.impact or 0.0, network.problem.design.max_impact
    cap = impact if own_cap is None else min(impact, own_cap)
    return replace(network, problem=network.problem.replace(max_impact=cap))


def _charged(problem: Problem, charge: float) -> Problem:
    """The problem whose cost is this one's plus `charge` times the impact."""
    rates = problem.impact_rates()
    return problem.replace(
        utilities=[
            replace(u, price=(u.price or 0.0) + charge * rates[u.name]) for u in problem.utilities
        ]
    )


def _cleanest_of_equals(network: Network, seed: int) -> Network:
    """Look for less impact at no more cost, as with two steams at one price."""
    from pyomo_hen.engine.anneal import Annealer
    from pyomo_hen.engine.path_task import task_of
    from pyomo_hen.engine.polish import polish

    problem, impact, most = network.problem, network.impact, network.tac + TIE * abs(network.tac)
    if not impact:
        return network
    *tasks, last = (
        task_of(_charged(problem, share * (abs(network.tac) or 1.0) / impact), starts=[network])
        for share in (*_TIE_CHARGES, _LAST_CHARGE)
    )
    for task in tasks:
        annealer = Annealer(task.model, seed)
        annealer.offer(task.point(network))
        point = annealer.run(_TIE_EFFORT)
        point = point and polish(last.model, point)
        if point:
            other = replace(last.network(point), problem=problem)
            cleaner = (other.impact or 0.0) < (network.impact or 0.0) * (1 - RELATIVE_TOLERANCE)
            if other.tac <= most and cleaner and other.check():
                network = other
    return network


def with_best_of(result: Result, networks: Iterable[Network], gap: float) -> Result:
    """The result, with any of these networks that suits its problem and is better."""
    for network in networks:
        result = no_worse_than(result, carried(network, result.problem), gap, TIE)
    return result


def neighbours(networks: Mapping[float, Network], at: float) -> tuple[Network, ...]:
    """The nearest network on either side. The search takes up the last one first."""
    above = sorted(key for key in networks if key > at)[:1]
    below = sorted(key for key in networks if key <= at)[-1:]
    return tuple(networks[key] for key in (*below, *above))
