"""Read a Pyomo model as Tasks for the engine, and list whatever they leave out."""

from pyomo_hen.solvers.extract.extraction import Extraction
from pyomo_hen.solvers.extract.read import Nearby
from pyomo_hen.solvers.extract.tasks import Group

__all__ = ["Extraction", "Group", "Nearby"]
