"""The first step of the solvers that use the engine, which they import only then."""

from typing import TYPE_CHECKING, Any

from pyomo_hen.core.monitor import Monitor
from pyomo_hen.core.result import OWN_CONSTRAINTS
from pyomo_hen.solvers.models import networks_in

if TYPE_CHECKING:
    from pyomo_hen.solvers.extract import Extraction


def load_engine(model: Any, monitor: Monitor) -> None:
    with monitor.off_the_clock():
        import pyomo_hen.solvers.extract  # noqa: F401
        from pyomo_hen.engine.warmup import warm_up

        if blocks := networks_in(model):
            warm_up(zones=any(block.problem.segmented for block in blocks))


def extract(model: Any, monitor: Monitor) -> "Extraction":
    """The model as the engine sees it."""
    load_engine(model, monitor)
    from pyomo_hen.solvers.extract import Extraction

    return Extraction(model)


def note_users_constraints(extraction: "Extraction", monitor: Monitor) -> None:
    """A saved result holds only the problem, and must not pass for a proof about that alone."""
    if not extraction.exact or extraction.conflicts or extraction.whole.task.is_restricted:
        monitor.note(OWN_CONSTRAINTS)
