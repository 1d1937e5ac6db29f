"""Declaring a custom Block so that `help` describes it."""

import inspect
import sys
from collections.abc import Callable
from typing import Any

from pyomo.core.base.block import declare_custom_block


def declare_block(name: str) -> Callable[[Any], Any]:
    """Pyomo makes the component `name` from a data class, but gives it no docstring.

    It gets the data class's, with that of `build`, which takes the component's keywords.
    """

    def declare(data: Any) -> Any:
        declare_custom_block(name=name, rule="build")(data)
        about, sections = inspect.cleandoc(data.__doc__ or ""), "\n\nAttributes:"
        keywords = inspect.cleandoc(data.build.__doc__ or "").partition("\n\n")[2]
        for prefix in ("", "Scalar", "Indexed"):
            component = getattr(sys.modules[data.__module__], prefix + name)
            component.__doc__ = about.replace(sections, f"\n\n{keywords}{sections}")
        return data

    return declare
