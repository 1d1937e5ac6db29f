"""Problems, networks and their physics, as plain data. Nothing here imports Pyomo."""
