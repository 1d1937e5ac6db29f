"""A point on a stream with segments. Its state is heat, since a phase change is flat."""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

from pyomo.core import quicksum, value
from pyomo.gdp import Disjunct, Disjunction

from pyomo_hen.blocks.components import VarBounds, choose_among, constrain, put
from pyomo_hen.blocks.quantities import POWER, Measures
from pyomo_hen.core.curves import Curve


class Point(NamedTuple):
    """`fills` has the kW of each segment that lie behind it: Vars, or numbers if it cannot move."""

    curve: Curve
    fills: list
    disjuncts: list

    @classmethod
    def at(cls, curve: Curve, heat: float) -> "Point":
        return cls(curve, fills_at(curve, heat), [])

    @classmethod
    def declare(cls, block: Any, curve: Curve, temperature: Any, measures: Measures) -> "Point":
        """Give a Block the Vars `fill`, and the Disjunction over the segment that they end in."""
        numbers = range(1, len(curve.pieces) + 1)
        block.fill = measures.var(POWER, numbers)
        fills = list(block.fill.values())
        change = quicksum(p.slope * fill for p, fill in zip(curve.pieces, fills, strict=True))
        constrain(block, "on_curve", {None: temperature == curve.pieces[0].temperature + change})
        if not curve.breakpoints:
            return cls(curve, fills, [])
        block.in_segment, whole = Disjunct(numbers), fills_at(curve, curve.breakpoints[-1])
        for k, disjunct in block.in_segment.items():
            constrain(disjunct, "behind", {m: fills[m - 1] >= whole[m - 1] for m in range(1, k)})
            constrain(disjunct, "ahead", {m: fills[m - 1] <= 0 for m in numbers[k:]})
        block.segment = Disjunction(expr=list(block.in_segment.values()))
        return cls(curve, fills, list(block.in_segment.values()))

    @property
    def heat(self) -> Any:
        return quicksum(self.fills)

    @property
    def moves(self) -> bool:
        return hasattr(self.fills[0], "is_fixed")

    @property
    def present_fills(self) -> list[float]:
        return [value(fill) for fill in self.fills]

    def limits(self, least: float, most: float) -> Iterator[VarBounds]:
        """Bounds for a heat from `least` to `most`."""
        ends = (fills_at(self.curve, heat) for heat in (least, most))
        return zip(self.fills if self.moves else (), *ends, strict=False)

    def move_to(self, heat: float) -> None:
        if self.moves:
            for fill, amount in zip(self.fills, fills_at(self.curve, heat), strict=True):
                put(fill, amount)
            choose_among(self.disjuncts, bisect_left(self.curve.breakpoints, heat))


def fills_at(curve: Curve, heat: float) -> list[float]:
    """The kW of each segment up to a heat. The last segment runs on."""
    ends = [0.0, *(min(end, heat) for end in curve.breakpoints), heat]
    return [high - low for low, high in pairwise(ends)]
