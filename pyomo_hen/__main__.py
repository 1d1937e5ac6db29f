"""Runs the command as `python -m pyomo_hen`."""

import sys

from pyomo_hen.cli.main import start

if __name__ == "__main__":
    sys.exit(start())
