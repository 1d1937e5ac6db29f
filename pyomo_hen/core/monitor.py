"""The options, clock, bounds and log that every method shares."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from pyomo_hen.core.alternatives import Shortlist, complexity
from pyomo_hen.core.credits import bought_for_credit
from pyomo_hen.core.errors import number, whole_number
from pyomo_hen.core.network import Network
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.records import finite_or_none, store
from pyomo_hen.core.result import Result, raised, relative_gap
from pyomo_hen.core.tolerances import BOUND_TOLERANCE, TIE

MAX_WORKERS = 256
# Bounds move at nearly every node; the log keeps a row for them at spreading times.
_LOG_SPACING = 1.1


@dataclass(frozen=True)
class Options:
    """`workers=None` uses the machine's cores. `progress` is called as bounds move."""

    time_limit: float = 60.0
    gap: float = 1e-4
    seed: int = 0
    workers: int | None = None
    progress: Callable[["Monitor"], None] | None = None
    executor: Executor | None = None  # runs the annealer's chains; by default local processes

    def __post_init__(self) -> None:
        if self.time_limit != math.inf:
            store(self, time_limit=number(self.time_limit, "time_limit", above=0))
        store(self, gap=number(self.gap, "gap", least=0), seed=whole_number(self.seed, "seed", 0))
        if self.workers is not None:
            store(self, workers=whole_number(self.workers, "workers", 1, MAX_WORKERS))


