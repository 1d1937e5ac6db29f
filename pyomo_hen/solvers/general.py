"""Solve a model that the engine cannot solve alone.

Designs come from `design.py`. The engine bounds what it can state, and SCIP the whole model.
"""

import math
import time
from collections.abc import Sequence

from pyomo_hen.core.network import Network
from pyomo_hen.core.result import relative_gap
from pyomo_hen.engine.model import Point
from pyomo_hen.engine.search import prepare
from pyomo_hen.engine.turns import Search
from pyomo_hen.solvers.by_scip import finish_with_scip, run_scip
from pyomo_hen.solvers.design import Designer
from pyomo_hen.solvers.extract import Extraction
from pyomo_hen.solvers.incumbent import Incumbent
from pyomo_hen.solvers.models import Values
from pyomo_hen.solvers.scip import Solution

_FIRST_ROUNDS = 3
_DESIGN_SHARE = 0.5  # of the time, at most, where SCIP has the rest
_FIRST_TURN = 3.0  # seconds for the engine, before SCIP has a try; each turn is twice as long
_TRY_SHARE = 0.4  # of that turn
_FAR_BEHIND = 2.0  # times the engine's gap: SCIP then has no more tries
_ROUNDS_A_HINT = 6  # between two starts from the transport bound's stream data
_NLP_SHARE = 0.25  # of the time, for the tree's structures


class _Bounding(Search):
    """The engine's bounds on what it can state, in turns with the designer's rounds."""

    def __init__(self, extraction: Extraction, designer: Designer) -> None:
        super().__init__(extraction.whole.task, designer.monitor)
        self.extraction, self.designer, self.deadline = extraction, designer, math.inf
        self._tried: set[bytes] = set()
        self._nlp_seconds, self._aim_at = 0.0, 0

    @property
    def is_exhausted(self) -> bool:
        return self.tree is not None and self.tree.finished

    def _goes_on(self, reserve: float) -> bool:
        return self.monitor.seconds < self.deadline and not self.is_exhausted

    def _design_weight(self) -> float:
        if self.small:
            return 0.3 if self.designer.is_stalled else 2.0
        return 1.5 if self.designer.is_stalled else 6.0

    def _design(self, turn: float) -> float:
        began, designer = time.perf_counter(), self.designer
        values = self.transport.values if self.transport else None
        if values is not None and designer.rounds >= self._aim_at:
            self._aim_at = designer.rounds + _ROUNDS_A_HINT
            designer.aim_at(self.extraction, values)
        designer.round()
        return time.perf_counter() - began

    def _take(self, point: Point) -> None:
        key = point.z.tobytes() + point.y[self.task.model.free.whole].tobytes()
        is_due = key not in self._tried and self._nlp_seconds < _NLP_SHARE * self.monitor.seconds
        if is_due or point.value < self._eased_cutoff():
            began = time.perf_counter()
            self._tried.add(key)
            self.designer.try_points(self.extraction, (self.extraction.whole, point))
            self._nlp_seconds += time.perf_counter() - began


def solve_in_general(
    best: Incumbent, extraction: Extraction, starts: Sequence[Network], reasons: Sequence[str]
) -> Values | None:
    """Feed the monitor, and return the best solution. `reasons` say what the engine leaves out."""
    monitor = best.monitor
    why = "".join(reasons[:1]) + (f" (and {len(reasons) - 1} more)" if len(reasons) > 1 else "")
    engine_leads = False
    with best.watching():
        if extraction.is_stated:
            engine_leads = _with_engine(
                best, extraction, Designer(best, starts, not extraction.changes), bool(reasons)
            )
    if why and engine_leads and monitor.proved:
        monitor.note(f"The engine's proof holds although {why}.")
    elif why and engine_leads:
        monitor.note(f"The engine's bound leaves something out, because {why}.")
    elif not engine_leads:
        finish_with_scip(best, why or "the engine's bound had stopped rising, or was behind")
    return best.values


def _with_engine(best: Incumbent, extraction: Extraction, designer: Designer, partly: bool) -> bool:
    """Design, and bound for as long as the engine does that better than SCIP. True if it did."""
    monitor = best.monitor
    if extraction.changes:
        designer.run(_DESIGN_SHARE)
        return False
    if not prepare(extraction.whole.task, monitor):
        return True
    while designer.rounds < _FIRST_ROUNDS and not monitor.done and best.values is None:
        designer.round()
    bounding, turn = _Bounding(extraction, designer), _FIRST_TURN
    tries = bounding.small or partly
    while not monitor.done:
        bounding.deadline = monitor.seconds + turn if tries else math.inf
        bounding.run()
        if monitor.done:
            break
        bound, gap = monitor.lower, monitor.gap
        scip = math.inf
        if not bounding.is_exhausted:
            scip = (run_scip(best, _TRY_SHARE * turn) or Solution()).bound
        if scip > bound:
            designer.run(_DESIGN_SHARE, turn if bounding.small else math.inf)
            return False
        tries = relative_gap(monitor.upper, scip) <= _FAR_BEHIND * gap
        turn *= 2
    designer.settle()
    return True
