"""The pyomo-hen command: arguments in, exit code out."""
