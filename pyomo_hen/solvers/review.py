"""What a method concludes from a MILP solver's word is tested by other means."""

from contextlib import suppress

from pyomo_hen.solvers.general import note_users_constraints, readings_of
from pyomo_hen.solvers.incumbent import BrokenConstraint, Incumbent, values_of_network
from pyomo_hen.solvers.models import Values
from pyomo_hen.solvers.scip import second_look


def reviewed(best: Incumbent) -> Values | None:
    """Test the monitor's bound, correct it if need be, and return the best solution.

    The engine proves it again where it can state the model. Elsewhere SCIP tries to refute it.
    """
    from pyomo_hen.engine.review import REFUTED, review

    monitor, readings = best.monitor, readings_of(best.model)
    values = best.values
    if readings and readings[0].exact:
        if review(readings[0].task, monitor):
            values = None
            with suppress(BrokenConstraint):
                values = values_of_network(best.model, monitor)
    elif monitor.proved:
        bound = min(monitor.lower, monitor.upper)
        found = second_look(best.model, monitor, bound)
        if not found.finished:
            monitor.lower_bound_to(found.bound)
            monitor.notes.clear()
            refuted = found.value < bound
            monitor.note(REFUTED if refuted else "A second look could not confirm the proof.")
        if found.value < bound:
            best.take(found)
            values = best.values
    note_users_constraints(readings, monitor)
    return values
