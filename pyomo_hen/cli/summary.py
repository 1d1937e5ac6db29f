"""A result, printed."""

from pyomo_hen.cli.output import say, show_table
from pyomo_hen.core.network import Network
from pyomo_hen.core.result import Result, any_shape_claim


def show_result(result: Result) -> None:
    problem, network, design = result.problem, result.network, result.problem.design
    say(
        f"{problem.name or 'Problem'}: {len(problem.streams)} streams, {problem.stages} stages, "
        f"{design.mixing}, {design.mean}, EMAT {problem.emat:g}, utilities at {design.utilities_at}"
    )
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
    header = ["hot", "cold", "stage", "kW", "hot in", "hot out", "cold in", "cold out", "m2"]
    states = [unit.operations[period] for unit in network.units]
    split = any(min(state.hot_fraction, state.cold_fraction) < 1 - 1e-9 for state in states)
    rows = []
    for unit, state in zip(network.units, states, strict=True):
        figures = state.duty, state.hot_in, state.hot_out, state.cold_in, state.cold_out, unit.area
        rows.append([unit.hot, unit.cold, str(unit.stage), *(f"{x:,.1f}" for x in figures)])
        if split:
            rows[-1].append(f"{state.hot_fraction:.2f}/{state.cold_fraction:.2f}")
    show_table([*header, "flow share"] if split else header, rows, text_columns=2)
