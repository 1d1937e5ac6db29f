"""Shows mkdocstrings the Blocks, whose classes Pyomo makes at run time."""

from typing import Any

import griffe

import pyomo_hen as hen


class BlockComponents(griffe.Extension):
    def on_class_members(self, *, cls: griffe.Class, agent: Any, **_: Any) -> None:
        """Each gets the docstring that `help` shows, and the keywords of its data's `build`."""
        name = cls.name.removesuffix("Data")
        if name == cls.name or name not in hen.__all__:
            return
        keywords = [each for each in cls["build"].parameters if each.name not in ("self", "_index")]
        docstring = griffe.Docstring(
            getattr(hen, name).__doc__ or "", parser=agent.docstring_parser
        )
        block = griffe.Function(name, parameters=griffe.Parameters(*keywords), docstring=docstring)
        cls.module.set_member(name, block)
