"""Tables, pictures and the HTML report. Matplotlib is imported with the first picture."""

from pyomo_hen.report.grid import network_svg

__all__ = ["network_svg"]
