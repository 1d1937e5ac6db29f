"""The search for a retrofit's best plan with each smaller number of changes."""

from collections import defaultdict

from pyomo_hen.core.alternatives import Shortlist
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.core.result import raised
from pyomo_hen.core.tolerances import TIE
from pyomo_hen.engine.anneal import Annealer
from pyomo_hen.engine.existing import OUT_OF_ORDER
from pyomo_hen.engine.looks import clock_of, look
from pyomo_hen.engine.model import NON_ISOTHERMAL, Point
from pyomo_hen.engine.next_change import change_count, neighbours
from pyomo_hen.engine.physics import split_count
from pyomo_hen.engine.polish import polish_with_effort
from pyomo_hen.engine.retrofit_task import RetrofitTask

_EFFORT = 4000  # of each look, for each pair of streams
_STEP_EFFORT = 250_000  # of all steps, likewise
_BEST_SHARE = 0.3  # of that again, for the steps from the cheapest plan
_KEPT = 4  # plans with each number of changes
_RANK_WEIGHT = 1.2  # in changes: how much later a runner-up's neighbours are tried
_FIRST_SHARE, _STEP_SHARE = 0.3, 0.75  # of the time that is then left


class _Plans:
    """Small numbers of changes get the most time, as most plants make only the first few."""

    def __init__(self, task: RetrofitTask, monitor: Monitor) -> None:
        assert monitor.network is not None
        self.task, self.monitor, self.most = task, monitor, len(monitor.network.changes)
        self.by_count: dict[int, list[Point]] = defaultdict(list)
        self._tried, self._expanded = set[bytes](), set[bytes]()
        self._budget: float = _STEP_EFFORT * len(task.stream_names) ** 2
        self._polish(task.point(monitor.network), monitor, keep_start=True)

    def _keep(self, point: Point | None) -> None:
        if point is not None:
            kept = self.by_count[change_count(self.task.model, point)]
            if all(abs(point.value - other.value) > 1e-7 * abs(point.value) for other in kept):
                kept[:] = sorted([*kept, point], key=lambda each: each.value)[:_KEPT]

    def _polish(self, start: Point, clock: Monitor, keep_start: bool = False) -> None:
        model = self.task.model
        point, effort = polish_with_effort(model, start, lambda: clock.remaining <= 0, keep_start)
        self._keep(point)
        self._budget -= effort

    def anneal(self, counts: range, clock: Monitor) -> None:
        """Each starts from the best plans with one change more, and with no more."""
        weights = [1 / (2 + n) if n else 0.05 for n in counts]
        for turn, most in enumerate(counts):
            if clock.remaining <= 0:
                return
            known = [plan for n, own in self.by_count.items() if n <= most for plan in own]
            starts = [*self.by_count[most + 1][:1], *sorted(known, key=lambda p: p.value)[:1]]
            seed = self.monitor.options.seed + len(self._tried) + turn
            annealer = Annealer(self.task.with_changes(most), seed, self.task.origin)
            effort = _EFFORT * len(self.task.stream_names) ** 2 * (1 if most else 0.1)
            share = clock_of(clock, clock.remaining * weights[turn] / sum(weights[turn:]))
            self._keep(look(annealer, starts, effort, share))

    def take_steps(self, clock: Monitor) -> None:
        """Polish every plan that is one step from a good one."""
        share = _BEST_SHARE * self._budget
        while waiting := [
            (count + _RANK_WEIGHT * rank, plan)
            for count, own in self.by_count.items()
            for rank, plan in enumerate(own)
            if plan.layout.tobytes() not in self._expanded
        ]:
            if not self._step_from(min(waiting, key=lambda each: each[0])[1], clock):
                break
        # The cheapest plan has many changes, so its turn may not have come.
        self._budget = share
        if known := [plan for own in self.by_count.values() for plan in own]:
            self._step_from(min(known, key=lambda plan: plan.value), clock)

    def _step_from(self, plan: Point, clock: Monitor) -> bool:
        """Whether time and effort sufficed for all its neighbours."""
        model, prices = self.task.model, self.task.prices
        limit = prices.max_changes
        most = self.most + 1 if limit is None else min(self.most + 1, limit)
        self._expanded.add(plan.layout.tobytes())
        for start in neighbours(model, plan, bool((model.mixing == NON_ISOTHERMAL).any())):
            if clock.remaining <= 0 or self._budget < 0:
                return False
            key, added = start.layout.tobytes(), split_count(model, start.z, start.layout)
            is_allowed = added == 0 or (added != OUT_OF_ORDER and prices.split is not None)
            if key not in self._tried and is_allowed and change_count(model, start) <= most:
                self._tried.add(key)
                self._polish(start, clock)
        return True


def find_plans(task: RetrofitTask, monitor: Monitor, shortlist: Shortlist) -> None:
    """Fill the shortlist, and offer the monitor any plan that beats its own."""
    plans = _Plans(task, monitor)
    plans.anneal(range(plans.most), clock_of(monitor, _FIRST_SHARE * monitor.remaining))
    plans.take_steps(clock_of(monitor, _STEP_SHARE * monitor.remaining))
    plans.anneal(range(plans.most)[::-1], clock_of(monitor, 0.8 * monitor.remaining))
    for _, own in sorted(plans.by_count.items()):
        if own and (plan := task.network(own[0])).check():
            shortlist.networks += filter(None, [plan, monitor.network])
            if plan.tac < raised(monitor.upper, -TIE):
                monitor.offer(plan, event="plans")
            else:
                monitor.offer_simpler(plan, plan.tac)
