"""Notes that help a user past a disappointing result."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from pyomo_hen.core.errors import InputError
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.core.result import relative_gap
from pyomo_hen.engine.anneal import Annealer
from pyomo_hen.engine.looks import clock_of, has_time, look
from pyomo_hen.engine.model import Point, is_linear
from pyomo_hen.engine.path_task import task_of
from pyomo_hen.engine.task import Task

_EFFORT = 20_000
_WORTH_MENTIONING = 5e-4


def _stages_were_chosen(task: Task) -> bool:
    return task.superstructure.problem.design.stages is None


def _has_levels_at_ends(task: Task) -> bool:
    """At its end a stream takes one utility, which must reach its target."""
    sides = Counter(utility.kind for utility in task.problem.utilities)
    return task.problem.design.utilities_at == "ends" and max(sides.values(), default=0) > 1


def has_advice(task: Task) -> bool:
    in_stages = task.is_plain_cost and not task.model.on_paths
    return in_stages and (_stages_were_chosen(task) or _has_levels_at_ends(task))


def advise(task: Task, monitor: Monitor) -> None:
    """Say what a short search gains with settings that the user may not have thought of."""
    on_shape = _any_shape_advice(task, monitor) if _stages_were_chosen(task) else None
    if _has_levels_at_ends(task):
        advise_on_utilities(task, monitor)
    if on_shape:
        _advise_on_stages(task, monitor)
        monitor.note(on_shape)


def _better_points(
    task: Task, monitor: Monitor, share: float = 1.0, **settings: Any
) -> Iterator[tuple[Task, Point]]:
    """What two short searches with other settings find: from the best network, and afresh.

    They take a `share` of the time that is left, at most.
    """
    if not has_time(task, share * monitor.remaining):
        return
    try:
        freer = task_of(task.problem.replace(**settings), starts=filter(None, [monitor.network]))
    except InputError:  # past the limits on size
        return
    slices = len(task.stream_names) ** 2 // 4
    clock = clock_of(monitor, share * monitor.remaining)
    for start, least in ((monitor.network, 2), (None, 25 * share)):
        if clock.remaining > 0:
            annealer = Annealer(freer.model, monitor.options.seed)
            starts = [freer.point(start)] if start is not None else []
            best = look(annealer, starts, _EFFORT * int(max(slices, least)), clock, persist=False)
            better = best and relative_gap(monitor.upper, best.value) > _WORTH_MENTIONING
            if best and better and freer.network(best).check():
                yield freer, best


def _finding(monitor: Monitor, costs: list[float], more: str = "") -> str:
    if not costs:
        return "may be cheaper, though a short search found no saving"
    if monitor.network is None:
        return f"gives a network at {min(costs):,.1f}"
    saving = monitor.upper - min(costs)
    return (
        f"would save {saving:,.1f} a year ({relative_gap(monitor.upper, min(costs)):.1%}){more}: "
        f"there is a network at {min(costs):,.1f}"
    )


def _any_shape_advice(task: Task, monitor: Monitor) -> str:
    costs = [best.value for _, best in _better_points(task, monitor, 0.5, shape="any")]
    finding = _finding(monitor, costs, " or more")
    if not costs and monitor.network is None:
        finding = "may have a network, though a short search found none"
    return f'A design of any shape, with shape = "any" (--shape any), {finding}.'


def _advise_on_stages(task: Task, monitor: Monitor) -> None:
    stages = task.problem.stages
    chosen = f"The number of stages was not given; {stages} were used."
    for wider, best in _better_points(task, monitor, stages=stages + 1):
        if set(wider.model.stage[best.z].tolist()) >= set(range(1, stages + 2)):
            better = f"with {stages + 1} there is a network at {best.value:,.1f}"
            return monitor.note(f"{chosen} One more would help: {better}.")
    return monitor.note(chosen)


def advise_on_utilities(task: Task, monitor: Monitor) -> None:
    """Where there are several utilities on a side, say what "any-stage" would save."""
    if not (task.is_plain_cost and _has_levels_at_ends(task)):
        return
    costs = []
    for freer, best in _better_points(task, monitor, utilities_at="any-stage"):
        stages = freer.model.stage[best.z & (freer.model.utility >= 0)]
        if ((stages >= 1) & (stages <= task.model.stages)).any():
            costs.append(best.value)
    monitor.note(
        "Each stream may use only one utility, at its end. "
        f'utilities_at = "any-stage" (--utilities-at any-stage) {_finding(monitor, costs)}.'
    )


def explain_no_network(task: Task, monitor: Monitor) -> None:
    """Name the streams that fall short in the network that comes nearest to the targets."""
    model, problem = task.model, task.problem
    share = 1 / np.where(model.load_max > 0, model.load_max, np.inf)
    reward = sum(np.where(side >= 0, share[:, side], 0.0) for side in (model.hot, model.cold))
    eased = model._replace(
        load_min=0 * model.load_min,
        price=np.ascontiguousarray(-np.asarray(reward)),
        fixed=0 * model.fixed,
        area_cost=0 * model.area_cost,
    )
    best = (
        None
        if task.around.streams or not is_linear(model)
        else look(
            Annealer(eased, monitor.options.seed, task.origin),
            (),
            10 * _EFFORT,
            monitor,
            persist=False,
        )
    )
    shortfalls = []
    for stream, name in enumerate(task.stream_names if best else ()):
        own = (model.hot == stream) | (model.cold == stream)
        lack = (model.load_min[:, stream] - best.q[:, own].sum(axis=1)).max() if best else 0.0
        if lack > 1e-5 * model.load_max[:, stream].max():
            shortfalls.append(f"{name} {lack:.4g} kW short of its target")
    limits = "the limits on matches, loads, units, areas and impact"
    kind, freer = (
        f"with {problem.stages} stage{'s' * (problem.stages > 1)}",
        "more stages, splits, ",
    )
    if model.on_paths:
        kind, freer = "of any shape", ""
    if problem.is_plant:
        kind, freer = "within these changes", "a price for more kinds of change, "
        limits = f"the limits of [retrofit], or {limits}"
    monitor.note(
        f"No network {kind} meets every target"
        + (f": the nearest one found leaves {', '.join(shortfalls)}. " if shortfalls else ". ")
        + ("Ease your own constraints, or try" if task.is_restricted else "Try")
        + f" {freer}a lower EMAT or another utility, or ease {limits}."
    )
