"""Notes that help a user past a disappointing result."""

import numpy as np

from pyomo_hen.core.errors import InputError
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.core.superstructure import Superstructure
from pyomo_hen.engine.anneal import Annealer
from pyomo_hen.engine.model import Point, Task

_EFFORT = 20_000
_WORTH_A_STAGE = 5e-4


def _anneal(annealer: Annealer, monitor: Monitor, slices: int) -> Point | None:
    for _ in range(slices):
        if monitor.remaining > 0:
            annealer.run(_EFFORT)
    return annealer.best


def advise_on_stages(task: Task, monitor: Monitor) -> None:
    """Say how many stages were chosen, and whether a short search with one more does better."""
    stages = task.problem.stages
    chosen = f"The number of stages was not given; {stages} were used."
    try:
        wider = Task(Superstructure(task.problem.replace(stages=stages + 1)))
    except InputError:  # one more is past the limits
        return monitor.note(chosen)
    fresh, seeded = (Annealer(wider.model, monitor.options.seed) for _ in range(2))
    if monitor.network is not None and monitor.remaining > 0:
        seeded.offer(wider.point(monitor.network))
    slices = len(task.stream_names) ** 2 // 4
    for annealer, least in ((seeded, 2), (fresh, 25)):
        best = _anneal(annealer, monitor, max(slices, least))
        if best is None or best.value > monitor.upper * (1 - _WORTH_A_STAGE):
            continue
        if set(wider.model.stage[best.z].tolist()) >= set(range(1, stages + 2)):
            better = f"with {stages + 1} there is a network at {best.value:,.1f}"
            return monitor.note(f"{chosen} One more would help: {better}.")
    return monitor.note(chosen)


def explain_no_network(task: Task, monitor: Monitor) -> None:
    """Name the streams that fall short in the network that comes nearest to the targets."""
    model, problem = task.model, task.problem
    reward = sum(
        np.where(side >= 0, 1 / model.load_max[:, side], 0.0) for side in (model.hot, model.cold)
    )
    eased = model._replace(
        load_min=0 * model.load_min,
        price=np.ascontiguousarray(-np.asarray(reward)),
        fixed=0 * model.fixed,
        area_cost=0 * model.area_cost,
    )
    best = _anneal(Annealer(eased, monitor.options.seed), monitor, 10)
    shortfalls = []
    for stream, name in enumerate(task.stream_names if best else ()):
        own = (model.hot == stream) | (model.cold == stream)
        lack = (model.load_min[:, stream] - best.q[:, own].sum(axis=1)).max() if best else 0.0
        if lack > 1e-5 * model.load_max[:, stream].max():
            shortfalls.append(f"{name} {lack:.4g} kW short of its target")
    limits = "the limits on matches, loads, units and impact"
    monitor.note(
        f"No network with {problem.stages} stage{'s' * (problem.stages > 1)} meets every target"
        + (f": the nearest one found leaves {', '.join(shortfalls)}. " if shortfalls else ". ")
        + f"Try more stages, splits, a lower EMAT or another utility, or ease {limits}"
        + (" and your own constraints." if task.extra_rows else ".")
    )
