"""The composite curves and the grand composite curve."""

from typing import TYPE_CHECKING

import numpy as np

from pyomo_hen.core.pinch import Corners, has_one_shift, pinch_targets, shifted_composites
from pyomo_hen.core.problem import Problem
from pyomo_hen.report.style import COLD, DEGREES, GOOD, HOT, INK, PINCH, amount, degrees
from pyomo_hen.report.wording import pinch_words

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_composites(problem: Problem) -> "Figure":
    """The hot and cold composite curves of the nominal period, EMAT apart.

    Where streams have their own dT contributions, the shifted curves are drawn too, and touch.

    Args:
        problem: Only its streams and EMAT count, as for `pinch_targets`.
    """
    from pyomo_hen.report.canvas import chart

    targets, unit = pinch_targets(problem), DEGREES[problem.temperature_unit]
    hot, cold = targets.hot_composite, targets.cold_composite
    with chart("Heat flow, kW", f"Temperature, {unit}") as (figure, axes):
        for curve, colour, kind in ((hot, HOT, "Hot"), (cold, COLD, "Cold")):
            if curve:
                axes.plot(*np.transpose(curve), color=colour, lw=2, label=f"{kind} streams")
        is_plain = has_one_shift(problem)
        closest = (hot, cold) if is_plain else shifted_composites(problem, targets)
        for curve, colour, kind in zip(closest, (HOT, COLD), ("Hot", "Cold"), strict=True):
            if curve and not is_plain:
                axes.plot(*np.transpose(curve), "--", color=colour, lw=1, label=f"{kind}, shifted")
        for pinch in targets.pinches[:1]:
            levels = pinch if is_plain else (pinch.shifted, pinch.shifted)
            # Where a curve is flat at the pinch, the two come closest at the later start.
            heat = max(map(_heat_at, closest, levels))
            label = f"Pinch {pinch_words(pinch, problem)}"
            axes.plot([heat, heat], levels, "o-", color=PINCH, ms=4, label=label)
        given = hot[-1][0] if hot else 0.0
        recovered = cold[0][0] if cold else given, given
        spans = (
            (0.0, recovered[0], COLD, "Cooling"),
            (*recovered, GOOD, "Recovery"),
            (recovered[1], cold[-1][0] if cold else 0.0, HOT, "Heating"),
        )
        for start, end, colour, name in spans:
            if end - start > 1e-9 * abs(end):
                label = f"{name} {amount(end - start)} kW"
                alpha = 0.06 if colour == GOOD else 0.14
                axes.axvspan(start, end, color=colour, alpha=alpha, lw=0, label=label)
        axes.set_xlim(left=0)
        legend_below(axes)
    return figure


def _heat_at(curve: Corners, level: float) -> float:
    heats, levels = np.transpose(curve or [(0.0, level)])
    return float(np.interp(level - 1e-8, levels, heats))


def plot_grand_composite(problem: Problem) -> "Figure":
    """The grand composite curve of the nominal period, in shifted temperatures.

    Args:
        problem: Only its streams and EMAT count, as for `pinch_targets`.
    """
    from pyomo_hen.report.canvas import chart

    targets, unit = pinch_targets(problem), DEGREES[problem.temperature_unit]
    heats, levels = np.transpose(targets.grand_composite or [(0.0, problem.streams[0].supply)])
    with chart("Net heat flow, kW", f"Shifted temperature, {unit}") as (figure, axes):
        axes.plot(heats, levels, color=INK, lw=2, label="Process", clip_on=False)
        axes.fill_betweenx(levels, heats, color=INK, alpha=0.05, lw=0)
        for end, colour, name in ((-1, HOT, "Heating"), (0, COLD, "Cooling")):
            if heats[end] > 0:
                label = f"{name} {amount(heats[end])} kW"
                axes.plot([0, heats[end]], [levels[end]] * 2, color=colour, lw=3, label=label)
        if targets.pinches:
            shifted = [pinch.shifted for pinch in targets.pinches]
            label = f"Pinch {degrees(shifted[0])} {unit}"
            axes.plot([0] * len(shifted), shifted, "o", color=PINCH, label=label, clip_on=False)
        axes.set_xlim(left=0)
        legend_below(axes)
    return figure


def legend_below(axes: "Axes") -> None:
    """A legend where no curve can run through it."""
    if axes.get_legend_handles_labels()[0]:
        axes.figure.legend(loc="outside lower center", ncols=3)
