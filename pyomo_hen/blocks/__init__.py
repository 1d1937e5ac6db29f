"""The stage-wise superstructure as Pyomo.GDP Blocks."""
