"""A plant as it runs today, and where its data do not fit: docs/retrofit.md."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from pyomo_hen.core.errors import InputError
from pyomo_hen.core.existing import ExistingUnit
from pyomo_hen.core.network import Network, draft_unit, worked_out
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.simulation import Simulation
from pyomo_hen.core.sizing import least_approaches, size, unit_zones
from pyomo_hen.core.tolerances import KELVIN_TOLERANCE, RELATIVE_TOLERANCE

_MOST_ROUNDS = 5
_WORTH_SAYING = 5e-4
_LIKELY_US = 0.1, 2.0  # times that of the films
_HIGHEST_U = 15.0  # kW/m2/K: past any plate exchanger's


class Rating(NamedTuple):
    """The problem of its `network` has each unit's U, approach and shells as they turn out."""

    network: Network
    notes: tuple[str, ...]


def rating(problem: Problem) -> Rating:
    problem.require_costs()
    network, notes = _rating(problem.replace(retrofit=None))
    own = network.problem.replace(retrofit=problem.retrofit)
    return Rating(replace(network, problem=own), notes)


@lru_cache(maxsize=4)
def _rating(stated: Problem) -> Rating:
    problem, held = stated, {unit.name for unit in stated.existing if unit.shells}
    for _ in range(_MOST_ROUNDS):  # a U that one period shows holds in the others too
        before, periods = problem, list[Simulation]()
        for period in range(len(problem.scenarios)):
            periods.append(Simulation(problem.scenarios[period], held))
            units = tuple(_fitted(unit, k, periods) for k, unit in enumerate(problem.existing))
            problem = problem.replace(existing=units)
        if problem == before or not problem.periods:
            break
    network = _network(problem, periods)
    units = tuple(_as_tight(network, k, own) for k, own in enumerate(least_approaches(network)))
    network = replace(network, problem=problem.replace(existing=units))
    return Rating(network, tuple(_misfits(stated, network, periods)))


def _network(problem: Problem, periods: Sequence[Simulation]) -> Network:
    drafts = []
    for k, unit in enumerate(problem.existing):
        duties = [each.duties[k] for each in periods]
        shares = [each.shares[k] if each.duties[k] else (0.0, 0.0) for each in periods]
        area = unit.area or math.nan
        drafts.append(
            draft_unit(problem, unit.hot, unit.cold, duties, shares, area, name=unit.name)
        )
    return worked_out(problem, drafts, problem.paths)


def _fitted(unit: ExistingUnit, k: int, periods: Sequence[Simulation]) -> ExistingUnit:
    """With the U and the shells that its duties need. A stated U is only ever raised."""
    if unit.area is None:
        return unit
    if periods[0].problem.shells:
        unit = replace(unit, shells=max(each.shells[k] for each in periods))
    has_u = periods[0].problem.has_u(unit)
    measured = [each for each in periods if each.measured.get(k) or not has_u]
    known = measured if unit.u is None and measured else periods
    use = max(each.use_of_area(k) for each in known)
    lower = unit.u is None and measured and not use >= 1 - RELATIVE_TOLERANCE
    if (lower or use > 1 + RELATIVE_TOLERANCE / 2) and (u := max(p.actual_u(k) for p in known)) > 0:
        return replace(unit, u=u)
    return unit


def _as_tight(network: Network, k: int, approach: float) -> ExistingUnit:
    unit = network.problem.existing[k]
    if unit.emat is None and approach < network.problem.limits_of(unit).emat - KELVIN_TOLERANCE / 2:
        return replace(unit, emat=max(math.floor(approach * 1e6) / 1e6, 0.0))
    return unit


def _misfits(stated: Problem, network: Network, periods: Sequence[Simulation]) -> Iterator[str]:
    for old, unit, u in zip(
        stated.existing, network.problem.existing, design_us(network), strict=True
    ):
        yield from (f"{unit.name} {words}." for words in _of_unit(stated, old, unit, old.u or u))
    for name, period in zip(stated.period_names, periods, strict=True):
        when = f"In period {name}, " * bool(stated.periods)
        yield from (f"{when}{words}." for words in _of_period(period))
    for stream, path in stated.paths.items():
        field = f"{stated.stream(stream).kind}_fraction"
        if periods[0].has_open_split(stream, path):
            yield f"The branches of {stream} are taken to mix evenly; '{field}' sets their flows."
    faults = network.check().violations
    yield from (f"Today, {fault}." for fault in faults if "misses its target" not in fault)


def _of_unit(
    stated: Problem, old: ExistingUnit, unit: ExistingUnit, before: float | None
) -> Iterator[str]:
    """`before` is the U that its data state or imply."""
    if unit.u != old.u and unit.u and before and abs(unit.u / before - 1) > _WORTH_SAYING:
        change = f"{abs(unit.u / before - 1):.1%} {'over' if unit.u > before else 'under'}"
        if old.duty is None:
            yield (
                f"needs {unit.u / before:.1%} of its area to meet its target, so its U is taken "
                f"as {unit.u:.4g} kW/m2/K, not {before:.4g}"
            )
        elif old.u:
            yield f"has a U of {unit.u:.4g} kW/m2/K by its duty, {change} the stated {before:.4g}"
        elif not _LIKELY_US[0] < unit.u / before < _LIKELY_US[1]:
            yield (
                f"has a U of {unit.u:.4g} kW/m2/K by its duty, and {before:.4g} by its films; "
                "check its area and its duty"
            )
    if (unit.u or 0.0) > _HIGHEST_U:
        yield f"has a U of {unit.u:.4g} kW/m2/K, which is far too high; it may be in W/m2/K"
    if unit.area is None and stated.unit_kind(unit.hot, unit.cold) == "exchanger":
        yield "has no area, so it counts as large enough for any duty, at no cost"
    if old.shells and not stated.shells:
        yield "is rated in countercurrent flow; its 'shells' count only with [shells] (--shells)"
    if unit.emat != old.emat:
        yield (
            f"runs at an approach of {unit.emat:.3g} K, under the {stated.limits_of(old).emat:g} K "
            "that is asked for. It may stay as tight"
        )
    if old.shells and unit.shells != old.shells:
        yield f"needs {unit.shells} shells at this Xp, and is taken to have those, not {old.shells}"
    if stated.forbids(unit.hot, unit.cold):
        yield "is on a forbidden match, so a retrofit leaves it idle or repipes it"


