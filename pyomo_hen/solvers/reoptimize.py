"""The best duties and splits for a network whose units are given."""

from typing import Any

from pyomo_hen.core.errors import InputError
from pyomo_hen.core.network import Network
from pyomo_hen.core.stages import places_in
from pyomo_hen.core.superstructure import Superstructure
from pyomo_hen.core.support import require_support


def reoptimize(network: Network, **settings: Any) -> Network:
    """The network with the duties, splits and areas of a local minimum of its cost.

    Units keep their places, and one whose duty falls to zero is left out.

    Args:
        network: A network in stages. It need not be feasible.
        **settings: Fields that replace its problem's own, such as `mixing="non-isothermal"`.
    """
    from pyomo_hen.engine.polish import polish
    from pyomo_hen.engine.task import Task

    if not isinstance(network, Network):
        raise InputError(
            f"reoptimize takes a Network, such as result.network, not a {type(network).__name__}"
        )
    problem = network.problem.replace(**settings)
    require_support("reoptimize", problem, network)
    task = Task(Superstructure(problem))
    for unit, place in zip(network.units, places_in(task.problem, network), strict=True):
        if place not in task.index:
            raise InputError(
                f"{unit.label} cannot exist with these settings; remove it, or change them"
            )
    start = task.point(network)
    point = polish(task.model, start)
    result = task.network(point or start)
    check = result.check()
    if not (point and check):
        raise InputError(
            "no duties were found that make these units feasible; change the units, or pass the "
            f"network to synthesize as `start`. As it stands:\n{check}"
        )
    return result
