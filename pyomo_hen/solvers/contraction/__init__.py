"""Faria, Kim and Bagajewicz's bound contraction. Importing registers `hen.contraction`."""

from pyomo_hen.solvers.contraction import solver  # noqa: F401
