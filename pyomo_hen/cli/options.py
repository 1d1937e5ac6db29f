"""The flags that several commands share."""

import argparse
from typing import Any

from pyomo_hen.cli.output import say
from pyomo_hen.cli.understood import show_problem
from pyomo_hen.core.errors import InputError
from pyomo_hen.core.existing import LAWS, LIMITS, PRICES
from pyomo_hen.core.means import MEANS
from pyomo_hen.core.problem import MIXINGS, SHAPES, UTILITY_PLACES, Problem
from pyomo_hen.io.problems import TABLE_SETTINGS, read_problem
from pyomo_hen.io.settings import COST_SETTINGS, SIDE_SETTINGS
from pyomo_hen.io.tables.numerals import DECIMALS
from pyomo_hen.io.tables.problem import SCALES

_SETTINGS = (
    *("stages", "mixing", "mean", "utilities_at", "emat", "max_units", "max_impact"),
    *("min_area", "max_area", "shells", "shape"),
    *("hours", "temperature_unit", *COST_SETTINGS, *SIDE_SETTINGS, *TABLE_SETTINGS),
)
_SOLVER_OPTIONS = ("time_limit", "gap", "seed", "workers")
_UTILITY_FORM = "NAME,KIND,SUPPLY,TARGET[,PRICE[,H]]"


def add_problem_arguments(parser: argparse.ArgumentParser, optional: bool = False) -> None:
    parser.add_argument(
        "problem",
        nargs="*" if optional else "+",
        metavar="PROBLEM",
        help="CSV, TSV or XLSX tables; a TOML or JSON file; a saved result; or a bundled case",
    )
    add = parser.add_argument_group("problem settings, which replace the file's").add_argument
    add("--emat", type=float, metavar="T", help="least approach in any unit, K")
    add("--shape", choices=SHAPES, help="any: the best network of any shape, with no stages to set")
    add("--stages", type=int, metavar="N", help="stages of the superstructure")
    add("--mixing", choices=MIXINGS, help="how streams may split")
    add("--mean", choices=list(MEANS), help="mean temperature difference")
    add("--utilities-at", choices=UTILITY_PLACES, help="where utilities may sit")
    add("--max-units", type=int, metavar="N", help="most units in the network")
    add("--min-area", type=float, metavar="A", help="least area of a unit, m2")
    add("--max-area", type=float, metavar="A", help="most area of a unit, m2")
    add("--shells", type=float, metavar="MAX_AREA", help="design in 1-2 shells of this many m2")
    add("--max-impact", type=float, metavar="X", help="cap on the annual impact")
    add = parser.add_argument_group(
        "costs", "A unit of A m2 costs annualization * (fixed + area * A^exponent) a year."
    ).add_argument
    add("--fixed-cost", type=float, metavar="C", help="fixed cost of a unit")
    add("--area-cost", type=float, metavar="C", help="coefficient of the area")
    add("--exponent", type=float, metavar="B", help="exponent of the area, at most 1 (default 1)")
    add("--annualization", type=float, metavar="F", help="share of capital a year (default 1)")
    add(
        "--default-h", type=float, metavar="H", help="film coefficient where none is given, kW/m2/K"
    )
    add(
        "--utility",
        type=_utility,
        action="append",
        metavar="SPEC",
        help=f"add or replace a utility: {_UTILITY_FORM}, as in steam,hot,250,250,120,5",
    )
    add("--price", type=_price, action="append", metavar="NAME=P", help="a utility's, per kW-year")
    add("--hours", type=float, metavar="N", help="operating hours a year (default 8000)")
    add = parser.add_argument_group("reading tables").add_argument
    add("--temperature-unit", choices=SCALES, help="of temperatures that have none")
    add("--sheet", action="append", metavar="NAME", help="read only this sheet; may be repeated")
    add("--decimal", choices=list(DECIMALS), help="the decimal mark, where 1,234 leaves it open")
    add("--encoding", metavar="NAME", help="of a text file that is not Unicode, such as cp1251")
    for flag, meaning in (
        ("--join-segments", "rows of one name that each start where another ends are one stream"),
        ("--contributions", "use each row's dT contribution, even beside an EMAT"),
    ):
        add(flag, action="store_true", default=None, help=meaning)


