"""Studies made of many solves: flexibility, Pareto fronts and sweeps."""
