"""The duties that a plant's units give in one period, from their areas or as measured.

A unit does all that it can, but leaves a stream the heat that the units ahead of it in rank need.
So an exchanger is bypassed only where it would overshoot a target, and utilities make up the rest.
"""

import math
from collections.abc import Container, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_hen.core.errors import InputError
from pyomo_hen.core.network import Network, draft_unit
from pyomo_hen.core.paths import Path, addresses, names_in, splits_in
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.shares import fitted_shares
from pyomo_hen.core.shells import SHELL_ROUNDING, ft, least_shells
from pyomo_hen.core.sizing import service, size, zones
from pyomo_hen.core.streams import Stream
from pyomo_hen.core.tolerances import RELATIVE_TOLERANCE, least_approach
from pyomo_hen.core.walk import Flows, UnitPass, follow, unit_passes

# A stream that falls short is taken to meet its target if its last unit needs only this share more
# area; or with a measured duty, only this share of the stream's heat.
LOOSE_AREA, LOOSE_DUTY = 0.05, 0.1
_SETTLED, _IDLE = 1e-11, 1e-9  # shares of a unit's most duty
_SWEEPS, _ROUNDS = 25, 12


class _Need(NamedTuple):
    area: float
    approach: float
    shells: float


def _shares(problem: Problem) -> list[tuple[float, float]]:
    found: dict[tuple[str, bool], float] = {}
    for stream in problem.streams:
        own = ((name, problem.installed[name]) for name in names_in(problem.paths[stream.name]))
        stated = {n: s for n, unit in own if (s := getattr(unit, f"{stream.kind}_fraction"))}
        shares = fitted_shares(problem.paths[stream.name], stated)
        found |= {(name, stream.is_hot): share for name, share in shares.items()}
    return [
        (found.get((u.name, True), 0.0), found.get((u.name, False), 0.0)) for u in problem.existing
    ]


