"""One unit's streams, and the Vars and rows that tie them to it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pyomo.core import Param, quicksum, value

from pyomo_hen.blocks.components import Key, by_period, constrain
from pyomo_hen.blocks.quantities import KELVIN, NUMBER, Measures
from pyomo_hen.core.errors import InputError
from pyomo_hen.solvers.heaters.curve import sample_curve
from pyomo_hen.solvers.heaters.fit import Fit, best_fit, fewest_segments
from pyomo_hen.solvers.heaters.units import Point, name_of, points_of, setting, state_variables

_NO_DUTY = 1e-6  # kW
_LEEWAY = 2.0  # the number of segments stays, so they fit other points less well
_FAR = 50.0  # K: more than a change of pressure explains


class Heater:
    """Each segment is a stream. Their heats are `scale` times what the curve gave them.

    Everything by period is a list, in the order of `keys`. Temperatures are in K.
    """

    def __init__(self, unit: Any, tolerance: float) -> None:
        self.unit, self.name, self.tolerance = unit, name_of(unit), tolerance
        by_time = points_of(unit)
        self.times, self.points = list(by_time), list(by_time.values())
        self.reacts = setting(unit, "reaction_package") is not None
        self.flat: tuple[bool, ...] = ()
        self.is_hot = self.is_sampled = self.has_phase_boundary = False
        self.error = 0.0  # of the segments, when they were taken
        self.most_error = 0.0  # that they may ever have
        self.needed = 0  # how many would do, when they were taken
        self._sampled: list[tuple[list, Any]] = [([], None)] * len(self.times)

    def declare(self, block: Any, keys: list[Key], measures: Measures) -> None:
        """Choose the segments at the present point, and put the ties into a Block.

        Their places are still to be set, by `take_segments`.
        """
        self.block, self.keys = block, keys
        self.is_hot = value(self.points[0].duty) < 0
        self._require_heat()
        fits = [fewest_segments(self._curve(n), self.tolerance) for n in range(len(keys))]
        self.flat = max((fit.flat for fit in fits), key=len)
        self.most_error = _LEEWAY * max(self.tolerance, *(fit.error for fit in fits))
        index, count = by_period(keys), len(self.flat)
        block.supply, block.target = (measures.var(KELVIN, *index) for _ in range(2))
        block.scale = measures.var(NUMBER, *index)
        ends, periods = range(count + 1), range(len(keys))
        block.weight = Param(periods, ends, range(3), mutable=True, initialize=0.0)
        block.rate = Param(periods, range(count), mutable=True, initialize=0.0)
        pairs = list(zip(keys, self.points, strict=True))
        constrain(block, "enters", {p: block.supply[p] == point.inlet for p, point in pairs})
        constrain(block, "leaves", {p: block.target[p] == point.outlet for p, point in pairs})
        sign = -1 if self.is_hot else 1
        rows = {
            p: block.scale[p] * quicksum(self._heats(n)) == sign * point.duty
            for n, (p, point) in enumerate(pairs)
        }
        constrain(block, "heat", rows)

    def _require_heat(self) -> None:
        for point in self.points:
            if (-1 if self.is_hot else 1) * (duty := value(point.duty)) < _NO_DUTY:
                raise InputError(
                    f"{self.unit.name} has a heat_duty of {duty:.3g} kW at the flowsheet's present "
                    "point; a stream must always be cooled or always be heated, so solve the "
                    "flowsheet at a point where it is, or leave the unit out"
                )

    def _curve(self, period: int) -> np.ndarray:
        """At the present values. A reactor gives or takes all its heat at its outlet."""
        point, (state, curve) = self.points[period], self._sampled[period]
        inlet, outlet, _ = now = [value(each) for each in point]
        now += [v.value for v in self.state(self.times[period])]
        if self.reacts or (outlet > inlet) == self.is_hot:
            return np.array([[0.0, self._level(point)], [1.0, self._level(point)]])
        if len(state) != len(now) or not np.allclose(state, now, rtol=1e-7, atol=1e-10):
            curve = sample_curve(self.unit, self.times[period], point, self.tolerance)
            self._sampled[period] = now, curve
        if curve is not None and np.ptp(curve[:, 1]) > 2 * abs(outlet - inlet) + _FAR:
            furthest = curve[np.abs(curve[:, 1] - outlet).argmax(), 1]
            raise InputError(
                f"at a part of its duty, the balances of {self.unit.name} give {furthest:.4g} K, "
                "far from both its inlet and its outlet; correct the state at its inlet"
            )
        self.is_sampled = curve is not None
        return np.array([[0.0, inlet], [1.0, outlet]]) if curve is None else curve

    def state(self, time: Any, word: str = "") -> list:
        """The state variables at both its ends that have the word in their names."""
        ends = (state_variables(self.unit, end, time) for end in ("inlet", "outlet"))
        return [v for end in ends for name, own in end.items() if word in name for v in own]

    @property
    def is_state_free(self) -> bool:
        return any(not v.fixed for time in self.times for v in self.state(time))

    @property
    def is_mixture_free(self) -> bool:
        """Its inlet has several components, and not all their shares or flows are fixed."""
        states = (state_variables(self.unit, "inlet", time).items() for time in self.times)
        mixtures = (own for state in states for name, own in state if "comp" in name)
        return any(len(own) > 1 and not all(v.fixed for v in own) for own in mixtures)

    def _is_at_inlet(self, point: Point) -> bool:
        """A falling pressure can cool a boiling stream: its inlet is then the harder to serve."""
        return not self.reacts and (value(point.outlet) > value(point.inlet)) == self.is_hot

    def _level(self, point: Point) -> float:
        return value(point.inlet if self._is_at_inlet(point) else point.outlet)

    def take_segments(self) -> bool:
        """Fit the segments to the curve at the present point. True if they moved."""
        self._require_heat()
        block, fits = self.block, [self._fit(n) for n in range(len(self.points))]
        self.error = max(fit.error for fit in fits)
        self.has_phase_boundary = any(fit.phase_boundaries for fit in fits)
        least = (fewest_segments(self._curve(n), self.tolerance) for n in range(len(fits)))
        self.needed = max(len(fit.flat) for fit in least)
        before = [each.value for each in (*block.weight.values(), *block.rate.values())]
        for n, point in enumerate(self.points):
            self._take(n, fits[n], point)
        self.move_to_present()
        after = [each.value for each in (*block.weight.values(), *block.rate.values())]
        return not np.allclose(before, after, rtol=1e-9, atol=1e-12)

    def _fit(self, period: int) -> Fit:
        fit, (inlet, outlet, _) = best_fit(self._curve(period), self.flat), self.points[period]
        if fit is None or fit.error > self.most_error:
            raise InputError(
                f"from {value(inlet):.1f} to {value(outlet):.1f} K, {self.unit.name} needs other "
                "segments than the NetworkBlock has for it, as when a phase appears; build the "
                "Block with the flowsheet at that point, or keep the flowsheet away from it"
            )
        return fit

    def _take(self, period: int, fit: Fit, point: Point) -> None:
        weights = fit.weights()
        if self.flat == (True,) and self._is_at_inlet(point):
            weights[1] = weights[0]
        for (k, column), weight in np.ndenumerate(weights):
            self.block.weight[period, k, column] = float(weight)
        changes = np.where(self.flat, 1.0, np.abs(np.diff(fit.temperatures)))
        for k, rate in enumerate(abs(value(point.duty)) * np.diff(fit.shares) / changes):
            self.block.rate[period, k] = float(rate)

    def move_to_present(self) -> None:
        """Give the ties' Vars the flowsheet's values."""
        block = self.block
        for n, (p, point) in enumerate(zip(self.keys, self.points, strict=True)):
            block.supply[p].set_value(value(point.inlet), skip_validation=True)
            block.target[p].set_value(value(point.outlet), skip_validation=True)
            heat = sum(map(value, self._heats(n))) or 1.0
            block.scale[p].set_value(abs(value(point.duty)) / heat, skip_validation=True)

    def _end(self, period: int, k: int) -> Any:
        block, p = self.block, self.keys[period]
        if k == 0 or (k == len(self.flat) and self.flat != (True,)):
            return block.target[p] if k else block.supply[p]
        a, b, c = (block.weight[period, k, column] for column in range(3))
        return a * block.supply[p] + b * block.target[p] + c * block.supply[p].get_units()

    def changes(self, period: int) -> dict[int, Any]:
        """How far each segment that is not flat moves, in its own direction."""
        sign, sloped = -1 if self.is_hot else 1, (k for k, f in enumerate(self.flat) if not f)
        return {k: sign * (self._end(period, k + 1) - self._end(period, k)) for k in sloped}

    def _heats(self, period: int) -> list:
        changes = self.changes(period)
        return [self.block.rate[period, k] * changes.get(k, 1.0) for k in range(len(self.flat))]

    @property
    def stream_names(self) -> list[str]:
        count = len(self.flat)
        return [self.name] if count == 1 else [f"{self.name}.{k + 1}" for k in range(count)]

    def stream_data(self, period: int) -> Iterator[dict[str, Any]]:
        """The fields of each segment's stream."""
        scale = self.block.scale[self.keys[period]]
        for k, flat in enumerate(self.flat):
            flow, end = self.block.rate[period, k] * scale, self._end(period, k + 1)
            if flat:
                yield {"supply": end, "duty": flow}
            else:
                yield {"supply": self._end(period, k), "target": end, "fcp": flow}

    def present_error(self) -> float:
        """The most K between the segments and the curve, at the present values."""
        errors = []
        for n in range(len(self.keys)):
            heats, (shares, levels) = np.array([value(h) for h in self._heats(n)]), self._curve(n).T
            ends = np.array([value(self._end(n, k)) for k in range(len(heats) + 1)])
            starts = np.where(self.flat, ends[1:], ends[:-1])
            cuts = np.append(0.0, np.cumsum(heats)) / (heats.sum() or 1.0)
            x, y = np.repeat(cuts, 2)[1:-1], np.column_stack([starts, ends[1:]]).ravel()
            errors.append(np.abs(np.interp(shares, x, y) - levels).max())
            errors.append(np.abs(np.interp(x, shares, levels) - y).max())
        return float(max(errors))
