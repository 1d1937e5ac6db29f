"""What a method concludes from a MILP solver's word is tested by other means."""

import math

from pyomo_hen.core.tolerances import BOUND_TOLERANCE
from pyomo_hen.solvers.general import readings_of
from pyomo_hen.solvers.incumbent import Incumbent
from pyomo_hen.solvers.models import Values, current_values
from pyomo_hen.solvers.scip import solve_with_scip

_SCIP_SHARE, _LEAST_SECONDS = 0.25, 2.0  # of the time that the method took


def second_look(best: Incumbent) -> Values | None:
    """Test the monitor's bound, correct it if need be, and return the best solution.

    The engine proves it again where it can state the model. Elsewhere SCIP tries to refute it.
    """
    from pyomo_hen.engine.review import review

    monitor, readings = best.monitor, readings_of(best.model)
    if readings and readings[0].exact:
        if review(readings[0].task, monitor) and monitor.network is not None:
            best.blocks[0].load_network(monitor.network)
            return current_values(best.model)
    elif monitor.lower > -math.inf:
        bound = min(monitor.lower, monitor.upper)
        cutoff = bound - BOUND_TOLERANCE * abs(bound) if bound < math.inf else bound
        seconds = max(_SCIP_SHARE * monitor.seconds, _LEAST_SECONDS)
        found = solve_with_scip(best.model, monitor, time_limit=seconds, cutoff=cutoff)
        best.take(found)
        if best.value < cutoff:
            monitor.lower_bound_to(min(found.bound, best.value))
            monitor.notes.clear()
            monitor.note("A second look refuted the method's bound. This result is SCIP's.")
    return best.values
