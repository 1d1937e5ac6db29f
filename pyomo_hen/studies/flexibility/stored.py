"""Testing the flexibility index that a result file states."""

import math
from collections.abc import Iterator
from typing import Any

from pyomo_hen.core.claims import Verdict
from pyomo_hen.core.errors import InputError, choice, located, number
from pyomo_hen.core.monitor import Monitor, Options
from pyomo_hen.core.network import Network
from pyomo_hen.core.result import Result
from pyomo_hen.core.support import require_support
from pyomo_hen.engine.highs import releasing_threads
from pyomo_hen.io.schema import table
from pyomo_hen.studies.flexibility.search import GAP, IndexSearch, closed

_SECONDS = 20.0
_SUBJECT = "the stored flexibility index"
_NUMBERS = ("flexibility_index", "lower_bound", "upper_bound", "target")


def check_stored_index(result: Result) -> Verdict:
    """Test the stored numbers against each other, and work the index out again from the units."""
    with located("study 'flexibility'"):
        study = table(result.studies["flexibility"])
        study |= {key: number(study[key], key, least=0) for key in _NUMBERS if key in study}
        kind = choice(
            study.get("kind", "installed areas"), "kind", ("structural", "installed areas")
        )
        found = Verdict(tuple(_disagreements(study, result)))
        if found and result.network is not None and result.problem.uncertainty:
            found = _against_units(study, result.network, kind != "structural")
    return Verdict(
        tuple(f"{_SUBJECT} {fault}" for fault in found.violations),
        tuple(f"{_SUBJECT} {doubt}" for doubt in found.doubts),
    )


def _margin(index: float) -> float:
    """Two searches that each close their bounds can differ by this much."""
    return 2 * GAP * max(index, 1.0)


def _disagreements(study: dict[str, Any], result: Result) -> Iterator[str]:
    index, lower, upper, target = map(study.get, _NUMBERS)
    if index is None:
        # A file saved during the search has only its target.
        claimed = (lower, upper) != (None, None) or (target and result.status == "optimal")
        if result.network is not None and claimed:
            yield "has no 'flexibility_index'"
        return
    if result.network is None:
        yield f"is {index:g}, but there are no units"
    if (target is not None or study.get("proved")) and not result.problem.uncertainty:
        yield f"is {index:g}, but the problem has no 'uncertainty'"
    if lower is not None and abs(lower - index) > _margin(index):
        yield f"is {index:g}, but its 'lower_bound' is {lower:g}"
    if upper is not None and upper < index:
        yield f"is {index:g}, above its own 'upper_bound' of {upper:g}"
    if study.get("proved") and (upper is None or not closed(index, upper - _margin(index))):
        yield f"is 'proved' at {index:g}, but its 'upper_bound' does not meet that"
    if target is not None and index < target - _margin(target):
        yield f"is {index:g}, under the 'target' of {target:g} that the status is for"
    if target is not None and study.get("kind") == "structural":
        yield "is structural, but a design reaches its 'target' with its installed areas"


@releasing_threads()
def _against_units(study: dict[str, Any], network: Network, areas: bool) -> Verdict:
    index, upper = study.get("flexibility_index", 0.0), study.get("upper_bound")
    try:
        require_support("flexibility_index", network.problem, network)
    except InputError as refusal:
        return Verdict((f"cannot be tested, so remove it: {refusal}",))
    monitor = Monitor(Options(_SECONDS))
    search = IndexSearch(network, areas, lambda: monitor.remaining)
    least = max(index - _margin(index), 0.0)
    if least > search.region.largest:
        return Verdict((f"is {index:g}, but at {search.region.largest:g} {search.region.end}",))
    if least > 0:
        search.run(least)
    if search.upper < least:
        return Verdict((f"is {index:g}, but the units fail past {search.upper:.6g}",))
    if search.lower < least:
        return Verdict((), (f"is {index:g}, and only {search.safe:g} was proved again in time",))
    most = math.inf if upper is None else upper + _margin(upper)
    if most < search.region.largest:
        search.run(most, any_failure=True)
        if search.boundary is None and search.lower >= most:
            return Verdict((f"is at most {upper:g}, but the units operate past that",))
        if search.boundary is None:
            return Verdict((), (f"is at most {upper:g}, and no failure was found again in time",))
    return Verdict(())
