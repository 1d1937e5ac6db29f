"""Plain reasons why a problem has no network."""

from collections.abc import Iterator

from pyomo_hen.core.pinch import Flow, extra_approaches, shortfall, summed_contributions
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.streams import Stream, Utility
from pyomo_hen.core.tolerances import (
    KELVIN_ROUNDING,
    KELVIN_TOLERANCE,
    eased_approach,
    eased_load,
    least_approach,
)

_ROUNDING = 1e-10


def obstacles(problem: Problem) -> list[str]:
    """Sentences that each prove, on their own, that no network passes the check."""
    found, closest = [], eased_approach(problem) - KELVIN_ROUNDING
    for name, scenario in zip(problem.period_names, problem.scenarios, strict=True):
        reasons = (
            [*_out_of_reach(scenario, least_approach(problem), closest)]
            or [*_short_of_heat(scenario, closest)]
            or [*_loads(scenario)]
            or [*_required_matches(scenario, closest)] * (name == "nominal")
        )
        found += [f"In period {name}, {r}" if problem.periods else r for r in reasons]
    return found


def _cannot_reach(problem: Problem, stream: Stream) -> str:
    if stream.changes_phase:
        return f"{stream.name} cannot exchange its {stream.load:g} kW"
    return f"{stream.name} cannot reach {stream.after(stream.load):g} {problem.temperature_unit}"


def _remedy(problem: Problem, stream: Stream, emat: float, summed: str = "") -> str:
    add = "a colder utility" if stream.is_hot else "a hotter utility"
    if least_approach(problem) > emat:
        return f"A zero approach would need an infinite area. Add {add}, or ease the target."
    return f"Add {add}, or ease the target or {summed or f'EMAT ({emat:g})'}."


def _out_of_reach(problem: Problem, least: float, closest: float) -> Iterator[str]:
    able = [side for side in problem.sides.values() if side.load_range[1] > 0]
    for stream in problem.streams:
        if stream.load == 0:
            continue
        sign, other = (-1, "cold") if stream.is_hot else (1, "hot")
        pairs = ((side, (side.name, stream.name)[::sign]) for side in able if side.kind == other)
        partners = [
            (side, problem.unit_limits(*pair).emat)
            for side, pair in pairs
            if not problem.forbids(*pair)
        ]
        if not partners:
            yield (
                f"{_cannot_reach(problem, stream)}: it has no {other} stream or utility to "
                f"meet. Add a {other} utility."
            )
            continue
        outlet = stream.after(eased_load(stream)[0])
        if all(
            sign * (side.supply - outlet) < max(closest, emat - KELVIN_TOLERANCE - KELVIN_ROUNDING)
            for side, emat in partners
        ):
            best, emat = max(partners, key=lambda each: sign * each[0].supply - each[1])
            limit = best.supply - sign * max(least, emat)
            summed = summed_contributions(problem, *(best.name, stream.name)[::sign])
            which = "coldest" if stream.is_hot else "hottest"
            which = which if all(own == emat for _, own in partners) else "best"
            yield (
                f"{_cannot_reach(problem, stream)}: its {which} partner, {best.name} at "
                f"{best.supply:g}, takes it no further than {limit:.8g}. "
                f"{_remedy(problem, stream, emat, summed)}"
            )


def _top(utility: Utility, extra: dict[str, float]) -> float:
    return (utility.supply if utility.is_hot else -utility.supply) - extra[utility.name]


def _heat_shortfalls(
    problem: Problem, heating: bool, closest: float, extra: dict[str, float]
) -> list[tuple[float, float]]:
    """(level, kW) by falling level: what utilities that enter beyond the level must supply.

    For cooling, levels are negated temperatures, so that both read as heating does.
    """
    flows = [
        Flow(s.curve, s.is_hot, eased_load(s)[s.is_hot == heating], extra[s.name])
        for s in problem.streams
    ]
    noise = _ROUNDING * sum(stream.load_range[1] for stream in problem.streams)
    tops = (_top(u, extra) for u in problem.utilities if u.is_hot == heating)
    lacks = shortfall(flows, heating, closest, tops)
    return [(top, lack - noise) for top, lack in lacks if lack > noise]


def _short_of_heat(problem: Problem, closest: float) -> Iterator[str]:
    extra = extra_approaches(problem, closest)
    summed = "the dT contributions" * any(extra.values())
    for heating, sign, what in ((True, 1, "heating"), (False, -1, "cooling")):
        for level, lack in _heat_shortfalls(problem, heating, closest, extra):
            able = [u for u in problem.utilities if u.is_hot == heating and _top(u, extra) > level]
            most = sum(utility.load_range[1] for utility in able)
            if lack > sum(eased_load(utility)[1] for utility in able):
                needy = [
                    stream
                    for stream in problem.streams
                    if stream.is_hot != heating
                    and sign * stream.after(stream.load) + closest + extra[stream.name] > level
                ]
                limits = ", ".join(f"max_load of {utility.name}" for utility in able)
                yield (
                    f"{' or '.join(_cannot_reach(problem, stream) for stream in needy[:5])}: "
                    f"after all heat recovery {lack:.4g} kW of {what} is still needed, and the "
                    f"utilities that can reach there offer {most:g} kW. "
                    + (
                        f"Raise {limits}."
                        if able
                        else _remedy(problem, needy[0], problem.least_emat, summed)
                    )
                )
                break


def _required_matches(problem: Problem, closest: float) -> Iterator[str]:
    for hot, cold in problem.required_duties():
        upper, lower = (problem.sides[name].supply for name in (hot, cold))
        emat = problem.unit_limits(hot, cold).emat
        if upper - lower < max(closest, emat - KELVIN_TOLERANCE - KELVIN_ROUNDING):
            yield (
                f"The required match {hot}-{cold} can move no heat: {hot} starts at {upper:g} and "
                f"{cold} at {lower:g}, and they must stay {emat:g} K apart. Leave out that rule."
            )


def _loads(problem: Problem) -> Iterator[str]:
    for utility in problem.utilities:
        takers = [stream for stream in problem.streams if stream.is_hot != utility.is_hot]
        room = sum(stream.load_range[1] for stream in takers)
        if eased_load(utility)[0] > sum(eased_load(s)[1] for s in takers) * (1 + _ROUNDING):
            yield (
                f"{utility.name} cannot reach its min_load of {utility.load_range[0]:g} kW: "
                f"the streams can take {room:g} kW from it. Lower min_load."
            )
