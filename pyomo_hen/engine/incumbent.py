"""The best network of a search, and when it may use the check's tolerances."""

import math
from functools import cached_property

import numpy as np

from pyomo_hen.core.errors import InputError
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.core.result import raised
from pyomo_hen.core.tolerances import RELATIVE_TOLERANCE, TIE
from pyomo_hen.engine.model import Model, Point
from pyomo_hen.engine.paths import complexity
from pyomo_hen.engine.physics import evaluate
from pyomo_hen.engine.polish import nearest_feasible, polish
from pyomo_hen.engine.task import Task

_IMPROVEMENT = 1e-9
_INSIDE = 0.999  # of the tolerances, so that rounding cannot fail the check
_WORTH_EASING = 0.75  # of the gap
EASED_NOTE = (
    "This network meets a target, a load limit or EMAT only within the check's tolerance of one "
    "part in a million and 1e-5 K. If the data are rounded, see that it also works with exact ones."
)


class Incumbent:
    """Takes points that meet the limits as stated, and others only if the proof needs them.

    The bounds cover every network that passes the check. Where the tolerances are worth about
    the gap or more, as when they save a whole unit, only a network that uses them can close it.
    """

    def __init__(self, task: Task, monitor: Monitor) -> None:
        self.task, self.monitor = task, monitor
        self.point: Point | None = None
        self.is_eased = False
        self._needed: set[bytes] = set()  # sets of tiny units that could not be dropped

    @cached_property
    def eased(self) -> Model:
        return self.task.eased(_INSIDE)

    @property
    def _margin(self) -> float:
        """What the tolerances must save."""
        upper = self.monitor.upper
        return _WORTH_EASING * (upper - self.monitor.eased_cutoff) if upper < math.inf else 0.0

    def is_beaten_by(self, point: Point) -> bool:
        return point.value < self.monitor.upper - _IMPROVEMENT * abs(point.value)

    def offer(self, point: Point | None, event: str, is_eased: bool = False) -> bool:
        """Hand a point to the monitor, which checks it. True if it is the new best."""
        if point is None or not self.is_beaten_by(point):
            return point is not None and not is_eased and self._offer_simpler(point)
        if is_eased and point.value + self._margin >= self.monitor.upper:
            return False
        value = None if self.task.minimises_cost else point.value
        try:
            networks = self.task.networks(point)
        except InputError:  # free data can stand at values that describe no stream
            return False
        if len(networks) == 1:
            taken = self.monitor.offer(networks[0], value, event)
        elif taken := all(network.check() for network in networks):
            self.monitor.set_incumbent(point.value)
            self.monitor.record(event)
        if taken:
            self.point, self.is_eased = point, is_eased
        return taken

    def _offer_simpler(self, point: Point) -> bool:
        """On paths, take a simpler network at the same cost. That counts as no new best."""
        if self.task.model.on_paths and self.point and complexity(point) < complexity(self.point):
            ties = point.value <= raised(self.monitor.upper, TIE)
            if ties and self.monitor.offer_simpler(self.task.network(point), point.value):
                self.point, self.is_eased = point, False
        return False

    def offer_as_it_is(self, point: Point, event: str) -> bool:
        """Offer a point that has no value yet, and may need the tolerances."""
        for model in (self.task.model, self.eased):
            value = evaluate(model, *point[1:])
            if value < math.inf:
                return self.offer(point._replace(value=value), event, model is self.eased)
        return False

    def offer_polished(self, point: Point, event: str) -> bool:
        """Offer the best networks on a point's units, without the tolerances and with them."""
        exact = polish(self.task.model, point)
        taken = self.offer(exact, event)
        near = self.monitor.upper + self._margin
        if exact is None or min(point.value, exact.value) < near:
            eased = polish(self.eased, exact or point, keep_start=False)
            if eased and exact is None:
                taken |= self.offer(polish(self.task.model, eased), event)
            taken |= self.offer(eased, event, is_eased=True)
        for model in (self.task.model, self.eased):
            if self.is_beaten_by(point):  # the polish is local, and can end at a worse point
                taken |= self.offer(nearest_feasible(model, point), event, model is self.eased)
        return taken

    def offer_without_tiny_units(self, point: Point, event: str) -> bool:
        """Drop the units that only make up for rounding in the data, if the check allows."""
        model = self.task.model
        most = 4 * RELATIVE_TOLERANCE * model.load_max.max()
        tiny = point.z & (model.fixed > 0) & (point.q.max(axis=0) < most)
        key = np.flatnonzero(tiny).tobytes()
        if not tiny.any() or key in self._needed:
            return False
        eased = polish(self.eased, point._replace(z=point.z & ~tiny), keep_start=False)
        if eased is None:
            self._needed.add(key)
        return self.offer(eased, event, is_eased=True)
