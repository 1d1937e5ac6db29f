"""What a method concludes from a MILP solver's word is tested by other means."""

from contextlib import suppress

from pyomo_hen.solvers.incumbent import BrokenConstraint, Incumbent, verified_values
from pyomo_hen.solvers.models import Values, load_values
from pyomo_hen.solvers.scip import second_look
from pyomo_hen.solvers.stating import extract, note_users_constraints


def reviewed(best: Incumbent) -> Values | None:
    """Test the monitor's bound, correct it if need be, and return the best solution.

    The engine proves it again where it can state the model. Elsewhere SCIP tries to refute it.
    """
    from pyomo_hen.engine.review import REFUTED, review

    monitor, values = best.monitor, best.values
    load_values(values or [])
    extraction = extract(best.model, monitor)
    if extraction.exact and not extraction.conflicts:
        group = extraction.whole
        if point := review(
            group.task, monitor, group.starts([monitor.network] if monitor.network else [])
        ):
            extraction.load((group, point))
            values = None
            with suppress(BrokenConstraint):
                values = verified_values(best.model, monitor)
    elif monitor.proved:
        bound = min(monitor.lower, monitor.upper)
        found = second_look(best.model, monitor, bound)
        if not found.finished:
            monitor.lower_bound_to(found.bound)
            unconfirmed = "A second look could not confirm the proof."
            monitor.replace_notes(REFUTED if found.value < bound else unconfirmed)
        if found.value < bound:
            best.take(found)
            values = best.values
    note_users_constraints(extraction, monitor)
    return values
