"""What a solver does around its search, if a network has a flowsheet's heaters."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from pyomo_hen.core.errors import InputError
from pyomo_hen.core.monitor import Monitor, SubMonitor
from pyomo_hen.solvers.heaters.notes import solve_notes
from pyomo_hen.solvers.heaters.ties import Ties, held
from pyomo_hen.solvers.incumbent import Incumbent
from pyomo_hen.solvers.models import Values, current_values, load_values, networks_in
from pyomo_hen.solvers.refresh import refresh
from pyomo_hen.solvers.stating import load_engine

_PASSES = 4
_SHARE = 0.3  # of the time that is left, for each
_LAST_SECONDS = 30.0

Solve = Callable[[], Values | None]


def with_flowsheets(model: Any, monitor: Monitor, solve: Solve) -> Values | None:
    """Solve a model with what its flowsheets fix held, and add that to the solution."""
    own = [block.ties for block in networks_in(model) if block.ties is not None]
    if not own:
        return solve()
    try:
        with monitor.catching_interrupt():
            for ties in own:
                ties.prepare(model)
            _approach(model, own, monitor)
        values = None if monitor.interrupted and not own[0].has_design else _holding(own, solve)
    finally:
        for ties in own:
            ties.has_design = False
    for note in (note for ties in own for note in solve_notes(ties, values is not None)):
        monitor.note(note)
    for heater in (heater for ties in own for heater in ties.shifting):
        _withdraw_bound(
            monitor, f"a free composition moves the phase boundaries of {heater.unit.name}"
        )
    missed = [] if values is None else [h for ties in own for h in ties.misfits(gross=True)]
    if not missed:
        return values
    reason = f"the segments of {missed[0].unit.name} missed its curve at the solution"
    if not all(ties.may_follow for ties in own if ties.is_free):
        raise InputError(f"{reason}, and a transformation holds them; narrow the free conditions")
    _withdraw_bound(monitor, reason)
    monitor.note("The network was designed anew, with segments taken at the solution's conditions.")
    return _at_present_conditions(model, own, monitor)


def _withdraw_bound(monitor: Monitor, reason: str) -> None:
    """It holds for the segments as they were taken, but not for the flowsheet."""
    if monitor.lower > -math.inf:
        was = f" With the segments held, it was {monitor.lower:,.0f}." * (monitor.lower < math.inf)
        monitor.note(f"There is no bound, because {reason}.{was}")
    monitor.withdraw_bounds()


def _at_present_conditions(model: Any, own: list[Ties], monitor: Monitor) -> Values | None:
    """Hold the flowsheet, and take its segments there. This may overrun the time limit."""
    extra = Monitor(replace(monitor.options, time_limit=_LAST_SECONDS, progress=None))
    with held([(v, v.value) for ties in own for v in ties.conditions], []):
        for ties in own:
            ties.follow(model)
        found = _holding(own, lambda: _quick_design(model, extra))
    monitor.set_incumbent(math.inf)
    if found is None:
        return None
    best = Incumbent(model, monitor)
    best.take_current()
    return best.values


def _holding(own: list[Ties], solve: Solve) -> Values | None:
    """The solution, which is also loaded."""
    with ExitStack() as stack:
        fixed = [pair for ties in own for pair in stack.enter_context(ties.holding())]
        values = solve()
    if values is not None:
        load_values(values := [*values, *fixed])
    return values


def _approach(model: Any, own: list[Ties], monitor: Monitor) -> None:
    """Segments hold only near where they were taken, so take them where quick designs end."""
    for _ in range(_PASSES if any(ties.can_move_segments for ties in own) else 0):
        before = current_values(model)
        if monitor.done or _holding(own, lambda: _quick_design(model, monitor)) is None:
            load_values(before)
            return
        for ties in own:
            ties.has_design = True
        if not any(any(ties.misfits()) for ties in own):
            return
        for ties in own:
            ties.prepare(model)


def _quick_design(model: Any, monitor: Monitor) -> Values | None:
    load_engine(model, monitor)
    from pyomo_hen.solvers.design import Designer

    refresh(model)
    best = Incumbent(model, SubMonitor(monitor, time_limit=_SHARE * monitor.remaining))
    Designer(best, [], as_built=True).descend()
    return best.values
