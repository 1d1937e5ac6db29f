"""Plugs reading, writing and drawing into the core's classes, and heaters into NetworkBlock."""

from pyomo_hen.core.adapters import adapters
from pyomo_hen.io.problems import load_dataframes
from pyomo_hen.io.results import load_network, save_network, save_result
from pyomo_hen.report.grid import network_svg
from pyomo_hen.solvers.heaters.streams import tie_heaters

adapters.save_result = save_result
adapters.save_network = save_network
adapters.load_network = load_network
adapters.load_dataframes = load_dataframes
adapters.network_svg = network_svg
adapters.tie_heaters = tie_heaters
