"""A result, printed."""

import math

from pyomo_hen.cli.output import say, show_table
from pyomo_hen.cli.understood import unit_limits_in_words
from pyomo_hen.core.network import Network, needs_names
from pyomo_hen.core.paths import splits_in
from pyomo_hen.core.result import Result, any_shape_claim
from pyomo_hen.report.alternatives import comparison
from pyomo_hen.report.page import in_stages
from pyomo_hen.report.wording import path_words


def show_result(result: Result) -> None:
    problem, network, design = result.problem, result.network, result.problem.design
    rules = f"{design.mean}, {unit_limits_in_words(problem)}"
    if in_stages(result):
        rules = (
            f"{problem.stages} stages, {design.mixing}, {rules}, utilities at {design.utilities_at}"
        )
    elif design.shape == "any":
        rules = f"any shape, {'no splits, ' * (design.mixing == 'no-splits')}{rules}"
    say(f"{problem.name or 'Problem'}: {len(problem.streams)} streams, {rules}")
    lines = {"status": f"{result.status} ({result.seconds:.2f} s)"}
    if network is not None:
        show_units(network)
        show_splits(network)
        loads, built = network.utility_loads(), " in shells" * bool(problem.shells)
        lines["total annual cost"] = (
            f"{network.tac:,.1f} (capital {network.capital_cost:,.1f}{built}, "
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
    is_said = result.status == "infeasible" and design.shape == "any"
    if result.any_shape_bound is not None and not is_said:
        say(any_shape_claim(result.any_shape_bound))
    for note in result.notes:
        say(note)
    if result.alternatives:
        header, rows = comparison(result)
        say("Alternatives, from short searches:")
        show_table(header, rows, text_columns=2)


def show_splits(network: Network) -> None:
    """Without stages, the table does not show which units are side by side."""
    for name, path in () if network.is_staged else network.paths.items():
        if any(splits_in(path)):
            say(f"{name} splits: {path_words(path)}")


def show_units(network: Network) -> None:
    for period, name in enumerate(network.problem.period_names):
        if network.problem.periods:
            say(f"Period: {name}")
        _show_period(network, period)


def _show_period(network: Network, period: int) -> None:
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
    if problem.segmented:  # else the ends show the approach
        rows = list(network.to_dataframe(period).itertuples())
        columns["least approach"] = [f"{r.least_approach:,.1f}" if r.zones else "" for r in rows]
        columns["zones"] = [str(row.zones or "") for row in rows]
    columns["shells"] = [_figure(network.shell_count(unit), ".0f") for unit in units]
    columns["Ft"] = [_figure(network.ft(unit, period), ".2f") for unit in units]
    show_table(list(columns), zip(*columns.values(), strict=True), text_columns)


def _figure(value: float, form: str) -> str:
    return format(value, form) if math.isfinite(value) else ""
