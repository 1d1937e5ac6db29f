"""A unit's temperature-heat diagram, by zones."""

from collections.abc import Iterator
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np

from pyomo_hen.core.errors import InputError, choice
from pyomo_hen.core.network import Network, period_of
from pyomo_hen.core.result import Result
from pyomo_hen.core.sizing import Zone, distinct_zones, unit_zones
from pyomo_hen.core.units import Unit
from pyomo_hen.report.curves import legend_below
from pyomo_hen.report.grid import network_of
from pyomo_hen.report.style import COLD, DEGREES, HOT, PINCH, RULE, amount, degrees, shortened

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEAST_NUMBERED = 0.035  # of a unit's duty


def zoned_units(network: Network) -> Iterator[tuple[int, int, list[Zone]]]:
    """The period, number and zones of each unit that has more than one zone."""
    for period in range(len(network.problem.period_names)):
        for number, zones in enumerate(map(distinct_zones, unit_zones(network, period)), 1):
            if len(zones) > 1:
                yield period, number, zones


def _position(network: Network, unit: str | int | Unit) -> int:
    if not network.units:
        raise InputError("the network has no units, so there is none to draw")
    if isinstance(unit, str | Unit):
        name = unit if isinstance(unit, str) else unit.name
        return network.index[choice(name, "unit", network.index)]
    if (
        isinstance(unit, bool)
        or not isinstance(unit, Integral)
        or not 1 <= unit <= len(network.units)
    ):
        raise InputError(
            f"there is no unit {unit!r:.40}; give a unit's name, or 1 to {len(network.units)}"
        )
    return int(unit) - 1


def plot_unit(network: Network | Result, unit: str | int | Unit, period: int | str = 0) -> "Figure":
    """Both sides' temperatures along one unit, with its zones and its least approach.

    Args:
        network: A network, or a result that holds one.
        unit: A unit's name, its number in the unit table (from 1), or one of `network.units`.
        period: A period's name or position; 0 is the nominal one.
    """
    from pyomo_hen.report.canvas import chart, plain

    network = network_of(network)
    index, period = _position(network, unit), period_of(network, period)
    problem, unit = network.problem, network.units[index]
    when = f" in period {shortened(problem.period_names[period], 20)}" * bool(problem.periods)
    states = [zone.state for zone in distinct_zones(unit_zones(network, period)[index])]
    if not states:
        raise InputError(f"{unit.label} is idle{when}; choose a unit and a period with a duty")
    heats = np.cumsum([0.0, *(state.duty for state in states)])
    hot = np.array([states[0].hot_out, *(state.hot_in for state in states)])
    cold = np.array([states[0].cold_in, *(state.cold_out for state in states)])
    closest, scale = np.argmin(hot - cold), DEGREES[problem.temperature_unit]
    approach = hot[closest] - cold[closest]
    with chart("Heat from the cold end, kW", f"Temperature, {scale}") as (figure, axes):
        title = f"{shortened(unit.name, 20)}{when}: {amount(heats[-1])} kW"
        axes.set_title(title, loc="left", size=10, weight="bold", **plain(title))
        for levels, colour, kind, name in (
            (hot, HOT, "Hot", unit.hot),
            (cold, COLD, "Cold", unit.cold),
        ):
            label = f"{kind}: {shortened(name, 16)}"
            axes.plot(heats, levels, "o-", color=colour, lw=2, ms=3, label=label, clip_on=False)
        words = "Temperatures cross by" if round(approach, 1) < 0 else "Least approach"
        label, ends = f"{words} {degrees(abs(approach))} K", [cold[closest], hot[closest]]
        axes.plot([heats[closest]] * 2, ends, "o-", color=PINCH, ms=4, label=label, clip_on=False)
        if len(states) > 1:
            for left, right in zip(heats[::2], heats[1::2], strict=False):
                axes.axvspan(left, right, color=RULE, alpha=0.4, lw=0, zorder=0)
            wide = np.flatnonzero(np.diff(heats) > _LEAST_NUMBERED * heats[-1])
            top = axes.secondary_xaxis("top", xlabel="Zone")
            top.set_xticks((heats[wide] + heats[wide + 1]) / 2, [str(k + 1) for k in wide])
            top.tick_params(length=0)
        axes.set_xlim(0, heats[-1])
        legend_below(axes)
        for text in figure.legends[0].get_texts():
            text.update(plain(text.get_text()))
    return figure
