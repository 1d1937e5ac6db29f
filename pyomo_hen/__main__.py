"""Runs the command as `python -m pyomo_hen`."""

import sys

from pyomo_hen.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
