"""Shows mkdocstrings, which reads the source, what exists only at run time."""

import inspect
from typing import Any

import griffe

import pyomo_hen as hen


class RunTime(griffe.Extension):
    def on_class_members(self, *, cls: griffe.Class, agent: Any, **_: Any) -> None:
        """Pyomo makes each Block from a data class, whose `build` takes the Block's keywords."""
        name = cls.name.removesuffix("Data")
        if name == cls.name or name not in hen.__all__:
            return
        keywords = [each for each in cls["build"].parameters if each.name not in ("self", "_index")]
        docstring = griffe.Docstring(getattr(hen, name).__doc__, parser=agent.docstring_parser)
        block = griffe.Function(name, parameters=griffe.Parameters(*keywords), docstring=docstring)
        cls.module.set_member(name, block)

    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        """Signatures give a number in place of its constant's name, and no private field."""
        for name in hen.__all__:
            exported, shown = getattr(hen, name), pkg[name].final_target
            if inspect.isfunction(exported):
                for parameter in inspect.signature(exported).parameters.values():
                    if isinstance(parameter.default, int | float):
                        shown.parameters[parameter.name].default = repr(parameter.default)
            elif "dataclass" in shown.labels:
                real = inspect.signature(exported).parameters
                fields = (each for each in shown.parameters if each.name in real)
                public = (each for each in fields if not each.name.startswith("_"))
                shown["__init__"].parameters = griffe.Parameters(*public)
