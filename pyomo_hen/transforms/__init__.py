"""Relaxations of the sizing constraints, as Pyomo transformations."""
