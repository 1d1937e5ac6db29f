"""An exchanger, heater or cooler, and how it runs in each period."""

from dataclasses import dataclass
from typing import ClassVar

from pyomo_hen.core.superstructure import Place


@dataclass(frozen=True, kw_only=True)
class Operation:
    """A unit in one period: its duty, and its own branch's temperatures and share of flow."""

    FIELDS: ClassVar = (
        "duty",
        "hot_in",
        "hot_out",
        "cold_in",
        "cold_out",
        "hot_fraction",
        "cold_fraction",
    )

    duty: float
    hot_in: float
    hot_out: float
    cold_in: float
    cold_out: float
    hot_fraction: float = 1.0
    cold_fraction: float = 1.0

    @property
    def approaches(self) -> tuple[float, float]:
        """The temperature differences at the hot end and at the cold end."""
        return self.hot_in - self.cold_out, self.hot_out - self.cold_in


@dataclass(frozen=True, kw_only=True)
class Unit(Operation):
    """A countercurrent unit. Its own fields are the nominal period's; `periods` has the rest."""

    hot: str
    cold: str
    stage: int
    area: float
    periods: tuple[Operation, ...] = ()

    @property
    def place(self) -> Place:
        return self.hot, self.cold, self.stage

    @property
    def operations(self) -> tuple[Operation, ...]:
        """Every period, the nominal one first."""
        return (self, *self.periods)

    @property
    def label(self) -> str:
        return f"{self.hot}-{self.cold} in stage {self.stage}"
