"""A result, printed."""

from pyomo_hen.cli.output import say, show_table
from pyomo_hen.core.network import Network, needs_names
from pyomo_hen.core.result import Result, any_shape_claim
from pyomo_hen.core.sizing import distinct_zones, size, unit_zones
from pyomo_hen.report.page import in_stages


def show_result(result: Result) -> None:
    problem, network, design = result.problem, result.network, result.problem.design
    rules = f"{design.mean}, EMAT {problem.emat:g}"
    if in_stages(result):
        rules = (
            f"{problem.stages} stages, {design.mixing}, {rules}, utilities at {design.utilities_at}"
        )
    say(f"{problem.name or 'Problem'}: {len(problem.streams)} streams, {rules}")
    lines = {"status": f"{result.status} ({result.seconds:.2f} s)"}
    if network is not None:
        for period, name in enumerate(problem.period_names):
            if problem.periods:
                say(f"Period: {name}")
            _show_units(network, period)
        loads = network.utility_loads()
        lines["total annual cost"] = (
            f"{network.tac:,.1f} (capital {network.capital_cost:,.1f}, "
            f"utilities {network.operating_cost:,.1f})"
        )
        lines["utility loads"] = ", ".join(f"{n} {q:,.1f} kW" for n, q in loads.items()) or "none"
        if network.impact:
            lines["annual impact"] = f"{network.impact:,.1f}"
        lines["check"] = str(network.check())
    if result.lower_bound is not None:
        gap = "" if result.gap is None else f" (gap {result.gap:.4%})"
        lines[f"lower bound on {result.objective}"] = f"{result.lower_bound:,.1f}{gap}"
    for name, value in lines.items():
        say(f"{name:<22}{value}")
    if result.any_shape_bound is not None:
        say(any_shape_claim(result.any_shape_bound))
    for note in result.notes:
        say(note)


def _show_units(network: Network, period: int) -> None:
    """The units, with only the columns that say something about them."""
    problem, units = network.problem, network.units
    states = [unit.operations[period] for unit in units]
    columns = {"name": [unit.name for unit in units]} if needs_names(network) else {}
    columns |= {"hot": [unit.hot for unit in units], "cold": [unit.cold for unit in units]}
    text_columns = len(columns)
    if any(unit.stage is not None for unit in units):
        columns["stage"] = ["" if unit.stage is None else str(unit.stage) for unit in units]
    columns["kW"] = [f"{state.duty:,.1f}" for state in states]
    for end in ("hot_in", "hot_out", "cold_in", "cold_out"):
        columns[end.replace("_", " ")] = [f"{getattr(state, end):,.1f}" for state in states]
    columns["m2"] = [f"{unit.area:,.1f}" for unit in units]
    if any(min(state.hot_fraction, state.cold_fraction) < 1 - 1e-9 for state in states):
        columns["flow share"] = [f"{s.hot_fraction:.2f}/{s.cold_fraction:.2f}" for s in states]
    if any(stream.segments for stream in problem.streams):  # else the ends show the approach
        zones = list(map(distinct_zones, unit_zones(network, period)))
        columns["least approach"] = [
            f"{size(problem, unit, own).least_approach:,.1f}" if own else ""
            for unit, own in zip(units, zones, strict=True)
        ]
        columns["zones"] = [str(len(own) or "") for own in zones]
    show_table(list(columns), zip(*columns.values(), strict=True), text_columns)
