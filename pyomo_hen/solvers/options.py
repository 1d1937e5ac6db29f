"""The options that the `hen.` solvers share, and the ways in which Pyomo's users give them."""

import ast
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from pyomo.common.config import Bool, ConfigDict, ConfigValue
from pyomo.contrib.solver.common.config import TextIO_or_Logger

from pyomo_hen.core.errors import InputError, choice
from pyomo_hen.core.monitor import Options


def _tee(given: Any) -> Any:
    return Bool(given) if isinstance(given, str | int | float) else TextIO_or_Logger(given)


def _file_name(given: Any) -> str:
    if not isinstance(given, str | os.PathLike) or not os.fspath(given):
        raise ValueError("give a file's name; for an open file, use 'tee'")
    return os.fspath(given)


_COMMON = {
    "time_limit": (Options.time_limit, None, "Seconds, after which the best so far is returned."),
    "gap": (Options.gap, None, "The relative gap to prove."),
    "seed": (Options.seed, None, "The random seed."),
    "workers": (None, None, "Processes to use, where the method can. None: the machine's cores."),
    "tee": (False, _tee, "Print the log as the bounds move; or streams and Loggers to send it to."),
    "logfile": (None, _file_name, "A file that gets the log when the solve ends."),
    "progress": (None, None, "A function that is called with the Monitor as the bounds move."),
    "load_solutions": (True, Bool, "Load the best solution into the variables and indicators."),
    "raise_exception_on_nonoptimal_result": (
        False,
        Bool,
        "Raise Pyomo's NoOptimalSolutionError, and load nothing, unless the optimum is proved.",
    ),
    "symbolic_solver_labels": (
        False,
        Bool,
        "Label a solution in the results by the model's names.",
    ),
    "report_timing": (False, Bool, "Print the seconds that the solve took."),
    "keepfiles": (False, Bool, "No effect: no file holds the model as it was written."),
    "file_determinism": (None, None, "No effect: no file holds the model as it was written."),
}
_SPELLINGS = {"timelimit": "time_limit", "rel_gap": "gap", "threads": "workers"}
_BUNDLES = "options", "solver_options", "options_string"
_FOR_PROGRAMS = "solver_io", "executable"
_WORD = re.compile(r"""(?:"[^"]*"|'[^']*'|\S)+""")


def common_config() -> ConfigDict:
    config = ConfigDict()
    for name, (default, domain, text) in _COMMON.items():
        config.declare(name, ConfigValue(default=default, domain=domain, description=text))
    return config


def set_option(config: ConfigDict, name: str, value: Any) -> None:
    name = choice(name, "option", config)
    try:
        config[name] = value
    except ValueError as error:
        reason = str(error).splitlines()[-1].strip()
        raise InputError(f"'{name}' cannot be {value!r}: {reason}") from None


def configure(config: ConfigDict, kept: Mapping[str, Any], keywords: dict[str, Any]) -> ConfigDict:
    """Fill `config` from the options `kept` on a solver, and then from one solve's `keywords`."""
    # `pyomo solve` always passes these two. Its timelimit is text, or None for "not given".
    if {"report_timing", "timelimit"} <= keywords.keys():
        keywords = dict(keywords)
        if (seconds := keywords.pop("timelimit")) is not None:
            keywords["timelimit"] = _typed(seconds)
    for name, value in (*_unbundled(kept), *_unbundled(keywords)):
        if name not in _FOR_PROGRAMS:
            set_option(config, _SPELLINGS.get(name, name), value)
        elif value is not None:
            raise InputError(f"'{name}' is for solvers that are separate programs; leave it out")
    return config


def read_options(given: Any) -> dict[str, Any]:
    """Options from a string of name=value, or from a configuration file, which has only text."""
    if not isinstance(given, str):
        return {name: _typed(value) for name, value in _items(given) if value is not None}
    options = {}
    for word in _WORD.findall(given):
        name, _, value = word.partition("=")
        if not (name and value):
            raise InputError(f"cannot read the option {word!r}; write it as in time_limit=5")
        options[name] = _typed(value)
    return options


def _unbundled(given: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Names and values. A keyword comes after the bundles beside it, and so overrides them."""
    for key in _BUNDLES:
        if bundle := given.get(key):
            yield from _items(read_options(bundle) if isinstance(bundle, str) else bundle)
    yield from ((name, value) for name, value in given.items() if name not in _BUNDLES)


def _items(given: Any) -> Any:
    if not isinstance(given, Mapping):
        raise InputError(f"give options as a dict, or as a string like 'gap=0.01', not {given!r}")
    return given.items()


def _typed(value: Any) -> Any:
    """The number, list or other literal that a text spells, if any."""
    for read in (ast.literal_eval, float) if isinstance(value, str) else ():
        with suppress(ValueError, SyntaxError, TypeError):
            return read(value)
    return value
