"""A second look at another method's bound, by the engine's own proof.

A MILP solver's word can be wrong, and its model leaves out the networks that need the check's
tolerances. The engine's bounds rest on no solver's word, and cover those too.
"""

import math
from collections.abc import Sequence

from pyomo_hen.core.monitor import Monitor, Options, SubMonitor
from pyomo_hen.core.tolerances import BOUND_TOLERANCE
from pyomo_hen.engine.advice import advise_on_utilities
from pyomo_hen.engine.model import Point
from pyomo_hen.engine.search import search
from pyomo_hen.engine.task import Task

# With the time up, the review may still take this share of the limit, within these seconds.
_OVERTIME, _LEAST_SECONDS, _MOST_SECONDS = 0.05, 0.5, 3.0

REFUTED = "A second look refuted the method's own bound."


class _Review(SubMonitor):
    """A search that is done once it has proved `claim`, unless it finds a network under that."""

    def __init__(self, parent: Monitor, claim: float) -> None:
        overtime = min(max(_OVERTIME * parent.options.time_limit, _LEAST_SECONDS), _MOST_SECONDS)
        seconds = _LEAST_SECONDS if parent.interrupted else max(parent.remaining, overtime)
        super().__init__(parent, time_limit=seconds, workers=1)
        self.claim, self.was_interrupted = claim, parent.interrupted

    @property
    def refuted(self) -> bool:
        return self.upper < self.claim

    @property
    def called_off(self) -> bool:
        return self.parent.interrupted and not self.was_interrupted

    @property
    def cutoff(self) -> float:
        return super().cutoff if self.refuted else self.claim

    @property
    def eased_cutoff(self) -> float:
        return super().eased_cutoff if self.refuted else self.claim

    @property
    def proved(self) -> bool:
        return super().proved if self.refuted else self.lower >= self.claim


def review(task: Task, monitor: Monitor, starts: Sequence[Point] = ()) -> Point | None:
    """Keep as much of the monitor's bound as the engine confirms.

    If it finds a network under the bound, its own result replaces the method's, and it returns that
    point. The `starts` stand in for the monitor's network.
    """
    bound = min(monitor.lower, monitor.upper)
    if bound == -math.inf:
        return None
    whole = bound - BOUND_TOLERANCE * abs(bound) if bound < math.inf else bound
    # The last hair of a gap is slow to prove again, and needed only if it was asked for.
    gap = 0.999 * min(monitor.options.gap, Options.gap)
    enough = monitor.upper - gap * abs(monitor.upper) if monitor.upper < math.inf else math.inf
    look = _Review(monitor, min(whole, enough))
    try:
        point = search(task, look, starts or filter(None, [monitor.network]), advice=False)
    finally:
        if look.refuted or look.lower < whole:
            monitor.lower_bound_to(min(look.lower, look.upper))
    if look.refuted and look.network is not None:
        monitor.replace_notes(f"{REFUTED} This network and its bound are those of hen.global.")
        monitor.offer(look.network, None if task.minimises_cost else look.upper, "second look")
    elif not look.proved:
        monitor.note("The bound is only as much of the method's as a second look had time for.")
    if look.refuted or look.status == "infeasible":
        for note in look.notes:
            monitor.note(note)
    if not monitor.interrupted:
        advise_on_utilities(task, monitor)
    return point if look.refuted else None
