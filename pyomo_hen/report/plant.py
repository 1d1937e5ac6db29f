"""A plant as it is, and its retrofit: the tables that the command and the report share."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from pyomo_hen.core.errors import InputError
from pyomo_hen.core.existing import LAWS, LIMITS, PRICES
from pyomo_hen.core.network import Network
from pyomo_hen.core.pinch import pinch_targets
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.rating import design_us, mean_u, rating, uses_of_area
from pyomo_hen.core.result import Result
from pyomo_hen.core.sizing import least_approaches
from pyomo_hen.report.crossing import heat_across
from pyomo_hen.report.grid import plot_grid
from pyomo_hen.report.markup import Html, bullets, picture, table, tag, tiles
from pyomo_hen.report.sections import grids, utility_load
from pyomo_hen.report.style import COLD, INK, MUTED, amount, datum, degrees, percent

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Rows = tuple[list[str], list[list[str]]]
NO_CHANGE = "Within the prices and limits, no change was found that pays."
_MOST_PICTURES = 4
_VERBS = {
    "added_area": "enlarge",
    "new_unit": "add",
    "resequence": "move",
    "repipe": "repipe",
    "split": "split",
}
_NAMES = {
    "new_unit": "A new unit of A m2",
    "added_area": "Adding A m2 to a unit",
    "split": "A split",
    "resequence": "Moving a unit",
    "repipe": "Repiping one side of a unit",
}


def rating_rows(network: Network) -> Rows:
    """Each unit's use of its area, its U, its approach and its heat across the pinch."""
    problem, pinch = network.problem, pinch_targets(network.problem).pinch
    across = heat_across(network, pinch) if pinch else [0.0] * len(network.units)
    measured = any(old.duty is not None and old.area for old in problem.existing)
    figures = zip(uses_of_area(network), least_approaches(network), across, strict=True)
    rows, by_films = [], design_us(network)
    for k, (unit, (uses, approach, heat)) in enumerate(zip(network.units, figures, strict=True)):
        old = problem.installed.get(unit.name)
        is_sized, u = bool(old and old.area), mean_u(network, k)
        row = [str(unit.name), unit.hot, unit.cold, amount(unit.duty)]
        row += [amount(unit.area), f"{max(uses):.0%}"] if is_sized else ["", ""]
        if measured:
            has_duty = old and is_sized and old.duty is not None and max(uses) > 0
            row += [
                _u(by_films[k]),
                _u(u * max(uses) if has_duty else u),
            ]
        row += [] if measured else [_u(u)]
        rows.append(
            [*row, degrees(approach) if unit.runs else "idle", amount(heat) if heat else ""]
        )
    us = ["U by films", "actual U"] if measured else ["U"]
    return ["unit", "hot", "cold", "kW", "m2", "in use", *us, "approach", "kW across pinch"], rows


def _u(value: float | None) -> str:
    return f"{value:.4g}" if value else ""


def rating_lines(result: Result) -> Iterator[str]:
    """How far the plant is from its targets, and what holds it back."""
    network, problem = result.network, result.problem
    assert network is not None
    for period, scenario in enumerate(problem.scenarios):
        targets = pinch_targets(scenario)
        when = f" in period {problem.period_names[period]}" * bool(problem.periods)
        for kind, least in (("hot", targets.hot_utility), ("cold", targets.cold_utility)):
            used = utility_load(network, kind, period)
            excess = used - least if abs(used - least) > 1e-6 * used else 0.0
            distance = f"{amount(abs(excess))} kW {'over' if excess > 0 else 'under'}"
            yield (
                f"{kind.title()} utility{when} is {amount(used)} kW, "
                f"{distance if excess else 'at'} the target of {amount(least)} kW."
            )
    if pinch_targets(problem).pinch is None:
        yield "There is no pinch, so no heat crosses one: the streams need one kind of utility."
    study = result.studies.get("rating")
    if not (isinstance(study, dict) and isinstance(study.get("least_hot_utility"), float)):
        return
    when, names = " in the nominal period" * bool(problem.periods), study.get("limiting")
    least = study["least_hot_utility"]
    yield f"With any area, these units in this order need {amount(least)} kW of hot utility{when}."
    if isinstance(names, list) and names:
        yield (
            f"Recovery is then limited by {', '.join(map(str, names))}, at the least approach. "
            "To get further takes a new unit, a split or a move."
        )
    else:
        yield "No exchanger is then at its least approach: only the streams' heat limits recovery."


