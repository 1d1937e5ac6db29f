"""The best duties and splits for a network whose units are given."""

from dataclasses import replace
from typing import Any

from pyomo_hen.core.alternatives import split_count
from pyomo_hen.core.errors import InputError
from pyomo_hen.core.network import Network
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.result import raised
from pyomo_hen.core.stages import places_in
from pyomo_hen.core.superstructure import Superstructure
from pyomo_hen.core.support import require_support
from pyomo_hen.core.tolerances import RELATIVE_TOLERANCE
from pyomo_hen.core.units import Unit
from pyomo_hen.solvers.starts import carried


def reoptimize(network: Network, **settings: Any) -> Network:
    """The network with the duties, splits and areas of a local minimum of its cost.

    Units keep their places. One whose duty falls to zero is left out, and so is a shut bypass.

    Args:
        network: A network in stages, or given by paths. It need not be feasible.
        **settings: Fields that replace its problem's own, such as `mixing="non-isothermal"`.
    """
    if not isinstance(network, Network):
        raise InputError(
            f"reoptimize takes a Network, such as result.network, not a {type(network).__name__}"
        )
    problem = network.problem.replace(**settings)
    require_support("reoptimize", problem, network)
    in_stages = network.is_staged and problem.design.shape == "stages"
    result, is_polished = (_in_stages if in_stages else _on_paths)(network, problem)
    check = result.check()
    if not (is_polished and check):
        raise InputError(
            "no duties were found that make these units feasible; change the units, or pass the "
            f"network to synthesize as `start`. As it stands:\n{check}"
        )
    return result


def _cannot_exist(unit: Unit) -> InputError:
    return InputError(f"{unit.label} cannot exist with these settings; remove it, or change them")


def _in_stages(network: Network, problem: Problem) -> tuple[Network, bool]:
    from pyomo_hen.engine.polish import polish
    from pyomo_hen.engine.task import Task

    task = Task(Superstructure(problem))
    for unit, place in zip(network.units, places_in(task.problem, network), strict=True):
        if place not in task.index:
            raise _cannot_exist(unit)
    start = task.point(network)
    point = polish(task.model, start)
    return task.network(point or start), point is not None


def _on_paths(network: Network, problem: Problem) -> tuple[Network, bool]:
    from pyomo_hen.engine.path_task import PathTask, units_a_pair
    from pyomo_hen.engine.polish import polish

    if problem.design.mixing == "no-splits" and split_count(network):
        raise InputError(
            "the network splits a stream, but the mixing is 'no-splits'; put those units in "
            "series, or pass mixing='non-isothermal'"
        )
    task = PathTask(problem, copies=units_a_pair(problem, [network]))
    numbers = task.numbers(network)
    for unit in network.units:
        if unit.name not in numbers:
            raise _cannot_exist(unit)
    start = task.point(network)
    point = polish(task.model, start)
    result = task.named_network(point or start, {k: name for name, k in numbers.items()})
    # The polish cannot hold the check's tolerances, or a bypass round each unit of a branch.
    given = carried(network, problem.replace(shape="any"))
    if given and not (
        point and result.check() and result.tac <= raised(given.tac, RELATIVE_TOLERANCE)
    ):
        return replace(given, problem=problem), True
    return result, point is not None