def add_retrofit_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "changes",
        "Prices are capital, of which --annualization counts each year. A change with no price is "
        "not allowed. A LAW is FIXED,AREA[,EXPONENT].",
    ).add_argument
    add("--new-unit", type=_law, metavar="LAW", help="cost of a new unit, as in 34600,857")
    add("--added-area", type=_law, metavar="LAW", help="cost of area added to a unit")
    add("--split", type=float, metavar="C", help="cost of a new branch of a stream")
    add("--resequence", type=float, metavar="C", help="cost of moving a unit along its streams")
    add("--repipe", type=float, metavar="C", help="cost of taking one side to another stream")
    add("--max-new-units", type=int, metavar="N", help="most new units")
    add("--max-changes", type=int, metavar="N", help="most changes")
    add("--max-capital", type=float, metavar="C", help="most capital")
    add("--max-added-share", type=float, metavar="S", help="most area added to a unit, as in 0.2")


def _law(text: str) -> dict[str, float]:
    try:
        terms = list(map(float, text.split(",")))
        if not 2 <= len(terms) <= 3:
            raise ValueError(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected FIXED,AREA[,EXPONENT], not {text!r}") from None
    return dict(zip(("fixed", "area", "exponent"), terms, strict=False))


def _utility(text: str) -> dict[str, Any]:
    parts = [part.strip() for part in text.split(",")]
    try:
        if not 4 <= len(parts) <= 6:
            raise ValueError(text)
        values = [parts[0], parts[1].lower(), *(float(p) if p else None for p in parts[2:])]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected {_UTILITY_FORM}, not {text!r}") from None
    return dict(zip(("name", "kind", "supply", "target", "price", "h"), values, strict=False))


def _price(text: str) -> tuple[str, float]:
    try:
        name, price = text.rsplit("=", 1)
        return name.strip(), float(price)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected NAME=PRICE, not {text!r}") from None


def problem_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """The problem settings that the user gave, as keywords of `load`."""
    settings = _given(arguments, _SETTINGS)
    if "new_unit" in arguments and (prices := _given(arguments, (*LAWS, *PRICES, *LIMITS))):
        settings["retrofit"] = prices
    return settings | ({"price": dict(settings["price"])} if "price" in settings else {})


def problem_from(arguments: argparse.Namespace) -> Problem:
    """The problem. Notes on the reading are printed, and a table is shown as it was understood."""
    loaded = read_problem(arguments.problem, problem_settings(arguments))
    for note in loaded.notes:
        say(f"note: {note}")
    if loaded.problem.design.shape == "any":
        _refuse_stage_settings(arguments)
    if loaded.from_tables:
        show_problem(loaded.problem)
    return loaded.problem


def _refuse_stage_settings(arguments: argparse.Namespace) -> None:
    """A file may hold these beside the shape, but one who types them expects them to hold."""
    for flag, given in (
        ("--stages", arguments.stages is not None),
        ("--mixing isothermal", arguments.mixing == "isothermal"),
        ("--utilities-at ends", arguments.utilities_at == "ends"),
    ):
        if given:
            raise InputError(
                f"{flag} is for a design in stages, but the shape is 'any'; leave it out, "
                "or pass --shape stages"
            )


def problem_source(arguments: argparse.Namespace) -> str:
    """The problem's files or case, for error messages."""
    return ", ".join(arguments.problem)


def add_solver_arguments(
    parser: argparse.ArgumentParser, time_help: str = "seconds (default 60)"
) -> None:
    group = parser.add_argument_group("search")
    group.add_argument("--time-limit", type=float, metavar="S", help=time_help)
    group.add_argument("--gap", type=float, metavar="G", help="relative gap to prove (1e-4)")
    group.add_argument("--seed", type=int, metavar="N", help="random seed (default 0)")
    group.add_argument("--workers", type=int, metavar="N", help="processes (default: the cores)")


def solver_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The search options that the user gave, as keywords."""
    return _given(arguments, _SOLVER_OPTIONS)


def _given(arguments: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}
