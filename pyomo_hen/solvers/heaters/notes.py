"""What a user is told of the way in which a flowsheet's heaters became streams."""

from collections.abc import Iterator

from pyomo_hen.solvers.heaters.heater import Heater
from pyomo_hen.solvers.heaters.ties import Ties
from pyomo_hen.solvers.rows import evaluate

_GONE = 1e-2  # K: what is left of a segment that the solution has all but closed


def segment_notes(heaters: list[Heater]) -> Iterator[str]:
    """What was taken or assumed of each curve."""
    for heater in heaters:
        name, count = heater.unit.name, len(heater.flat)
        if heater.reacts:
            yield f"{name} is a reactor, so all its heat is at its outlet temperature."
        elif not heater.is_sampled and heater.flat != (True,):
            yield f"No curve could be worked out for {name}, so it is taken as straight."
        elif count > 1 or heater.error > heater.tolerance:
            yield (
                f"The heat of {name} is not linear in temperature: it is {count} "
                f"segment{'s' * (count > 1)} from its property package at the present point, "
                f"within {heater.error:.2g} K, each a stream of its own."
            )
        if heater.needed < count:
            yield f"Here {heater.needed} would do, so a new NetworkBlock may find a cheaper design."


def solve_notes(ties: Ties, solved: bool) -> Iterator[str]:
    """For a solver's message. If `solved`, the model has the solution's values."""
    yield from segment_notes(ties.heaters)
    if not ties.is_unique:
        yield "What the flowsheet's equations fix was held at its present steady state."
    if ties.is_free:
        where = f"{ties.network.name}.heater"
        yield f"The search keeps within the ranges in {where}, which local solves gave."
    for heater in ties.heaters if ties.is_free else ():
        name, block = heater.unit.name, heater.block
        ends = zip(block.supply.values(), block.target.values(), strict=True)
        if not all(heater.flat) and any(a.lb < b.ub and b.lb < a.ub for a, b in ends):
            yield f"{name} only {'cools' if heater.is_hot else 'heats'}, as it did at first."
        changes = (c for n in range(len(heater.keys)) for c in heater.changes(n).values())
        if solved and len(heater.flat) > 1 and any(evaluate(c) < _GONE for c in changes):
            yield (
                f"{name} ends at a phase boundary, which its segments cannot cross; to look past "
                "it, build the NetworkBlock from a point there."
            )
