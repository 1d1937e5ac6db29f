"""Zamora and Grossmann's hybrid search. Importing registers `hen.zamora`."""

from pyomo_hen.solvers.zamora import solver  # noqa: F401
