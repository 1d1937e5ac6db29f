"""What a method concludes from a MILP solver's word is tested by other means."""

from contextlib import suppress

from pyomo_hen.solvers.general import extract_tasks, note_users_constraints
from pyomo_hen.solvers.incumbent import BrokenConstraint, Incumbent, values_of_network
from pyomo_hen.solvers.models import Values
from pyomo_hen.solvers.scip import second_look


def reviewed(best: Incumbent) -> Values | None:
    """Test the monitor's bound, correct it if need be, and return the best solution.

    The engine proves it again where it can state the model. Elsewhere SCIP tries to refute it.
    """
    from pyomo_hen.engine.review import REFUTED, review

    monitor, extractions = best.monitor, extract_tasks(best.model)
    values = best.values
    if extractions and extractions[0].exact:
        if review(extractions[0].task, monitor):
            values = None
            with suppress(BrokenConstraint):
                values = values_of_network(best.model, monitor)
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
    note_users_constraints(extractions, monitor)
    return values
