"""Branch and bound on the envelope relaxation: docs/method.md."""

from pyomo_hen.engine.tree.search import Tree

__all__ = ["Tree"]
