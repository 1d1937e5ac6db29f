"""`--scheduler`: workers on a Dask cluster."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyomo_hen.cli.options import solver_options
from pyomo_hen.cli.output import say
from pyomo_hen.core.monitor import MAX_WORKERS
from pyomo_hen.studies.parallel import cluster


def add_scheduler_argument(parser: argparse.ArgumentParser, work: str) -> None:
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help=f"run {work} on a Dask cluster, tcp://HOST:PORT"
    )


@contextmanager
def search_options(arguments: argparse.Namespace, here: int = 0) -> Iterator[dict[str, Any]]:
    """The search options, with a cluster's executor. `here` workers stay in this process."""
    options = solver_options(arguments)
    if arguments.scheduler is None:
        yield options
        return
    with cluster(arguments.scheduler) as (executor, count):
        if count:
            options.setdefault("workers", min(count + here, MAX_WORKERS))
        else:
            say("The scheduler has no workers yet; its work waits for them.", stderr=True)
        yield options | {"executor": executor}
