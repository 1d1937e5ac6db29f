"""The best duties and splits for a given structure: docs/annealer.md."""

from pyomo_hen.engine.polish.passes import polish, polish_with_effort

__all__ = ["polish", "polish_with_effort"]
