"""The report's sections on the problem and the network."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from pyomo_hen.core.costs import COST_FIELDS, LIMIT_FIELDS
from pyomo_hen.core.network import Network, needs_names
from pyomo_hen.core.pinch import Pinch, has_one_shift, pinch_targets, target_emat
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.sizing import size
from pyomo_hen.core.streams import Stream
from pyomo_hen.core.support import uses_any
from pyomo_hen.report.crossing import heat_across
from pyomo_hen.report.curves import plot_composites, plot_grand_composite
from pyomo_hen.report.grid import plot_grid
from pyomo_hen.report.markup import Html, bullets, picture, table, tag
from pyomo_hen.report.style import DEGREES, amount, datum, degrees, percent
from pyomo_hen.report.units import unit_rows
from pyomo_hen.report.wording import (
    changed_curves,
    period_changes,
    pinch_sides,
    pinch_words,
    segment_rows,
)
from pyomo_hen.report.zones import plot_unit, zoned_units

_CROSSINGS = {
    "exchanger": "passes heat from above the pinch to below it",
    "heater": "heats below the pinch",
    "cooler": "cools above the pinch",
}
_TEXT_COLUMNS = ("Unit", "Name", "Kind", "Hot", "Cold", "Period")
_FILM, _CONTRIBUTION = "h (kW/m²/K)", "ΔT contribution (K)"
_MIXINGS = {
    "no-splits": "no stream splits",
    "isothermal": "branches that mix at one temperature",
    "non-isothermal": "branches that may mix at different temperatures",
}
_MEANS = {
    "lmtd": "the log mean",
    "chen": "Chen's mean",
    "paterson": "Paterson's mean",
    "arithmetic": "the arithmetic mean",
}


def superstructure(problem: Problem) -> str:
    design = problem.design
    where = "at the ends of streams" if design.utilities_at == "ends" else "in any stage"
    stages = f"{problem.stages} stage{'s' * (problem.stages > 1)}"
    return f"{stages}, {_MIXINGS[design.mixing]}, and utilities {where}"


def grids(network: Network, title: str = "") -> Iterator[Html]:
    for period, name in enumerate(network.problem.period_names):
        caption = "Grid diagram. Hot streams run to the right and cold streams to the left."
        if network.problem.periods:
            yield tag("h3", f"{title}, period {name}" if title else f"Period: {name}")
            caption = f"Grid diagram, {name}."
        elif title:
            yield tag("h3", title)
        yield picture(plot_grid(network, period), f"{title}. " * bool(title) + caption)


def units(network: Network) -> Iterator[Html]:
    header, rows = unit_rows(network)
    columns = dict(zip(header, zip(*rows, strict=True), strict=False))
    if network.units and all(unit.stage is None for unit in network.units):
        header.remove("Stage")
    header.sort(key=lambda name: name not in ("Unit", "Name"))

    def cell(name: str, value: Any) -> str:
        if value is None or isinstance(value, str):
            return value or ""
        if name in ("Unit", "Stage", "Zones", "Shells"):
            return f"{value:.0f}"
        if "fraction" in name or name == "Ft":
            return f"{value:.3f}"
        return degrees(value) if name.endswith(("(K)", "(°C)")) else amount(value)

    cells = [[cell(name, columns[name][k]) for name in header] for k in range(len(rows))]
    total = [
        amount(sum(filter(None, columns.get(name, ()))))
        if name.startswith(("Area", "Capital"))
        else ""
        for name in header
    ]
    total[header.index("Shells")] = count(sum(map(network.shell_count, network.units)))
    text = [k for k, name in enumerate(header) if name in _TEXT_COLUMNS]
    yield table(header, cells, text, ["Total", *total[1:]])
    note = "Temperatures are those of the unit's own branch; a fraction is its share of the flow."
    if "Zones" in header:
        note += " The least approach may lie inside a unit, and U is the mean over its area."
    if network.problem.shells:
        note += " Each unit is built as equal 1-2 shells in series, and its area allows for Ft."
    else:
        note += (
            " Areas and costs are for countercurrent flow. Shells and Ft are what each unit would "
            "have as 1-2 shells in series, of any size."
        )
    yield tag("p", note, class_="aside")


def count(shells: float) -> str:
    return f"{shells:,.0f}" if math.isfinite(shells) else "-"


def zones(network: Network) -> Iterator[Html]:
    """The diagram and the zones of each unit that has several."""
    problem, scale = network.problem, DEGREES[network.problem.temperature_unit]
    ends = (f"{end} ({scale})" for end in ("Hot in", "Hot out", "Cold in", "Cold out"))
    header = (
        "Zone",
        "Duty (kW)",
        *ends,
        "U (kW/m²/K)",
        f"Area needed{' at Ft' * bool(problem.shells)} (m²)",
    )
    for period, number, own in zoned_units(network):
        unit, rows = network.units[number - 1], []
        ft = network.ft(unit, period) if problem.shells else 1.0
        for position, zone in enumerate(own, 1):
            state, needed = zone.state, size(problem, unit, [zone])
            levels = map(degrees, (state.hot_in, state.hot_out, state.cold_in, state.cold_out))
            sized = amount(needed.u), amount(needed.area / ft)
            rows.append([str(position), amount(state.duty), *levels, *sized])
        title = f"Unit {number}: {unit.name}" + f", {problem.period_names[period]}" * bool(
            problem.periods
        )
        diagram = picture(plot_unit(network, number, period), f"{title}. Temperature against heat.")
        yield tag("h3", title)
        yield tag("div", diagram, table(header, rows), class_="pair")


def costs(network: Network) -> Iterator[Html]:
    problem, rows = network.problem, []
    for kind in _CROSSINGS:
        if own := [u for u in network.units if problem.unit_kind(u.hot, u.cold) == kind]:
            basis = f"{len(own)} with {amount(sum(unit.area for unit in own))} m²"
            if problem.shells:
                shells = sum(map(network.shell_count, own))
                basis += f" in {count(shells)} shell{'s' * (shells != 1)}"
            rows.append((f"{kind.title()}s", basis, sum(map(network.unit_cost, own))))
    loads = network.utility_loads()
    for utility in problem.utilities:
        if load := loads[utility.name]:
            basis = f"{amount(load)} kW at {datum(utility.price)} per kW-year"
            rows.append((utility.name, basis, load * (utility.price or 0.0)))
    tac = network.tac
    earned = -sum(cost for *_, cost in rows if cost < 0)
    whole = tac + earned if math.isfinite(tac) else 0.0  # a unit with a cross has no cost
    yield tag(
        "p",
        f"The units cost {amount(network.capital_cost)} a year{' in shells' * bool(problem.shells)}"
        f", and the utilities {amount(network.operating_cost + earned)}."
        + f" Credits earn {amount(earned)}. Shares are of the costs before credits." * bool(earned)
        + " Utility loads are weighted means over the periods." * bool(problem.periods),
    )
    yield table(
        ("Item", "Basis", "Cost per year", "Share"),
        [(*row[:2], amount(row[2]), percent(row[2] / whole if whole else None)) for row in rows],
        (0, 1),
        ("Total annual cost", "", amount(tac), ""),
    )


def energy(problem: Problem, network: Network | None) -> Iterator[Html]:
    rows = []
    for period, scenario in enumerate(problem.scenarios):
        targets = pinch_targets(scenario)
        for kind, least in (("hot", targets.hot_utility), ("cold", targets.cold_utility)):
            name = f", {problem.period_names[period]}" if problem.periods else ""
            rows.append([f"{kind.title()} utility{name}", amount(least)])
            if network:
                used = utility_load(network, kind, period)
                excess = 0.0 if abs(used - least) <= 1e-6 * used else used - least
                rows[-1] += [amount(used), amount(excess)]
    pinches = pinch_targets(problem).pinches
    where = "There is no pinch: this is a threshold problem."
    if pinches:
        places = " and at ".join(pinch_words(pinch, problem) for pinch in pinches)
        sides = " (hot / cold)" * has_one_shift(problem)
        where = f"The {'nominal ' * bool(problem.periods)}pinch{sides} is at {places}."
    emat = target_emat(problem)
    lowest = ", the least EMAT of any match" * (emat < problem.emat)
    rule = f"with approaches of {datum(emat)} K or more{lowest}"
    if not has_one_shift(problem):
        rule = "if each approach is at least the sum of its two streams' ΔT contributions"
        rule += f", less {datum(problem.emat - emat)} K for a match's own EMAT" * bool(lowest)
    yield tag("p", f"The targets are the least utilities that any network needs {rule}. {where}")
    yield table(["", "Target (kW)", *(["Used (kW)", "Over target (kW)"] if network else [])], rows)
    for pinch in pinches:
        yield from () if has_one_shift(problem) else _own_temperatures(problem, pinch)
        yield from _crossing(network, pinch) if network else ()
    drawn = "at the targets"
    if any(isinstance(stream.target, tuple) for stream in problem.streams):
        drawn = "with only the heat that must move: free outlets can bring the targets lower"
    yield tag(
        "div",
        picture(plot_composites(problem), f"Composite curves, {drawn}."),
        picture(plot_grand_composite(problem), "Grand composite curve."),
        class_="pair",
    )


def _own_temperatures(problem: Problem, pinch: Pinch) -> Iterator[Html]:
    scale = DEGREES[problem.temperature_unit]
    rows = [
        [", ".join(own.streams), own.kind, datum(own.contribution), degrees(own.temperature)]
        for own in pinch_sides(pinch, problem)
    ]
    if rows:
        yield tag("h3", f"Streams at the pinch, {pinch_words(pinch, problem)}")
        header = "Streams", "Kind", _CONTRIBUTION, f"Own temperature ({scale})"
        yield table(header, rows, (0, 1))


def utility_load(network: Network, kind: str, period: int | None = None) -> float:
    loads = network.utility_loads(period)
    return sum(loads[u.name] for u in network.problem.utilities if u.kind == kind)


def _crossing(network: Network, pinch: Pinch) -> Iterator[Html]:
    problem, heats = network.problem, heat_across(network, pinch)
    yield tag("h3", f"Heat across the pinch at {pinch_words(pinch, problem)}")
    rows, named = [], needs_names(network)
    for position, (unit, heat) in enumerate(zip(network.units, heats, strict=True), 1):
        if heat:
            how = _CROSSINGS.get(problem.unit_kind(unit.hot, unit.cold) or "", "")
            rows.append(
                [str(unit.name if named else position), unit.hot, unit.cold, how, amount(heat)]
            )
    total, heating = sum(heats), utility_load(network, "hot", 0)
    rest = heating - pinch_targets(problem).hot_utility - total
    fixed_outlets = not any(isinstance(stream.target, tuple) for stream in problem.streams)
    if fixed_outlets and rest > 1e-5 * heating and network.check():
        rows.append(["", "", "", "branches mix across the pinch", amount(rest)])
        total += rest
    if not rows:
        yield tag("p", "No unit moves heat across the pinch.")
        return
    yield tag(
        "p",
        "Each kW across the pinch costs one more kW of heating and one more of cooling. "
        "It can still pay, where it saves area or a unit.",
    )
    header = ("Unit", "Hot", "Cold", "How", "Heat (kW)")
    yield table(header, rows, range(4), ("Total", "", "", "", amount(total)))


def statement(problem: Problem, designed: bool, staged: bool) -> Iterator[Html]:
    yield _stream_table(problem, [(stream.name, stream) for stream in problem.streams])
    if problem.utilities:
        optional = {
            "price": "Price (per kW-year)",
            "h": _FILM,
            "dt_contribution": _CONTRIBUTION,
            "impact": "Impact (per kJ)",
            "min_load": "Least load (kW)",
            "max_load": "Most load (kW)",
        }
        used = [f for f in optional if any(getattr(u, f) is not None for u in problem.utilities)]
        rows = [
            [u.name, u.kind, *(datum(getattr(u, f)) for f in ("supply", "target", *used))]
            for u in problem.utilities
        ]
        yield table(("Utility", *_ends(problem), *(optional[f] for f in used)), rows, (0, 1))
    yield bullets(_rules(problem, designed, staged))
    if problem.periods:
        changes = ["; ".join(period_changes(period, datum)) for period in problem.periods]
        periods = zip(
            problem.period_names, ["", *changes], map(percent, problem.weights), strict=True
        )
        yield table(("Period", "Changes", "Share of the year"), periods, (0, 1))
    if curves := changed_curves(problem):
        yield _stream_table(problem, [(f"{s.name}, {period}", s) for period, s in curves])
    if problem.uncertainty:
        rows = [[d.stream, d.field, f"{d.low:+g}", f"{d.high:+g}"] for d in problem.uncertainty]
        yield table(("Uncertain stream", "Field", "Down", "Up"), rows, (0, 1))


def _stream_table(problem: Problem, streams: Sequence[tuple[str, Stream]]) -> Html:
    """A row for each (label, stream), and one for each of its segments."""
    scale = DEGREES[problem.temperature_unit]
    optional = {"dt_contribution": _CONTRIBUTION, "limit": f"Limit ({scale})"}
    used = [f for f in optional if any(getattr(s, f) is not None for _, s in streams)]
    rows = []
    for label, s in streams:
        load = " to ".join(dict.fromkeys(map(amount, s.load_range)))
        flow = "off" if s.is_off else "phase change" if s.changes_phase else datum(s.fcp)
        flow = f"{len(s.segments)} segments" if s.segments else flow
        own = (datum(getattr(s, field)) for field in ("h", *used))
        rows.append([label, str(s.kind), datum(s.supply), datum(s.target), flow, load, *own])
        for position, part in enumerate(segment_rows(s), 1):
            flow = datum(part.fcp) if part.fcp else "phase change"
            figures = datum(part.supply), datum(part.target), flow, amount(part.duty), datum(part.h)
            rows.append(["", f"segment {position}", *figures, *[""] * len(used)])
    header = ("Stream", *_ends(problem), "FCp (kW/K)", "Duty (kW)", _FILM)
    return table((*header, *(optional[field] for field in used)), rows, (0, 1))


def _ends(problem: Problem) -> tuple[str, ...]:
    scale = DEGREES[problem.temperature_unit]
    return "Kind", f"Supply ({scale})", f"Target ({scale})"


def _rules(problem: Problem, designed: bool, staged: bool) -> Iterator[str]:
    own = [
        f"{datum(m.emat)} K for {m.hot} with {m.cold}"
        for m in problem.matches
        if m.emat is not None
    ]
    but = f", but {', '.join(own)}" if own else ""
    if uses_any(problem, "contributions"):
        yield f"A unit's least approach is the sum of its two sides' ΔT contributions{but}."
        if any(side.dt_contribution is None for side in problem.sides.values()):
            yield f"A side with none of its own has {datum(problem.emat / 2)} K, half of EMAT."
    else:
        yield f"The least approach in any unit (EMAT) is {datum(problem.emat)} K{but}."
    if not designed:
        return
    design = problem.design
    if staged:
        yield f"The superstructure has {superstructure(problem)}."
    elif design.mixing == "no-splits":
        yield "No stream may be split."
    if uses_any(problem, "limit"):
        yield "No branch of a stream may pass its limit."
    if shells := problem.shells:
        yield (
            f"Areas are for 1-2 shells of at most {datum(shells.max_area)} m², with Xp "
            f"{shells.xp:g}, and with Ft times {_MEANS[design.mean]} of a unit's approaches."
        )
    else:
        yield f"Areas are for countercurrent units, with {_MEANS[design.mean]} of their approaches."
    if problem.segmented:
        yield "A unit is sized zone by zone, between the breakpoints of its two sides."
    if (cost := problem.cost) and not problem.is_plant:
        power = "" if cost.exponent == 1 else f"^{cost.exponent:g}"
        area = f"N (A/N){power}" if shells and power else f"A{power}"
        law = f"{datum(cost.fixed)} + {datum(cost.area)} {area}"
        law = law if cost.annualization == 1 else f"{cost.annualization:g} ({law})"
        yield f"A unit of A m²{' in N shells' * bool(shells)} costs {law} a year."
        for kind in ("heater", "cooler"):
            if override := getattr(cost, kind):
                yield f"For {kind}s: {_terms(override, *COST_FIELDS)}."
    if design.min_area:
        yield f"A unit that needs less than {datum(design.min_area)} m² is built to that size."
    if design.max_area is not None:
        yield f"A unit may have at most {datum(design.max_area)} m²."
    if design.max_units is not None:
        yield f"There may be at most {design.max_units} units."
    if design.max_impact is not None:
        yield f"The annual impact may be at most {datum(design.max_impact)}."
    if problem.impact_rates():
        yield f"Impacts are for {datum(problem.hours)} hours a year."
    for match in problem.matches:
        terms = _terms(match, "forbidden", "required", "min_duty", "u", *COST_FIELDS, *LIMIT_FIELDS)
        yield f"{match.hot} with {match.cold}: {terms}."


def _terms(record: object, *fields: str) -> str:
    values = [(name, getattr(record, name)) for name in fields]
    given = [(name, v) for name, v in values if v is not None and v is not False]
    return ", ".join(name if v is True else f"{name} {datum(v)}" for name, v in given)
