"""A problem as it was understood from a table, printed."""

from pyomo_hen.cli.output import say, show_table
from pyomo_hen.core.costs import AREA_LIMITS, COST_FIELDS, LIMIT_FIELDS
from pyomo_hen.core.problem import Problem

_MOST_MATCHES = 40
_MOST_IN_A_LINE = 3


def show_problem(problem: Problem) -> None:
    unit = problem.temperature_unit
    ends = (f"supply {unit}", f"target {unit}")
    say(f"The problem as understood, with EMAT {problem.emat:g} K:")
    show_table(
        ("stream", "kind", *ends, "FCp kW/K", "duty kW", "h kW/m2/K"),
        [
            (s.name, str(s.kind), *map(_formatted, (s.supply, s.target, s.fcp, s.load, s.h)))
            for s in problem.streams
        ],
        text_columns=2,
    )
    if problem.utilities:
        extras = [
            name
            for name in ("impact", "min_load", "max_load")
            if any(getattr(utility, name) is not None for utility in problem.utilities)
        ]
        fields = ("supply", "target", "price", "h", *extras)
        show_table(
            ("utility", "kind", *ends, "price/kW-year", "h kW/m2/K", *extras),
            [
                (u.name, u.kind, *(_formatted(getattr(u, f)) for f in fields))
                for u in problem.utilities
            ],
            text_columns=2,
        )
    for kind in ("hot", "cold"):
        if not any(utility.kind == kind for utility in problem.utilities):
            say(f"There is no {kind} utility; --utility adds one.")
    if cost := problem.cost:
        law = f"{_formatted(cost.fixed)} + {_formatted(cost.area)} A^{cost.exponent:g}"
        law = law if cost.annualization == 1 else f"{cost.annualization:g} ({law})"
        say(f"A unit of A m2 costs {law} a year.")
        for kind in ("heater", "cooler"):
            if override := getattr(cost, kind):
                say(f"  {kind}s: {_terms(override, COST_FIELDS)}")
    else:
        say("There is no cost law; a design needs --fixed-cost, --area-cost and --exponent.")
    if areas := _terms(problem.design, AREA_LIMITS):
        say(f"Each unit, in m2: {areas}")
    for match in problem.matches[:_MOST_MATCHES]:
        terms = _terms(
            match, ("forbidden", "required", "min_duty", "u", *COST_FIELDS, *LIMIT_FIELDS)
        )
        say(f"Match {match.hot} with {match.cold}: {terms}")
    if len(problem.matches) > _MOST_MATCHES:
        say(f"... and {len(problem.matches) - _MOST_MATCHES} more matches")
    for period, weight in zip(problem.periods, problem.weights[1:], strict=True):
        changes = ", ".join(f"{c.stream} {c.field} {_formatted(c.value)}" for c in period.changes)
        say(f"{period.name} ({weight:.0%} of the year): {changes or 'as nominal'}")
    say("")


def unit_limits_in_words(problem: Problem) -> str:
    """EMAT and the limits on area, and which matches have their own."""
    words = ", ".join(filter(None, (f"EMAT {problem.emat:g}", _terms(problem.design, AREA_LIMITS))))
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
