"""Simulated annealing over structures and duties: docs/annealer.md."""

from pyomo_hen.engine.anneal.annealer import Annealer

__all__ = ["Annealer"]
