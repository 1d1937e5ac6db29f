"""The best duties and splits for a given structure: docs/annealer.md."""

from pyomo_hen.engine.polish.passes import nearest_feasible, polish, polish_with_effort

__all__ = ["nearest_feasible", "polish", "polish_with_effort"]
