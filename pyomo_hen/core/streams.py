"""Process streams and utilities."""

import math
from dataclasses import dataclass

from pyomo_hen.core.errors import InputError, choice, located, number, text
from pyomo_hen.core.records import store, store_numbers

KINDS = ("hot", "cold")


@dataclass(frozen=True)
class Stream:
    """A process stream to heat or cool.

    Give `fcp` (kW/K) or `duty` (kW). A stream with `supply == target` changes phase, and
    needs `duty` and `kind`. `target=(low, high)` leaves the outlet free in that range.
    Once made, `kind` is always set, and `duty` only for a phase change: see `load`.
    """

    name: str
    supply: float
    target: float | tuple[float, float]
    h: float | None = None
    fcp: float | None = None
    duty: float | None = None
    kind: str | None = None

    def __post_init__(self) -> None:
        with located(f"stream {self.name}"):
            text(self.name, "name")
            store(self, supply=number(self.supply, "supply"), target=_outlet(self.target))
            store_numbers(self, "h", "fcp", "duty", above=0)
            self._derive_kind()
            self._derive_flow()

    def _derive_kind(self) -> None:
        low, high = self.target_range
        if self.kind is not None:
            choice(self.kind, "kind", KINDS)
        if low < self.supply < high:
            raise InputError("'target' range holds the supply; keep it on one side")
        if self.changes_phase:
            if self.kind is None:
                raise InputError(
                    "'supply' equals 'target', a phase change, so it needs 'kind' "
                    "(hot or cold) and 'duty'"
                )
            return
        kind = "hot" if low < self.supply else "cold"
        if self.kind not in (None, kind):
            raise InputError(
                f"'kind' is {self.kind}, but 'supply' and 'target' make it {kind}; correct one"
            )
        store(self, kind=kind)

    def _derive_flow(self) -> None:
        if self.changes_phase:
            if self.duty is None or self.fcp is not None:
                raise InputError("a phase change needs 'duty' in kW, and no 'fcp'")
            return
        if self.duty is None:
            if self.fcp is None:
                raise InputError("'fcp' is missing; give 'fcp' in kW/K or 'duty' in kW")
            return
        if isinstance(self.target, tuple):
            raise InputError("a 'target' range leaves the duty open; give 'fcp', not 'duty'")
        fcp = self.duty / abs(self.supply - self.target)
        if self.fcp is not None and not math.isclose(fcp, self.fcp, rel_tol=1e-6):
            raise InputError(f"'duty' means an fcp of {fcp:g}, but 'fcp' is {self.fcp:g}; keep one")
        store(self, fcp=self.fcp or fcp, duty=None)

    @property
    def is_hot(self) -> bool:
        return self.kind == "hot"

    @property
    def target_range(self) -> tuple[float, float]:
        """The lowest and highest outlet temperature."""
        return self.target if isinstance(self.target, tuple) else (self.target, self.target)

    @property
    def changes_phase(self) -> bool:
        return self.target_range == (self.supply, self.supply)

    @property
    def slope(self) -> float:
        """Kelvin of change per kW: 1 / FCp, and 0 for a phase change."""
        return 1 / self.fcp if self.fcp else 0.0

    @property
    def load_range(self) -> tuple[float, float]:
        """The least and most heat, in kW, that the stream exchanges."""
        if self.duty is not None:
            return self.duty, self.duty
        least, most = sorted(abs(self.supply - t) * (self.fcp or 0) for t in self.target_range)
        return least, most

    @property
    def load(self) -> float:
        """The heat, in kW, that the stream must exchange."""
        return self.load_range[0]

    def after(self, heat: float, start: float | None = None) -> float:
        """The temperature after exchanging `heat` kW, from `start` or else the supply."""
        change = heat * self.slope
        return (self.supply if start is None else start) + (-change if self.is_hot else change)


def _outlet(target: object) -> float | tuple[float, float]:
    if not isinstance(target, list | tuple):
        return number(target, "target")
    ends = [number(end, "target") for end in target]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(f"a 'target' range is [low, high], not {ends}")
    return ends[0] if ends[0] == ends[1] else (ends[0], ends[1])


@dataclass(frozen=True)
class Utility:
    """A source or sink of heat, with a `price` per kW-year and an `impact` per kJ.

    Every unit takes it from `supply` to `target`. The load limits hold in each period.
    """

    name: str
    kind: str
    supply: float
    target: float
    h: float | None = None
    price: float | None = None
    impact: float | None = None
    min_load: float | None = None
    max_load: float | None = None

    def __post_init__(self) -> None:
        with located(f"utility {self.name}"):
            text(self.name, "name")
            choice(self.kind, "kind", KINDS)
            store(self, supply=number(self.supply, "supply"), target=number(self.target, "target"))
            store_numbers(self, "h", above=0)
            store_numbers(self, "price", "impact", "min_load", "max_load", least=0)
            if self.supply != self.target and (self.supply > self.target) != self.is_hot:
                raise InputError(
                    f"a {self.kind} utility cannot go from 'supply' {self.supply:g} to "
                    f"'target' {self.target:g}; swap them or change 'kind'"
                )
            if self.load_range[0] > self.load_range[1]:
                raise InputError("'min_load' is above 'max_load'; correct one")

    @property
    def is_hot(self) -> bool:
        return self.kind == "hot"

    @property
    def load_range(self) -> tuple[float, float]:
        """The least and most total load, in kW."""
        return self.min_load or 0.0, math.inf if self.max_load is None else self.max_load
