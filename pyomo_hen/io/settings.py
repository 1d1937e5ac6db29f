"""The user's settings, laid over what a file says."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pyomo_hen.core.costs import LIMIT_FIELDS, Cost
from pyomo_hen.core.credits import paying_pairs
from pyomo_hen.core.errors import InputError, choice, located, number
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.shells import shell_fields
from pyomo_hen.core.streams import Utility
from pyomo_hen.core.support import uses_any
from pyomo_hen.io.schema import plain, problem_from_dict, table, utilities_from

COST_SETTINGS = {
    "fixed_cost": "fixed",
    "area_cost": "area",
    "exponent": "exponent",
    "annualization": "annualization",
}
SIDE_SETTINGS = ("utility", "price", "default_h")


def problem_with_settings(data: Any, settings: Mapping[str, Any], notes: list[str]) -> Problem:
    """The problem in a file's tables, which may lack whatever `settings` give."""
    data, rest = table(data), dict(settings)
    data |= {key: rest.pop(key) for key in ("emat", "temperature_unit") if key in rest}
    if isinstance(rest.get("cost"), Cost | Mapping):
        data["cost"] = plain(rest.pop("cost"))
    if isinstance(data.get("shells"), Mapping) and rest.get("shells") is not None:
        data["shells"] = table(data["shells"]) | shell_fields(rest.pop("shells"))
    terms = {term: rest.pop(key) for key, term in COST_SETTINGS.items() if key in rest}
    _share_with_retrofit(data, rest, terms)
    if terms or "cost" in data:
        data["cost"] = _cost(data.get("cost", {}), terms, notes)
    utility, prices, h = (rest.pop(key, None) for key in SIDE_SETTINGS)
    if utility is not None and isinstance(data.get("utilities", []), list | tuple):
        added = [plain(item) for item in as_utilities(utility)]
        names = [item["name"] for item in added]
        old = data.get("utilities", [])
        kept = [row for row in old if not (isinstance(row, Mapping) and row.get("name") in names)]
        data["utilities"] = kept + added
    problem = problem_from_dict(data).replace(**rest)
    _note_exceptions(problem, terms, notes)
    for key in LIMIT_FIELDS:
        if key in settings and any(getattr(match, key) is not None for match in problem.matches):
            notes.append(f"some matches keep the '{key}' that the file gives them")
    if "emat" in settings and uses_any(problem, "contributions"):
        notes.append("some sides keep the 'dt_contribution' that the file gives them")
    if prices is not None:
        problem = _priced(problem, prices)
    notes += paying_pairs(problem)
    return problem if h is None else _with_films(problem, number(h, "default_h", above=0))


def _share_with_retrofit(data: dict, rest: dict[str, Any], terms: dict[str, Any]) -> None:
    """Of the cost's `terms`, only the annualization can be meant for the prices of changes."""
    given = rest.get("retrofit") or {}
    if not ("retrofit" in data or given) or not isinstance(given, Mapping):
        return
    if "retrofit" in data and terms.keys() - {"annualization"}:
        raise InputError(
            "it has [retrofit], whose own laws price new units and added area; change those, as "
            "with --new-unit and --added-area"
        )
    if "annualization" in terms:
        rest["retrofit"] = {**given, "annualization": terms["annualization"]}
        if "cost" not in data and len(terms) == 1:
            terms.clear()


def as_utilities(value: Any) -> list[Utility]:
    """One utility or several, each a Utility or a dict of its fields."""
    items = value if isinstance(value, list | tuple) else [value]
    return utilities_from([plain(item) for item in items])


def _cost(stated: Any, terms: dict[str, Any], notes: list[str]) -> dict[str, Any]:
    with located("cost"):
        cost = table(stated) | terms
        for key, term in COST_SETTINGS.items():
            # A key that is there but unknown is the likelier cause, and has its own message.
            if (
                term in ("fixed", "area")
                and term not in cost
                and cost.keys() <= {*vars(Cost(0, 0))}
            ):
                raise InputError(f"'{term}' is missing; add it, or pass --{key.replace('_', '-')}")
    if "area" in terms and "exponent" not in cost:
        notes.append("the area cost has no exponent; taken as 1 (--exponent)")
    return cost


def _note_exceptions(problem: Problem, terms: dict[str, Any], notes: list[str]) -> None:
    for term in terms:
        laws = {f"{kind}s": [getattr(problem.cost, kind)] for kind in ("heater", "cooler")}
        laws["some matches"] = list(problem.matches)
        for owners, own in laws.items():
            if any(getattr(law, term, None) is not None for law in own):
                notes.append(f"{owners} keep the cost term '{term}' that the file gives them")


def _priced(problem: Problem, prices: Any) -> Problem:
    with located("price"):
        prices = table(prices)
        if not problem.utilities:
            raise InputError("there are no utilities; add them with --utility")
        for name in prices:
            choice(name, "utility", (utility.name for utility in problem.utilities))
    return problem.replace(
        utilities=[replace(u, price=prices.get(u.name, u.price)) for u in problem.utilities]
    )


def _with_films(problem: Problem, h: float) -> Problem:
    return problem.replace(
        streams=[replace(stream, h=stream.h or h) for stream in problem.streams],
        utilities=[replace(utility, h=utility.h or h) for utility in problem.utilities],
    )
