"""The functions behind the core's methods that read, write or draw, and behind `heaters=`.

They live in `io`, `report` and `solvers`, which import their callers. So that imports run one way,
the package plugs them in here when it is imported.
"""

from collections.abc import Callable
from typing import Any


class Adapters:
    save_result: Callable[..., None]
    save_network: Callable[..., None]
    load_network: Callable[..., Any]
    load_dataframes: Callable[..., Any]
    network_svg: Callable[..., str]
    tie_heaters: Callable[..., Any]


adapters = Adapters()
