"""`hen.enumerate`: the enumeration of structures of Chang, Liao, Costa and Bagajewicz (2021)."""

from pyomo_hen.solvers.enumerate.solver import EnumerateSolver

__all__ = ["EnumerateSolver"]