class Monitor:
    """The state of one solve. A method feeds it networks and bounds until it is `done`.

    Anyone may read its fields. Only its methods write them.
    """

    def __init__(self, options: Options) -> None:
        self.options = options
        self.network: Network | None = None
        self.shortlist: Shortlist | None = None  # of alternatives, where they are wanted
        self.upper = self._least = math.inf
        self.lower = -math.inf
        self.any_shape_bound: float | None = None
        self.nodes = 0
        self.interrupted = False
        self.notes: list[str] = []
        self.history: list[dict[str, Any]] = []
        self._start = self._shown = time.perf_counter()
        self._deadline = self._start + options.time_limit

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._start

    @property
    def remaining(self) -> float:
        """Seconds left; none after Ctrl-C."""
        return 0.0 if self.interrupted else max(self._deadline - time.perf_counter(), 0.0)

    @property
    def gap(self) -> float:
        return relative_gap(self.upper, self.lower)

    @property
    def cutoff(self) -> float:
        """A region whose bound reaches this cannot improve the incumbent by the gap."""
        if math.isinf(self.upper):
            return math.inf
        # Just inside the gap, so that rounding cannot leave it a hair too wide.
        return self.upper - 0.999 * self.options.gap * abs(self.upper)

    @property
    def eased_cutoff(self) -> float:
        """The cutoff for networks that need the check's tolerances."""
        if math.isinf(self.upper):
            return self.cutoff
        return min(self.cutoff, self.upper - BOUND_TOLERANCE * abs(self.upper))

    @property
    def proved(self) -> bool:
        """The gap is closed, or no network exists."""
        return self.lower == math.inf or self.gap <= self.options.gap

    @property
    def done(self) -> bool:
        return self.proved or self.remaining <= 0

    def offer(self, network: Network, value: float | None = None, event: str = "network") -> bool:
        """Keep a network that passes its check and beats the incumbent.

        `value` is its objective, if that is not the total annual cost.
        """
        value = network.tac if value is None else value
        if not value < self.upper or not network.check():
            return False
        self.network, self.upper = network, value
        self.record(event)
        return True

    def offer_simpler(self, network: Network, value: float) -> bool:
        """Keep a network that ties with the best so far, is simpler, and loses no proof."""
        self._least = min(self._least, self.upper)
        if self.network is None or value > raised(self._least, TIE):
            return False
        if self.proved and relative_gap(value, self.lower) > self.options.gap:
            return False
        if complexity(network) >= complexity(self.network) or not network.check():
            return False
        self.network, self.upper = network, value
        return True

    def open_shortlist(self, count: int, objective: str, known: Iterable[Network] = ()) -> None:
        """Ask for alternatives. The search adds checked networks to the `shortlist`."""
        self.shortlist = Shortlist(count, objective)
        self.shortlist.networks += known

    def raise_bound(self, bound: float, event: str = "bound") -> None:
        """Take a valid lower bound on the whole problem. Infinity means no network exists."""
        if bound > self.lower:
            self.lower = bound
            if not self.history or self.seconds > _LOG_SPACING * self.history[-1]["seconds"]:
                self.record(event)

    def raise_any_shape_bound(self, bound: float | None) -> None:
        """Take a valid lower bound on the cost of networks of any shape."""
        if bound is not None:
            known = self.any_shape_bound
            self.any_shape_bound = bound if known is None else max(known, bound)

    def count_nodes(self, count: int = 1) -> None:
        self.nodes += count

    def set_incumbent(self, value: float, network: Network | None = None) -> None:
        """Take a value that the caller has verified itself, for better or worse."""
        self.upper, self.network = value, network

    def set_bound(self, bound: float) -> None:
        """Show a running solver's bound, or take it back. The log keeps what was shown."""
        self.lower = bound

    def lower_bound_to(self, bound: float) -> None:
        """Withdraw what was claimed above this bound, from the log too."""
        self.lower = min(self.lower, bound)
        for row in self.history:
            if row["lower_bound"] is not None and row["lower_bound"] > bound:
                row["lower_bound"] = finite_or_none(bound)

    def withdraw_bounds(self) -> None:
        """They were of a model that turned out not to be the user's."""
        self.lower_bound_to(-math.inf)
        self.any_shape_bound = None

    def record(self, event: str, **columns: Any) -> None:
        """Add a row to the log, with any columns of the method's own, and show progress."""
        self.history.append(
            {
                "seconds": self.seconds,
                "nodes": self.nodes,
                "upper_bound": finite_or_none(self.upper),
                "lower_bound": finite_or_none(min(self.lower, self.upper)),
                "event": event,
                **columns,
            }
        )
        self._show()

    def tick(self) -> None:
        """Show progress, if it has not been shown for a second."""
        if self.history and time.perf_counter() > self._shown + 1:
            self._show()

    def _show(self) -> None:
        self._shown = time.perf_counter()
        if self.options.progress is not None:
            self.options.progress(self)

    def summary(self) -> str:
        """One line of progress."""
        upper, lower = (
            f"{value:,.1f}" if math.isfinite(value) else "none"
            for value in (self.upper, min(self.lower, self.upper))
        )
        gap = f"{self.gap:.2%}" if math.isfinite(self.gap) else "open"
        return f"{self.seconds:6.1f} s  best {upper}  bound {lower}  gap {gap}  nodes {self.nodes}"

    def note(self, message: str) -> None:
        """Tell the user something, once."""
        if message not in self.notes:
            self.notes.append(message)

    def replace_notes(self, message: str) -> None:
        """Say this in place of all that was said on a claim that has since fallen."""
        self.notes = [message]

    def interrupt(self) -> None:
        """Stop as at Ctrl-C."""
        self.interrupted = True

    @contextmanager
    def off_the_clock(self) -> Iterator[None]:
        """Leave one-off work, such as compiling, out of `seconds` and the time limit."""
        began = time.perf_counter()
        yield
        spent = time.perf_counter() - began
        self._start += spent
        # A short wait still counts against the limit, which a user times from outside.
        self._deadline += max(spent - min(1.0, self.options.time_limit / 4), 0.0)

    @contextmanager
    def catching_interrupt(self) -> Iterator[None]:
        """Turn Ctrl-C into `interrupted`, so the method stops between two steps.

        A second Ctrl-C breaks off the step itself. Either way the best so far is kept, and a
        Monitor that is catching around this one is interrupted too.
        """
        in_main = threading.current_thread() is threading.main_thread()
        previous = signal.signal(signal.SIGINT, self._on_signal) if in_main else None
        try:
            yield
        except KeyboardInterrupt:
            self.interrupted = True
        finally:
            if in_main:
                signal.signal(signal.SIGINT, previous or signal.default_int_handler)
            outer = getattr(previous, "__self__", None)
            if self.interrupted and isinstance(outer, Monitor):
                outer.interrupt()

    def _on_signal(self, *_: object) -> None:
        if self.interrupted:
            raise KeyboardInterrupt
        self.interrupted = True

    @property
    def status(self) -> str:
        if math.isinf(self.upper):
            return "infeasible" if self.lower == math.inf else "unknown"
        return "optimal" if self.proved else "feasible"

    def result(self, problem: Problem, method: str, objective: str = "cost") -> Result:
        """Close the log and sum up the solve."""
        if self.interrupted:
            self.note("Stopped by Ctrl-C; this is the best so far.")
        self.record("end")
        return self.so_far(problem, method, objective)

    def so_far(self, problem: Problem, method: str, objective: str = "cost") -> Result:
        """The solve as it stands."""
        return Result(
            problem=self.network.problem if self.network else problem,
            status=self.status,
            network=self.network,
            lower_bound=finite_or_none(min(self.lower, self.upper)),
            seconds=self.seconds,
            method=method,
            objective=objective,
            nodes=self.nodes,
            any_shape_bound=self.any_shape_bound,
            notes=(*self.notes, *(bought_for_credit(self.network) if self.network else ())),
            history=tuple(self.history),
            asked_gap=self.options.gap,
            alternatives=self.shortlist.beside(self.network) if self.shortlist else (),
        )


class SubMonitor(Monitor):
    """A search inside another solve. It has the `parent`'s options, but for those given."""

    def __init__(self, parent: Monitor, **options: Any) -> None:
        options.setdefault("progress", None)
        super().__init__(replace(parent.options, **options))
        self.parent = parent

    @property
    def called_off(self) -> bool:
        """Whether to stop before its own time is up."""
        return self.parent.remaining <= 0

    @property
    def remaining(self) -> float:
        return 0.0 if self.called_off else super().remaining

    @contextmanager
    def off_the_clock(self) -> Iterator[None]:
        with super().off_the_clock(), self.parent.off_the_clock():
            yield


@contextmanager
def deferring_interrupt() -> Iterator[Callable[[], None]]:
    """Hold Ctrl-C back until the block ends, or calls the function that it is given."""
    monitor = Monitor(Options())

    def stop() -> None:
        if monitor.interrupted:
            raise KeyboardInterrupt

    with monitor.catching_interrupt():
        yield stop
    stop()
