"""The functions behind the core's methods that read, write or draw.

They live in `io` and `report`, which import the core. So that imports run one way, the package
plugs them in here when it is imported.
"""

from collections.abc import Callable
from typing import Any


class Adapters:
    save_result: Callable[..., None]
    save_network: Callable[..., None]
    load_network: Callable[..., Any]
    load_dataframes: Callable[..., Any]
    network_svg: Callable[..., str]


adapters = Adapters()