def change_rows(network: Network) -> Rows:
    rows = [[change.description, amount(change.cost)] for change in network.changes]
    return ["change", "capital"], rows


def _plans(result: Result) -> list[Result]:
    """By rising number of changes."""
    if result.network is None or not result.problem.existing:
        raise InputError("the result is no retrofit of existing units; make one with retrofit")
    networks = sorted([result.network, *result.alternatives], key=lambda each: len(each.changes))
    return [Result(network.problem, "feasible", network) for network in networks]


def payback_words(result: Result) -> str:
    years = result.payback
    if not result.capital:
        return "-"
    return "never" if years is None else f"{years:,.{2 if years < 1 else 1}f} years"


def _in_brief(plan: Network) -> str:
    """Its changes by kind, with their units or matches if there are few."""
    pairs, parts = {unit.name: f"{unit.hot}-{unit.cold}" for unit in plan.units}, []
    for kind, verb in _VERBS.items():
        names = [c.unit for c in plan.changes if c.kind == kind]
        names = [pairs[name] for name in names] if kind == "new_unit" else names
        names = list(dict.fromkeys(names)) if kind == "repipe" else names
        if kind == "split" and names:
            parts.append(f"{len(names)} split{'s' * (len(names) > 1)}")
        elif names:
            parts.append(f"{verb} {', '.join(names) if len(names) < 5 else f'{len(names)} units'}")
    return "; ".join(parts) or "none"


def plan_rows(result: Result) -> Rows:
    """The best plan for each number of changes. The first two columns are text."""
    rows = []
    for plan in _plans(result):
        assert plan.network is not None
        figures = plan.tac, plan.capital, plan.saving
        rows.append(
            [
                *(str(len(plan.changes)), _in_brief(plan.network), *map(amount, figures)),
                *(payback_words(plan), amount(utility_load(plan.network, "hot"))),
            ]
        )
    return ["changes", "", "cost", "capital", "saving", "payback", "hot kW"], rows


def plot_plans(result: Result) -> "Figure":
    """What the best plan with each number of changes saves a year.

    Args:
        result: A result of `retrofit`.
    """
    from matplotlib.ticker import MaxNLocator

    from pyomo_hen.report.canvas import chart
    from pyomo_hen.report.curves import legend_below

    plans = _plans(result)
    counts, today = [len(p.changes) for p in plans], rating(result.problem).network.operating_cost
    with chart("Number of changes", "Saving per year") as (figure, axes):
        gross, net = [p.saving or 0.0 for p in plans], [today - (p.tac or 0.0) for p in plans]
        axes.plot(counts, gross, "o--", color=MUTED, lw=1.2, ms=4, label="On utilities")
        axes.plot(counts, net, "o-", color=INK, lw=1.8, ms=5, label="Net of annualised capital")
        if result.lower_bound is not None and math.isfinite(most := today - result.lower_bound):
            axes.axhline(most, color=COLD, lw=1.2, label="Bound on the net saving")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set_xlim(min(counts) - 0.3, max(*counts, 1) + 0.3)
        legend_below(axes)
    return figure


