"""All that a program can name in the importable `pyomo_hen`, as plain data.

Each entry is a list of parameters for what can be called, a default for an option, or else None.
"""

import argparse
import dataclasses
import inspect
from unittest import mock

import pyomo.environ as pyo

import pyomo_hen as hen
from pyomo_hen.cli.main import main

# A Block's other methods are for the solvers.
BLOCK_METHODS = {"NetworkBlock": ["network", "load_network", "update_bounds"]}


def members(cls):
    """A class's own public methods, properties and fields, without what it has from Pyomo."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("pyomo_hen")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    return sorted(name for name in names if not name.startswith("_"))


def is_block(exported):
    return inspect.isclass(exported) and issubclass(exported, pyo.Block)


def parameters(function):
    """Such as `["source", "*more", "*, gap=0.0001", "**settings"]`."""
    listed = []
    for name, parameter in inspect.signature(function).parameters.items():
        if name in ("self", "cls") or name.startswith("_"):
            continue
        marks = {
            parameter.VAR_POSITIONAL: "*",
            parameter.VAR_KEYWORD: "**",
            parameter.KEYWORD_ONLY: "*, ",
        }
        default = "" if parameter.default is parameter.empty else f"={_plain(parameter.default)}"
        listed.append(marks.get(parameter.kind, "") + name + default)
    return listed


def plugins(factory):
    return {name: factory.get_class(name) for name in sorted(factory) if name.startswith("hen.")}


def surface():
    return dict([*_exported(), *_returned(), *_components(), *_plugins(), *_command()])


def _plain(default):
    """A record's repr would change with each new field."""
    return "..." if dataclasses.is_dataclass(default) else repr(default)


def _members(prefix, cls, names):
    for name in names:
        member = getattr(cls, name, None)
        is_method = inspect.isfunction(member) or inspect.ismethod(member)
        yield f"{prefix}.{name}", parameters(member) if is_method else None


def _exported():
    for name in hen.__all__:
        exported = getattr(hen, name)
        if is_block(exported):
            data = exported._ComponentDataClass
            yield name, parameters(data.build)
            yield from _members(name, data, BLOCK_METHODS.get(name, ()))
        elif inspect.isclass(exported):
            yield name, None if issubclass(exported, Exception) else parameters(exported)
            yield from _members(name, exported, members(exported))
        else:
            yield name, parameters(exported)
    for case in hen.cases():
        yield f"case {case}", None


def _returned():
    """What calls return, where the class itself is not exported."""
    problem = hen.load("chen_hung_periods")
    network = hen.Network.from_duties(problem, {("H2", "C2", 1): [100] * 4})
    model = pyo.ConcreteModel()
    model.hen = hen.NetworkBlock(problem=hen.load("faria_1"))
    model.hen.load_network(hen.Network.from_duties(model.hen.problem, {("H1", "C1", 1): 100}))
    errors = hen.approximation_errors(model)
    pyo.TransformationFactory("hen.partition").apply_to(model)
    for call, returned in {
        "pinch_targets()": hen.pinch_targets(problem),
        "pinch_targets().pinch": hen.pinch_targets(hen.load("faria_2")).pinch,
        "Network.check()": network.check(),
        "Unit.periods[0]": network.units[0].periods[0],
        "approximation_errors()[unit]": next(iter(errors.values())),
        "partitions()[0]": hen.partitions(model)[0],
    }.items():
        yield from _members(call, type(returned), members(type(returned)))


def _components():
    periods = hen.load("chen_hung_periods").replace(mixing="non-isothermal")
    names = set()
    for problem in (periods, hen.load("lopez_1")):
        model = pyo.ConcreteModel()
        model.hen = hen.NetworkBlock(problem=problem)
        for component in model.hen.component_objects(descend_into=pyo.Block):
            owner = component.parent_block().parent_component().local_name
            names.add(f"component {owner}.{component.local_name}")
    return ((name, None) for name in sorted(names) if "._" not in name)


def _plugins():
    for factory in (pyo.SolverFactory, pyo.TransformationFactory):
        for name, plugin in plugins(factory).items():
            yield f"plugin {name}", None
            for option, default in plugin.CONFIG().items():
                yield f"plugin {name} {option}", repr(default)


def _command():
    """The verbs, and how many values each flag takes."""
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse:
        main([])
    yield from _arguments("pyomo-hen", parse.call_args.args[0])


def _arguments(command, parser):
    yield command, None
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for verb, child in action.choices.items():
                yield from _arguments(f"{command} {verb}", child)
            continue
        for flag in action.option_strings:
            yield f"{command} {flag}", f"takes {1 if action.nargs is None else action.nargs}"
            for choice in action.choices or ():
                yield f"{command} {flag} {choice}", None
