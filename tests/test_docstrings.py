"""Every public name says what it is, and names each of its parameters."""

import dataclasses
import inspect
import pydoc
import re

import pyomo.environ as pyo
import pytest
from documented_code import ROOT
from public_surface import BLOCK_METHODS, is_block, members, parameters, plugins

import pyomo_hen as hen

PLUGINS = plugins(pyo.SolverFactory) | plugins(pyo.TransformationFactory)


def names_of(function):
    return [re.search(r"\w+", parameter)[0] for parameter in parameters(function)]


def public():
    """Each name, with its object and the words that its docstring must have."""
    for name in hen.__all__:
        exported = getattr(hen, name)
        if is_block(exported):
            owner = exported._ComponentDataClass
            yield name, exported, names_of(owner.build)
            yield from methods(name, owner, BLOCK_METHODS.get(name, ()))
        elif inspect.isclass(exported):
            yield name, exported, [] if issubclass(exported, Exception) else names_of(exported)
            yield from methods(name, exported, members(exported))
        else:
            yield name, exported, names_of(exported)


def methods(prefix, cls, names):
    for name in names:
        member = getattr(cls, name, None)
        if inspect.isfunction(member) or inspect.ismethod(member):
            yield f"{prefix}.{name}", member, names_of(member)
        elif inspect.isroutine(member) or isinstance(member, property):  # the first, if cached
            yield f"{prefix}.{name}", member, []


def docstring(subject):
    """As `help()` shows it, but not one that a dataclass made up or a class inherits."""
    if not inspect.isclass(subject):
        return inspect.getdoc(subject) or ""
    made_up = dataclasses.is_dataclass(subject) and subject.__doc__.startswith(
        subject.__name__ + "("
    )
    return "" if made_up or not subject.__doc__ else pydoc.getdoc(subject)


@pytest.mark.parametrize(
    ("subject", "words"), [pytest.param(*entry, id=name) for name, *entry in public()]
)
def test_a_docstring_names_every_parameter(subject, words):
    text = docstring(subject)
    assert text
    # A word in passing does not count: it must head an entry, or be in backticks.
    named = r"`\**{0}[`=]|^\s*(\**\w+, )*\**{0}(, \w+)*( \(.*\))?:"
    assert [word for word in words if not re.search(named.format(word), text, re.MULTILINE)] == []


@pytest.mark.parametrize("name", PLUGINS)
def test_a_plugin_describes_itself_and_each_option(name):
    assert docstring(PLUGINS[name])
    options = PLUGINS[name].CONFIG
    assert [option for option in options if not options.get(option)._description] == []


def test_the_reference_lists_every_public_name():
    page = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^::: pyomo_hen\.(\w+)$", page, re.MULTILINE)) == sorted(hen.__all__)
