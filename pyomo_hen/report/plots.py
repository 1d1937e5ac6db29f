"""Plots of a search and of studies: bounds over time, a Pareto front, a sweep."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_hen.core.errors import InputError, located, number, whole_number
from pyomo_hen.core.result import Result
from pyomo_hen.report.curves import legend_below
from pyomo_hen.report.style import COLD, GOOD, INK, MUTED, PINCH, shortened

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COST = "Total annual cost"


def _series(values: Iterable[float | None], name: str) -> np.ndarray:
    """Numbers, with NaN where there is none."""
    try:
        series = np.array(list(values), dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"'{name}' must be numbers") from None
    return np.where(np.isfinite(series), series, np.nan)


def has_bounds(result: Result) -> bool:
    rows = result.history
    return any(row.get("upper_bound") is not None or row.get("lower_bound") for row in rows)


def plot_bounds(result: Result) -> "Figure":
    """The best network and the lower bound over the time of the search.

    Args:
        result: A result with a `history`.
    """
    from pyomo_hen.report.canvas import chart

    if not has_bounds(result):
        raise InputError("the result has no history of bounds to plot")
    rows = [*result.history, {**result.history[-1], "seconds": result.seconds}]
    seconds, upper, lower = (
        _series((row.get(key) for row in rows), key)
        for key in ("seconds", "upper_bound", "lower_bound")
    )
    lower[lower == 0] = np.nan  # says nothing, and would flatten the rest
    seconds = np.fmax.accumulate(seconds)
    label = "Annual impact" if result.objective == "impact" else _COST
    with chart("Time, s", label) as (figure, axes):
        axes.fill_between(seconds, lower, upper, step="post", color=COLD, alpha=0.08, lw=0)
        for series, colour, name in ((upper, INK, "Best network"), (lower, COLD, "Lower bound")):
            if not np.isnan(series).all():
                look: dict[str, Any] = {"marker": "o", "ms": 4, "markevery": [-1], "lw": 1.8}
                axes.step(seconds, series, where="post", color=colour, label=name, **look)
        if (size := abs(upper[-1])) > 0 and axes.get_ylim()[1] > upper[-1] + size:
            # A first network that is far off would flatten the rest.
            least = np.nanmin([*lower, upper[-1]])
            axes.set_ylim(least - 0.1 * abs(least), upper[-1] + 0.5 * size)
        axes.set_xlim(left=0)
        legend_below(axes)
    return figure


def front_points(front: Mapping[str, Any]) -> tuple[list[tuple[float, float]], int | None]:
    """The (cost, impact) of each point of a "pareto" study, and its compromise."""
    points = front.get("points") if isinstance(front, Mapping) else None
    if not isinstance(points, list | tuple) or not points:
        raise InputError("a front needs 'points', each with 'tac' and 'impact'")
    pairs = []
    for position, point in enumerate(points, 1):
        with located(f"point {position}"):
            given = point if isinstance(point, Mapping) else {}
            pairs.append((number(given.get("tac"), "tac"), number(given.get("impact"), "impact")))
    chosen = front.get("compromise")
    return pairs, None if chosen is None else whole_number(chosen, "compromise", 0, len(pairs) - 1)


def plot_front(front: Mapping[str, Any]) -> "Figure":
    """Cost against impact, with the ends and the compromise marked.

    Args:
        front: It has `points`, each with `tac` and `impact`, by rising cost; and `compromise`,
            a position in `points` or None. A point with a `gap` gets a bar down to its bound.
    """
    from pyomo_hen.report.canvas import chart

    pairs, chosen = front_points(front)
    costs, impacts = np.transpose(pairs)
    gaps = _series((point.get("gap") for point in front["points"]), "gap")
    with chart("Annual impact", _COST) as (figure, axes):
        # Dotted, as no network need exist between two points.
        axes.plot(impacts, costs, "o:", color=MUTED, ms=5, lw=1, label="Networks found")
        if (gaps > 1e-3).any():
            axes.vlines(impacts, costs - gaps * abs(costs), costs, color=MUTED, lw=1, label="Gap")
        marks = (
            (0, "s", 9, COLD, "Least cost"),
            (-1, "D", 8, GOOD, "Least impact"),
            (chosen, "*", 16, PINCH, "Compromise"),
        )
        for index, marker, size, colour, name in marks:
            if index is not None:
                axes.plot(impacts[index], costs[index], marker, ms=size, color=colour, label=name)
        legend_below(axes)
    return figure


def plot_sweep(
    parameter: str,
    values: Iterable[float | str],
    costs: Iterable[float | None],
    bounds: Iterable[float | None] | None = None,
) -> "Figure":
    """Costs and lower bounds against a parameter.

    Args:
        parameter: Its name, for the axis.
        values: Its values, as numbers or as text.
        costs: The cost at each value. None means no network.
        bounds: The lower bound at each value, or None.
    """
    from pyomo_hen.report.canvas import chart, plain

    given, upper = list(values), _series(costs, "costs")
    lower = np.full(len(upper), np.nan) if bounds is None else _series(bounds, "bounds")
    if not given or not len(given) == len(upper) == len(lower):
        raise InputError("a sweep needs values, and one cost and one bound for each")
    numeric = all(isinstance(value, Real) for value in given)
    x = np.array(given if numeric else range(len(given)), dtype=float)
    order = np.argsort(x)
    x, upper, lower = x[order], upper[order], lower[order]
    with chart(shortened(parameter, 70), _COST) as (figure, axes):
        axes.plot(
            x, upper, "o", ls="-" if numeric else "", color=INK, label="Best network", zorder=3
        )
        if not np.isnan(lower).all():
            axes.plot(x, lower, "^", ls="--" if numeric else "", color=COLD, label="Lower bound")
            if numeric:
                axes.fill_between(x, lower, upper, color=COLD, alpha=0.08, lw=0)
        if len(none := x[np.isnan(upper)]):
            floor = axes.get_xaxis_transform()
            axes.plot(
                none, [0.03] * len(none), "x", color=PINCH, transform=floor, label="No network"
            )
        if len(x) <= 10 and (x % 1 == 0).all() and np.ptp(x) <= 12:
            axes.set_xticks(x)
        legend_below(axes)
    if not numeric:
        names = [shortened(str(value), 20) for value in given]
        axes.set_xticks(x, names, **plain("".join(names)))
    return figure
