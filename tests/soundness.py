"""The sharpest test of the tree's bound, shared by the tests and the long benchmark."""

import math

from pyomo_hen.core.diagnosis import obstacles
from pyomo_hen.core.monitor import Monitor, Options
from pyomo_hen.core.superstructure import Superstructure
from pyomo_hen.engine.anneal import Annealer
from pyomo_hen.engine.task import Task
from pyomo_hen.engine.tree import Tree


def bound_and_best(problem, work):
    """The tree's bound, and the cost of the best checked network known.

    The tree's cutoff is kept just above that cost. If any cut or tightening wrongly removes
    the network, the bound rises to the cutoff, and so passes the cost.
    """
    task = Task(Superstructure(problem))
    monitor = Monitor(Options(time_limit=math.inf, gap=1e-5))
    best = math.inf

    def found(point):
        nonlocal best
        if point and point.value + 1e-7 * abs(point.value) < best and task.network(point).check():
            best = task.network(point).tac
            monitor.upper = best + 1e-4 * abs(best)

    found(Annealer(task.model).run(40_000))
    if obstacles(problem):
        return math.inf, best
    tree = Tree(task.model, task.plain, monitor, found)
    tree.run(work)
    return tree.bound, best
