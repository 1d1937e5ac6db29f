"""Plugs reading, writing and drawing into the core's classes."""

from pyomo_hen.core.adapters import adapters
from pyomo_hen.io.problems import load_dataframes
from pyomo_hen.io.results import load_network, save_network, save_result
from pyomo_hen.report.grid import network_svg

adapters.save_result = save_result
adapters.save_network = save_network
adapters.load_network = load_network
adapters.load_dataframes = load_dataframes
adapters.network_svg = network_svg