def price_lines(problem: Problem) -> Iterator[str]:
    """What [retrofit] says, in words."""
    if (prices := problem.retrofit) is None:
        return
    for key in LAWS:
        if law := getattr(prices, key):
            power = "" if law.exponent == 1 else f"^{law.exponent:g}"
            others = [f"{kind}s" for kind in ("heater", "cooler") if getattr(law, kind)]
            own = f", with other terms for {' and '.join(others)}" * bool(others)
            yield f"{_NAMES[key]} costs {datum(law.fixed)} + {datum(law.area)} A{power}{own}."
    for key in (key for key in PRICES if getattr(prices, key) is not None):
        yield f"{_NAMES[key]} costs {datum(getattr(prices, key))}."
    if unpriced := [key for key in (*LAWS, *PRICES) if getattr(prices, key) is None]:
        yield f"These have no price, and are not allowed: {', '.join(unpriced)}."
    yield f"Each year counts {prices.annualization:.4g} of the capital."
    limits = ((key, getattr(prices, key)) for key in LIMITS)
    if stated := [f"{key} = {datum(most)}" for key, most in limits if most is not None]:
        yield f"The limits are {', '.join(stated)}."


def retrofit_tiles(result: Result, proved: bool) -> Html:
    values = {"Changes": str(len(result.changes)), "Capital": amount(result.capital)}
    if result.saving is not None:
        values |= {"Yearly saving": amount(result.saving), "Payback": payback_words(result)}
    values["Total annual cost"] = amount(result.tac)
    if proved and result.gap is not None:
        values["Gap"] = percent(result.gap)
    return tiles(values)


def rating_section(result: Result) -> Iterator[Html]:
    assert result.network is not None
    header, rows = rating_rows(result.network)
    names = {
        "kW": "Duty (kW)",
        "m2": "Area (m²)",
        "in use": "Area in use",
        "approach": "Least approach (K)",
        "kW across pinch": "Across the pinch (kW)",
    }
    titles = [names.get(name, f"{name[0].upper()}{name[1:]}") for name in header]
    yield bullets(rating_lines(result))
    yield table([f"{t} (kW/m²/K)" if "U" in t.split() else t for t in titles], rows, range(3))
    yield tag("p", "A unit that uses less than all its area is bypassed.", class_="aside")


def changes_section(result: Result) -> Iterator[Html]:
    assert result.network is not None
    _, rows = change_rows(result.network)
    if rows:
        rows = [[words.replace(" m2", " m²"), cost] for words, cost in rows]
        yield table(("Change", "Capital"), rows, (0,), ("Total", amount(result.capital)))
    else:
        more = " The saving comes from resetting bypasses and splits." * bool(result.saving)
        yield tag("p", f"{NO_CHANGE}{more}")
    if result.problem.existing:
        today = rating(result.problem).network
        loads = [
            [
                f"{kind.title()} utility (kW)",
                *(utility_load(n, kind) for n in (today, result.network)),
            ]
            for kind in ("hot", "cold")
        ]
        loads.append(["Utilities, per year", today.operating_cost, result.network.operating_cost])
        loads.append(["Annualised changes", 0.0, result.network.capital_cost])
        rows = [[str(name), *map(amount, figures)] for name, *figures in loads]  # type: ignore[arg-type]
        total = "Total annual cost", amount(today.tac), amount(result.tac)
        yield table(("", "Today", "After"), rows, (0,), total)


def before_and_after(result: Result) -> Iterator[Html]:
    assert result.network is not None
    if result.problem.existing:
        yield from grids(rating(result.problem).network, "Before")
    yield from grids(result.network, "After")


def plans_section(result: Result) -> Iterator[Html]:
    _, rows = plan_rows(result)
    yield tag(
        "p",
        "The best plan found with each number of changes, where that beats all with fewer. Each "
        "passed its check. One need not include the changes of the one before.",
    )
    header = "Changes", "Plan", "Total annual cost", "Capital", "Yearly saving", "Payback"
    yield table((*header, "Hot utility (kW)"), rows, (0, 1))
    yield tag("div", picture(plot_plans(result), "Saving by number of changes."), class_="pair")
    for plan in [plan for plan in _plans(result)[:-1] if plan.changes][:_MOST_PICTURES]:
        title = f"With {len(plan.changes)} change{'s' * (len(plan.changes) > 1)}"
        yield tag("h3", title)
        yield bullets(
            f"{c.description.replace(' m2', ' m²')}: {amount(c.cost)}" for c in plan.changes
        )
        yield picture(plot_grid(plan), f"{title}.")
