"""Pyomo solver plugins: hen.global and the published methods."""
