"""What an existing unit can become, and the new design whose candidates cover all of that."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import count, product
from typing import NamedTuple

from pyomo_hen.core.costs import Cost, Match, Sizing
from pyomo_hen.core.existing import ExistingUnit, Retrofit
from pyomo_hen.core.problem import Problem


class Variant(NamedTuple):
    """An existing unit after some changes. `repipes` counts the sides that are on other streams."""

    name: str
    hot: str
    cold: str
    repipes: int = 0
    moved: bool = False
    enlarged: bool = False

    @property
    def changes(self) -> int:
        return self.repipes + self.moved + self.enlarged


def prices_of(problem: Problem) -> Retrofit:
    return problem.retrofit or Retrofit()


def variants_on(problem: Problem, hot: str, cold: str) -> Iterator[Variant]:
    """The existing units that could join two sides, in every way that is allowed."""
    prices = prices_of(problem)
    for unit in problem.existing:
        repipes = (unit.hot != hot) + (unit.cold != cold)
        if repipes and (prices.repipe is None or unit.area is None):
            continue
        kept = Variant(unit.name, hot, cold, repipes)
        can_move = prices.resequence is not None and _has_neighbours(problem, unit, kept)
        can_grow = unit.area is not None and problem.limits_of(kept).max_area > unit.area
        for moved, enlarged in product({False, can_move}, {False, can_grow}):
            variant = kept._replace(moved=moved, enlarged=enlarged)
            if prices.max_changes is None or variant.changes <= prices.max_changes:
                yield variant


def _has_neighbours(problem: Problem, unit: ExistingUnit, variant: Variant) -> bool:
    kept = {unit.hot, unit.cold} & {variant.hot, variant.cold}
    paths = (problem.paths.get(name, ()) for name in kept)
    return any(path and path != (unit.name,) for path in paths)


def annual_law(problem: Problem, variant: Variant) -> Sizing:
    """What its changes cost a year, by the area that is added. `u` is NaN unless it is its own."""
    prices, own = prices_of(problem), problem.own_record(variant)
    law = Sizing(math.nan, 0.0, 0.0, 1.0)
    if variant.enlarged:
        law = problem.capital_law(variant.hot, variant.cold, "added_area")
    moves = variant.repipes * (prices.repipe or 0.0) + variant.moved * (prices.resequence or 0.0)
    u = own.u if own and own.u else math.nan
    return Sizing.annualized(u, law.fixed + moves, law.area, law.exponent, prices.annualization)


def area_range(problem: Problem, variant: Variant) -> tuple[float, float]:
    """The m2 that it has, and the most that it may have."""
    _, installed, most = problem.limits_of(variant)
    return installed, most if variant.enlarged or not installed else installed


def as_new_design(problem: Problem) -> Problem:
    """The streams alone, with the cost of new units, and each match as tight as its tightest unit.

    Every retrofit's running units are a network of it, but for their own U and their areas.
    """
    prices, matches = prices_of(problem), {(m.hot, m.cold): m for m in problem.matches}
    for unit in problem.existing:
        pair = unit.hot, unit.cold
        match = matches.get(pair, Match(*pair))
        general = problem.unit_limits(*pair).emat if match.emat is None else match.emat
        if unit.emat is not None and unit.emat < general:
            matches[pair] = replace(match, emat=unit.emat)
    cost = replace(prices.new_unit or Cost(0.0, 0.0), annualization=prices.annualization)
    return problem.replace(
        existing=(), paths={}, retrofit=None, cost=cost, matches=list(matches.values())
    )


def new_unit_names(problem: Problem) -> Iterator[str]:
    return (name for n in count(1) if (name := f"N{n}") not in problem.installed)
