"""Declaring a custom Block: what `help` says of it, and how it takes its arguments."""

import functools
import inspect
import sys
from collections.abc import Callable, Mapping
from typing import Any

from pyomo.core import BooleanVar, Constraint, Expression, Param, Var
from pyomo.core.base.block import declare_custom_block
from pyomo.gdp import Disjunct

from pyomo_hen.core.errors import InputError, choice, located
from pyomo_hen.core.problem import Problem

_BY_INDEX = Var, BooleanVar, Param, Expression, Constraint, Disjunct
_LEFT_OUT = object()


def declare_block(name: str) -> Callable[[Any], Any]:
    """Pyomo makes the component `name` from a data class, but gives it no docstring.

    It gets the data class's, with that of `build`, which takes the component's keywords.
    """

    def declare(data: Any) -> Any:
        data.build_entry = _build_entry
        declare_custom_block(name=name, rule="build_entry")(data)
        about, sections = inspect.cleandoc(data.__doc__ or ""), "\n\nAttributes:"
        keywords = inspect.cleandoc(data.build.__doc__ or "").partition("\n\n")[2]
        for prefix in ("", "Scalar", "Indexed"):
            component = getattr(sys.modules[data.__module__], prefix + name)
            component.__doc__ = about.replace(sections, f"\n\n{keywords}{sections}")
        component.__init__ = _taking_sets(component.__init__, name)
        return data

    return declare


def _taking_sets(initialise: Callable[..., None], name: str) -> Callable[..., None]:
    @functools.wraps(initialise)
    def checked(self: Any, *sets: Any, **keywords: Any) -> None:
        if any(isinstance(each, Problem) for each in sets):
            raise InputError(f"{name} takes index sets by position; write {name}(problem=problem)")
        initialise(self, *sets, **keywords)

    return checked


def _build_entry(block: Any, *index: Any, **keywords: Any) -> None:
    """Build one entry of a component, with the arguments for its index."""
    parameters = inspect.signature(block.build).parameters
    named = {n: p for n, p in parameters.items() if p.kind == p.KEYWORD_ONLY}
    with located(block.name):
        own = {name: _argument(block, name, given) for name, given in keywords.items()}
        own = {name: given for name, given in own.items() if given is not _LEFT_OUT}
        for name in () if any(p.kind == p.VAR_KEYWORD for p in parameters.values()) else own:
            choice(name, "keyword", named)
        for name, parameter in named.items():
            if name not in own and parameter.default is parameter.empty:
                raise InputError(f"'{name}' is missing; give it as a keyword")
    block.build(*index, **own)


def _argument(block: Any, name: str, given: Any) -> Any:
    """What is given by rule, by index or as an indexed component, at any depth, for this entry."""
    component, index = block.parent_component(), block.index()
    if inspect.isroutine(given) or isinstance(given, functools.partial):
        arguments = index if isinstance(index, tuple) else (index,) * component.is_indexed()
        return given(component.parent_block(), *arguments)
    if isinstance(given, _BY_INDEX) and given.is_indexed() and component.is_indexed():
        if index not in given.index_set():
            return given
        if given.ctype is Constraint and index not in given:
            return _LEFT_OUT
        if given.ctype is Param and not given.mutable and index not in given:
            raise InputError(f"'{name}' is {given.name}, which has no value here; give it one")
        return given[index]
    if isinstance(given, Mapping):
        known = [key in component.index_set() for key in given] if component.is_indexed() else []
        if any(known) and not all(known):
            stray = list(given)[known.index(False)]
            raise InputError(f"'{name}' is given by index, but {stray!r} is no index; correct it")
        if any(known):
            return _argument(block, name, given[index]) if index in given else _LEFT_OUT
    if type(given) is dict:
        entries = {key: _argument(block, name, each) for key, each in given.items()}
        return {key: each for key, each in entries.items() if each is not _LEFT_OUT}
    if type(given) in (tuple, list):
        members = (_argument(block, name, each) for each in given)
        return type(given)(each for each in members if each is not _LEFT_OUT)
    return given
