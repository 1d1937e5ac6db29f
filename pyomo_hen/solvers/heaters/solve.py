"""What a solver does around its search, if a network has a flowsheet's heaters."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from pyomo_hen.core.monitor import Monitor, SubMonitor
from pyomo_hen.solvers.heaters.ties import Ties
from pyomo_hen.solvers.incumbent import Incumbent
from pyomo_hen.solvers.models import Values, current_values, load_values, networks_in
from pyomo_hen.solvers.refresh import refresh
from pyomo_hen.solvers.stating import load_engine

_PASSES = 4
_SHARE = 0.3  # of the time that is left, for each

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
    for note in (note for ties in own for note in ties.notes(values is not None)):
        monitor.note(note)
    return values


def _holding(own: list[Ties], solve: Solve) -> Values | None:
    """The solution, which is also loaded."""
    with ExitStack() as stack:
        held = [pair for ties in own for pair in stack.enter_context(ties.holding())]
        values = solve()
    if values is not None:
        load_values(values := [*values, *held])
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