def design_us(network: Network) -> list[float | None]:
    """Each unit's mean U by its match and its films, if they give one."""
    bare = [replace(unit, u=None) for unit in network.problem.existing]
    network = replace(network, problem=network.problem.replace(existing=bare))
    found: list[float | None] = []
    for k in range(len(network.units)):
        try:
            found.append(mean_u(network, k))
        except InputError:
            found.append(None)
    return found


def _of_period(period: Simulation) -> Iterator[str]:
    problem = period.problem
    for k, (unit, duty) in enumerate(zip(problem.existing, period.duties, strict=True)):
        if period.is_held_by_shells(k):
            yield f"{unit.name} gives only {duty:,.1f} kW, the most for its shells at this Xp"
        for field, share in zip(("hot_fraction", "cold_fraction"), period.shares[k], strict=True):
            if duty and share and abs(share - getattr(unit, field)) > 10 * _WORTH_SAYING:
                yield (
                    f"{unit.name} is taken to have a {field} of {share:.3f}, not "
                    f"{getattr(unit, field):.3f}, so that its stream's flows add up"
                )
        measured = unit.duty
        if isinstance(measured, float) and abs(duty - measured) > _WORTH_SAYING * max(
            duty, measured
        ):
            off = f"{abs(duty - measured):,.1f} kW {'more' if duty > measured else 'less'}"
            yield (
                f"{unit.name} is taken at {duty:,.1f} kW, {off} than was measured, "
                f"{period.reason(k)}"
            )
    for stream in period.short_streams():
        heat, scale = period.heat(stream.name), problem.temperature_unit
        words = f"{stream.name} is {stream.load - heat:,.1f} kW short of its target"
        if (end := stream.after(heat)) != (target := stream.after(stream.load)):
            words += f": it leaves at {end:.1f} {scale}, not {target:g}"
        yield words + period.shortfall_cause(stream.name)


def uses_of_area(network: Network) -> list[list[float]]:
    """For each unit and period, the share of its area that its duty needs."""
    problem, uses = network.problem, [list[float]() for _ in network.units]
    for period in range(len(problem.scenarios)):
        for unit, zones, own in zip(network.units, unit_zones(network, period), uses, strict=True):
            runs = unit.operations[period].duty > 0 and unit.area > 0
            ft = network.ft(unit, period) if problem.shells and runs else 1.0
            own.append(size(problem, unit, zones).area / ft / unit.area if runs else 0.0)
    return uses


def mean_u(network: Network, k: int) -> float:
    """The highest in any period. With it, the unit can still do each period's duty."""
    periods = range(len(network.problem.scenarios))
    return max(
        size(network.problem, network.units[k], unit_zones(network, p)[k]).u for p in periods
    )


def plant_of(network: Network) -> Problem:
    """The problem whose plant is this network."""
    problem, units = network.problem, []
    uses = uses_of_area(network)
    for unit, use in zip(network.units, uses, strict=True):
        old = problem.own_record(unit) or ExistingUnit(unit.name, unit.hot, unit.cold, 1.0)
        fields: dict = {"area": unit.area if old.area else None, "duty": None}
        for name in ("hot_fraction", "cold_fraction"):
            shares = tuple(min(getattr(state, name), 1.0) for state in unit.operations)
            fields[name] = None if min(shares) == 1 else shares if problem.periods else shares[0]
        streams = (each.sides[n] for each in problem.scenarios for n in (unit.hot, unit.cold))
        is_free = any(isinstance(side.target, tuple) for side in streams)
        # Its area does not tell the duty of a unit that is bypassed, nor how far a utility goes.
        is_open = not old.area or (
            is_free and problem.unit_kind(unit.hot, unit.cold) != "exchanger"
        )
        if is_open or min(use) < 1 - 10 * RELATIVE_TOLERANCE:
            duties = tuple(state.duty for state in unit.operations)
            fields["duty"] = duties if problem.periods else duties[0]
            if max(use) < 1 - RELATIVE_TOLERANCE:
                fields["u"] = old.u or mean_u(network, network.index[unit.name])
        fields["shells"] = network.shell_count(unit) if problem.shells and old.area else None
        units.append(replace(old, **fields))
    return problem.replace(existing=units, paths=dict(network.paths))


def with_prices(problem: Problem) -> tuple[Problem, tuple[str, ...]]:
    """The problem with a [retrofit], and a note if its [cost] has to stand in for that."""
    if problem.retrofit is not None:
        return problem, ()
    if problem.cost is None:
        raise InputError(
            "'retrofit' is missing; add a [retrofit] table with the prices of changes, or pass "
            "--new-unit, --added-area and --annualization"
        )
    if not problem.existing:
        return problem.replace(retrofit={"split": 0.0}), ()
    note = (
        "There is no [retrofit], so new units and added area cost what [cost] says, and no other "
        "change is allowed."
    )
    return problem.replace(retrofit={}), (note,)
