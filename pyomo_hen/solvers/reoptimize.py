"""The best duties and splits for a network whose units are given."""

from typing import Any

from pyomo_hen.core.errors import InputError
from pyomo_hen.core.network import Network
from pyomo_hen.core.superstructure import Superstructure


def reoptimize(network: Network, **settings: Any) -> Network:
    """The network with the duties, splits and areas of a local minimum of its cost.

    Units keep their places, and one whose duty falls to zero is left out. The network need not
    be feasible. `settings`, such as `mixing="non-isothermal"`, replace its problem's own.
    """
    from pyomo_hen.engine.model import Task
    from pyomo_hen.engine.polish import polish

    if not isinstance(network, Network):
        raise InputError(
            f"reoptimize takes a Network, such as result.network, not a {type(network).__name__}"
        )
    task = Task(Superstructure(network.problem.replace(**settings)))
    stages = network.problem.stages
    for unit in network.units:
        stage = task.problem.stages + 1 if unit.stage > stages else unit.stage
        fits = unit.stage > stages or unit.stage <= task.problem.stages
        if not (fits and (unit.hot, unit.cold, stage) in task.index):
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