class Simulation:
    """`duties` follows the order of the problem's `existing`. The problem has one period.

    The units that are `held` keep their number of shells, unless a measured duty needs more.
    """

    def __init__(self, problem: Problem, held: Container[str] = ()) -> None:
        self.problem, self._units, self._held = problem, problem.existing, held
        self.shares = _shares(problem)  # by unit, hot and cold; 0 where none is stated
        self.measured = {k: u.duty for k, u in enumerate(self._units) if isinstance(u.duty, float)}
        # With a U of 1, a unit's area is its U times area.
        self._bare = problem.replace(existing=[replace(unit, u=1.0) for unit in self._units])
        self._drafts = [
            draft_unit(problem, u.hot, u.cold, [1.0], [self.shares[k]], name=u.name)
            for k, u in enumerate(self._units)
        ]
        draft = Network(problem, tuple(self._drafts), problem.paths)
        self._flows = {stream.name: Flows(draft, stream, 0) for stream in problem.streams}
        self._streams = [
            [problem.stream(name) for name in (unit.hot, unit.cold) if name in self._flows]
            for unit in self._units
        ]
        self._scales = np.array([min(s.load_range[1] for s in own) for own in self._streams])
        self._ranked = {
            name: sorted((draft.index[unit] for unit in names_in(path)), key=self._rank)
            for name, path in draft.paths.items()
        }
        self._steps = {
            (name, draft.index[unit]): at[0]
            for name, path in draft.paths.items()
            for unit, at in addresses(path)
        }
        self._able = [0.0] * len(self._units)  # each one's duty, if it had its split to itself
        self._closest = 1.01 * least_approach(problem, 0.0)
        self.shells = [problem.installed_shells(unit.name) for unit in self._units]
        self.duties = [0.0] * len(self._units)
        self._stretched: set[int] = set()
        self._were_short: set[str] = set()
        self._take(0.01 * self._scales)
        self._solve()
        while crossing := [k for k in self.measured if self._would_cross(k)]:
            self.measured.pop(max(crossing, key=lambda k: self.measured[k] - self.duties[k]))
            self._solve()
        self._close_balances()

    def _would_cross(self, k: int) -> bool:
        is_cut = self.duties[k] < self.measured[k] * (1 - RELATIVE_TOLERANCE)
        passes = self._passes(k)
        has_flow = min(own.share for own in passes) > 0
        return (
            is_cut
            and has_flow
            and (
                self._need(self._bare, k, self.duties[k], passes).approach
                < 2 * self._closest + 1e-9
            )
        )

    def _rank(self, k: int) -> tuple:
        unit = self._units[k]
        serves, is_open = len(self._streams[k]) == 1, unit.area is None
        return (unit.duty is None and (serves or is_open)), serves, unit.duty is None, is_open

    def _take(self, duties: np.ndarray) -> None:
        for k, duty in enumerate(duties.tolist()):
            self._set(k, max(duty, 0.0))

    def _set(self, k: int, duty: float) -> None:
        self.duties[k] = duty
        for stream in self._streams[k]:  # a branch with no duty would get no flow, and stay idle
            self._flows[stream.name].duties[self._units[k].name] = max(
                duty, _IDLE * self._scales[k]
            )

    def _passes(self, k: int) -> list[UnitPass]:
        found = {
            stream.is_hot: own
            for stream in self._streams[k]
            for own in unit_passes(
                follow(self._flows[stream.name], self.problem.paths[stream.name])
            )
            if own.unit == k
        }
        return [found.get(hot, UnitPass(-1, 1.0, 0.0, 1.0)) for hot in (True, False)]

    def _need(self, problem: Problem, k: int, duty: float, passes: list[UnitPass]) -> _Need:
        ends = (p._replace(end=p.start + duty / p.share) if p.unit >= 0 else p for p in passes)
        own = zones(problem, self._drafts[k], duty, *ends)
        area, approach, _ = size(problem, self._drafts[k], own)
        if not (problem.shells and self._units[k].area and approach > 0):
            return _Need(area, approach, 0.0)
        _, *changes = service(problem, self._drafts[k], own)
        shells = least_shells(*changes, problem.shells.xp)  # type: ignore[call-arg]
        return _Need(area / ft(*changes, self.shells[k]), approach, shells)  # type: ignore[call-arg]

    def _beside(self, k: int, stream: Stream) -> list[int]:
        """The others of its rank in its split, with which it shares any bypass."""

        def place(j: int) -> tuple:
            return self._steps[stream.name, j], self._rank(j), j in self._stretched and j

        return [j for j in self._ranked[stream.name] if j != k and place(j) == place(k)]

    def _left(self, k: int, stream: Stream) -> float:
        """The heat that the units ahead in rank leave. Only a credit takes more than it must."""
        unit, ranked, beside = self._units[k], self._ranked[stream.name], self._beside(k, stream)
        other = self.problem.sides[unit.cold if stream.is_hot else unit.hot]
        takes_all = unit.duty is not None or (getattr(other, "price", -1.0) or 0.0) < 0
        takes_all &= not (k in self._stretched and stream.name in self._were_short)
        ahead = (self.duties[j] for j in ranked[: ranked.index(k)] if j not in beside)
        return stream.load_range[takes_all] - sum(ahead)

    def _most(self, k: int, passes: list[UnitPass]) -> float:
        unit, streams = self._units[k], self._streams[k]
        limits = [self._left(k, stream) for stream in streams]
        for stream in (stream for stream in streams if self.shares[k][not stream.is_hot]):
            own = passes[not stream.is_hot]  # its branch can run dry, or reach its limit
            limits.append(own.share * (stream.reach - own.start))
        if k in self.measured:
            limits.append(self.measured[k] + LOOSE_DUTY * self._scales[k] * (k in self._stretched))
        elif len(streams) == 1 and self._ranked[streams[0].name][-1] != k:  # another can take over
            name = unit.cold if streams[0].is_hot else unit.hot
            users = (j for j, other in enumerate(self._units) if name in (other.hot, other.cold))
            used = sum(self.duties[j] for j in users if j != k)
            limits.append(self.problem.sides[name].load_range[1] - used)
        return max(min(limits), 0.0)

    def _duty(self, k: int) -> float:
        duty = self._able[k] = self._duty_alone(k)
        for stream in self._streams[k]:
            if duty and (beside := self._beside(k, stream)):
                left = self._left(k, stream)
                share = self._able[k] / sum(self._able[j] for j in (k, *beside))
                duty = min(duty, max(left - sum(self.duties[j] for j in beside), share * left))
        return duty

    def _duty_alone(self, k: int) -> float:
        from scipy.optimize import brentq

        unit, passes, is_stretched = self._units[k], self._passes(k), k in self._stretched
        most = self._most(k, passes)
        if most <= _IDLE * self._scales[k] or min(own.share for own in passes) <= 0:
            return 0.0
        least, area, shells = self._closest, None, math.inf
        if k not in self.measured:
            if unit.area and self.problem.has_u(unit):
                area = unit.area * (1 + LOOSE_AREA * is_stretched)
            elif not is_stretched:
                least = max(least, self.problem.limits_of(unit).emat)
            shells = self.shells[k] if unit.name in self._held and self.shells[k] else shells

        def slack(duty: float) -> float:
            need = self._need(self.problem if area else self._bare, k, duty, passes)
            spare = area / need.area - 1 if area and need.area > 0 else math.inf
            return min(spare, need.approach - least, shells - need.shells)

        if slack(most) >= 0:
            return most
        return brentq(slack, 0.0, most, xtol=1e-14 * most, disp=False) if slack(0.0) > 0 else 0.0

    def _sweep(self, start: np.ndarray) -> np.ndarray:
        """How far each duty moves, as a share of its most, when each unit is rated in turn."""
        self._take(start * self._scales)
        for k in sorted(range(len(self._units)), key=self._rank):
            self._set(k, self._duty(k))
        return self._scaled() - start

    def _scaled(self) -> np.ndarray:
        return np.array(self.duties) / np.where(self._scales > 0, self._scales, 1.0)

    def _settle(self) -> None:
        """Sweeps are safe but slow where units are tight. Newton's steps then take over."""
        from scipy.optimize import root

        for _ in range(_ROUNDS):
            for _ in range(_SWEEPS):
                if (error := np.abs(self._sweep(self._scaled())).max(initial=0.0)) < _SETTLED:
                    return
            before = self._scaled()
            found = root(self._sweep, before, options={"xtol": 1e-13, "maxfev": 8 * len(before)})
            if not np.abs(self._sweep(found.x)).max() < error:
                self._take(before * self._scales)
        if error > RELATIVE_TOLERANCE / 10:
            raise InputError(
                "the duties that its areas give do not settle; give the units in its splits their "
                "'hot_fraction' or 'cold_fraction', or their measured 'duty'"
            )

    def _solve(self) -> None:
        """A unit has at least the shells that its temperatures need."""
        while True:
            self._settle()
            lacking = [
                k
                for k, shells in enumerate(self.shells)
                if shells and self.duties[k] > 0
                if self._present_need(self._bare, k).shells * (1 - SHELL_ROUNDING) > shells
            ]
            for k in lacking:
                self.shells[k] += 1 + self.shells[k] // 10
            if not lacking:
                return

    def _present_need(self, problem: Problem, k: int) -> _Need:
        if self.duties[k] == 0:
            return _Need(0.0, math.inf, 0.0)
        return self._need(problem, k, self.duties[k], self._passes(k))

    def _close_balances(self) -> None:
        """Stretch the last unit of each stream that falls short, where that is enough."""
        tried: set[int] = set()
        while last := self._last_units() - tried:
            tried |= last
            self._were_short |= {stream.name for stream in self.short_streams()}
            self._stretched |= last
            self._solve()
            while failed := self._stretched & self._last_units():
                self._stretched -= failed
                self._solve()

    def _last_units(self) -> set[int]:
        return {k for stream in self.short_streams() for k in self._ranked[stream.name][-1:]}

    def heat(self, stream: str) -> float:
        return sum(self.duties[k] for k in self._ranked[stream])

    def short_streams(self) -> Iterator[Stream]:
        for stream in self.problem.streams:
            if self.heat(stream.name) < stream.load * (1 - RELATIVE_TOLERANCE / 2):
                yield stream

    def is_held_by_shells(self, k: int) -> bool:
        need = self._present_need(self._bare, k).shells
        return self._units[k].name in self._held and need > self.shells[k] * (1 - 1e-4) > 0

    def actual_u(self, k: int) -> float:
        """The one U at which its whole area gives its duty."""
        return self._present_need(self._bare, k).area / (self._units[k].area or math.nan)

    def use_of_area(self, k: int) -> float:
        """The share of its area that its duty needs; NaN if it has no U."""
        try:
            return self._present_need(self.problem, k).area / (self._units[k].area or math.nan)
        except InputError:
            return math.nan

    def has_open_split(self, stream: str, path: Path) -> bool:
        """Whether the stream has a split with two branches whose flows are not stated."""
        stated = {name for name, share in self._flows[stream].fractions.items() if share}
        open_branches = (
            sum(bool(branch) and stated.isdisjoint(names_in(branch)) for branch in split)
            for split in splits_in(path)
        )
        return not self.problem.stream(stream).changes_phase and max(open_branches, default=0) > 1

    def reason(self, k: int) -> str:
        """Why a unit does not have its measured duty."""
        if k not in self.measured:
            return "as its temperatures would cross; check that duty, its place and its flows"
        spare = {s.name: s.load_range[1] - self.heat(s.name) for s in self._streams[k]}
        return f"so that the duties of {min(spare, key=spare.__getitem__)} add up to its heat"

    def shortfall_cause(self, stream: str) -> str:
        if not self._ranked[stream]:
            return ". It has no unit"
        k = self._ranked[stream][-1]
        unit, need = self._units[k], self._present_need(self._bare, k)
        if k in self.measured:
            return ". Check its flow, and its units' duties"
        is_spent = any(self._left(k, own) <= self.duties[k] for own in self._streams[k])
        if unit.area and not is_spent and self.duties[k] and need.approach > 2 * self._closest:
            return f". {unit.name} is too small"
        return f". {unit.name} can give it no more"
