"""A problem as it was understood from a table, printed."""

from pyomo_hen.cli.output import say, show_table
from pyomo_hen.core.costs import AREA_LIMITS, COST_FIELDS, LIMIT_FIELDS
from pyomo_hen.core.existing import BY_PERIOD
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.streams import Stream
from pyomo_hen.core.support import uses_any
from pyomo_hen.report.plant import price_lines
from pyomo_hen.report.wording import changed_curves, path_words, period_changes, segment_rows

_MOST_MATCHES = 40
_MOST_IN_A_LINE = 3


def show_problem(problem: Problem) -> None:
    unit = problem.temperature_unit
    ends = (f"supply {unit}", f"target {unit}")
    rule = f"EMAT {problem.emat:g} K"
    if uses_any(problem, "contributions"):
        rule = f"dT contributions, of {problem.emat / 2:g} K where none is shown"
    say(f"The problem as understood, with {rule}:")
    _show_streams([(stream.name, stream) for stream in problem.streams], ends)
    if problem.utilities:
        extras = [
            name
            for name in ("dt_contribution", "impact", "min_load", "max_load")
            if any(getattr(utility, name) is not None for utility in problem.utilities)
        ]
        fields = ("supply", "target", "price", "h", *extras)
        show_table(
            ("utility", "kind", *ends, "price/kW-year", "h kW/m2/K", *map(_title, extras)),
            [
                (u.name, u.kind, *(_formatted(getattr(u, f)) for f in fields))
                for u in problem.utilities
            ],
            text_columns=2,
        )
    for kind in ("hot", "cold"):
        if not any(utility.kind == kind for utility in problem.utilities):
            say(f"There is no {kind} utility; --utility adds one.")
    if (cost := problem.cost) and not problem.retrofit:
        area = "N (A/N)" if problem.shells else "A"
        law = f"{_formatted(cost.fixed)} + {_formatted(cost.area)} {area}^{cost.exponent:g}"
        law = law if cost.annualization == 1 else f"{cost.annualization:g} ({law})"
        say(f"A unit of A m2{' in N shells' * bool(problem.shells)} costs {law} a year.")
        for kind in ("heater", "cooler"):
            if override := getattr(cost, kind):
                say(f"  {kind}s: {_terms(override, COST_FIELDS)}")
    elif not problem.is_plant:
        say("There is no cost law; a design needs --fixed-cost, --area-cost and --exponent.")
    if problem.existing:
        _show_existing(problem)
    for line in price_lines(problem):
        say(line)
    if areas := _terms(problem.design, AREA_LIMITS):
        say(f"Each unit, in m2: {areas}")
    if problem.shells:
        say(f"Each shell: {_terms(problem.shells, ('max_area', 'xp'))}")
    for match in problem.matches[:_MOST_MATCHES]:
        terms = _terms(
            match, ("forbidden", "required", "min_duty", "u", *COST_FIELDS, *LIMIT_FIELDS)
        )
        say(f"Match {match.hot} with {match.cold}: {terms}")
    if len(problem.matches) > _MOST_MATCHES:
        say(f"... and {len(problem.matches) - _MOST_MATCHES} more matches")
    for period, weight in zip(problem.periods, problem.weights[1:], strict=True):
        changes = ", ".join(period_changes(period, _formatted))
        say(f"{period.name} ({weight:.0%} of the year): {changes or 'as nominal'}")
    if curves := changed_curves(problem):
        _show_streams([(f"{stream.name}, {period}", stream) for period, stream in curves], ends)
    say("")


def _show_existing(problem: Problem) -> None:
    titles = {"area": "m2", "u": "U kW/m2/K", "duty": "duty kW"}
    fields = [
        f
        for f in (*titles, *BY_PERIOD[1:], "emat", "shells")
        if any(getattr(u, f) is not None for u in problem.existing)
    ]
    rows = [
        [u.name, u.hot, u.cold, *(_formatted(getattr(u, f)) for f in fields)]
        for u in problem.existing
    ]
    show_table(("existing unit", "hot", "cold", *(titles.get(f, f) for f in fields)), rows, 3)
    for name, path in problem.paths.items():
        if path:
            say(f"{name} passes {path_words(path)}")


def _show_streams(streams: list[tuple[str, Stream]], ends: tuple[str, str]) -> None:
    """A row for each (label, stream), and one for each of its segments."""
    optional = ("dt_contribution", "limit")
    extras = [name for name in optional if any(getattr(s, name) is not None for _, s in streams)]
    rows = []
    for label, s in streams:
        figures = s.supply, s.target, s.fcp, s.load, s.h, *(getattr(s, name) for name in extras)
        rows.append([label, f"{s.kind}{', off' * s.is_off}", *map(_formatted, figures)])
        for position, part in enumerate(segment_rows(s), 1):
            rows.append([f"  segment {position}", "", *map(_formatted, part), *[""] * len(extras)])
    header = ("stream", "kind", *ends, "FCp kW/K", "duty kW", "h kW/m2/K", *map(_title, extras))
    show_table(header, rows, text_columns=2)


def _title(field: str) -> str:
    return "dT cont K" if field == "dt_contribution" else field


def unit_limits_in_words(problem: Problem) -> str:
    """EMAT and the limits on area, and which matches have their own."""
    parts = [f"EMAT {problem.emat:g}", _terms(problem.design, AREA_LIMITS)]
    if uses_any(problem, "contributions"):
        is_used = any(side.dt_contribution is None for side in problem.sides.values())
        parts[0] = "dT contributions" + f" or half of {parts[0]}" * is_used
    parts += [f"shells of {problem.shells.max_area:g} m2"] if problem.shells else []
    words = ", ".join(filter(None, parts))
    own = [f"{m.hot}-{m.cold}: {t}" for m in problem.matches if (t := _terms(m, LIMIT_FIELDS))]
    if len(own) > _MOST_IN_A_LINE:
        own = [f"{len(own)} matches have their own limits"]
    return f"{words} ({'; '.join(own)})" if own else words


def _formatted(value: float | tuple[float, float] | None) -> str:
    if isinstance(value, tuple):
        return " to ".join(map(_formatted, value))
    return "-" if value is None else f"{value:.7g}"


def _terms(record: object, fields: tuple[str, ...]) -> str:
    values = {name: getattr(record, name) for name in fields}
    return ", ".join(
        name if value is True else f"{name} {_formatted(value)}"
        for name, value in values.items()
        if value is not None and value is not False
    )
