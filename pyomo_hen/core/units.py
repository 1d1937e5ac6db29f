"""An exchanger, heater or cooler, and how it runs in each period."""

from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Protocol

from pyomo_hen.core.errors import InputError

Place = tuple[str, str, int]
"""A unit's hot side, cold side and stage."""


class DefaultName(str):
    """A name that a Network gave by position, and that the next Network may give anew."""


class Named(Protocol):
    """Any record of a unit."""

    @property
    def name(self) -> str: ...
    @property
    def hot(self) -> str: ...
    @property
    def cold(self) -> str: ...


class SideState(NamedTuple):
    inlet: float
    outlet: float
    fraction: float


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

    def side(self, hot: bool) -> SideState:
        """The `inlet`, `outlet` and `fraction` of the `hot` side, or else of the cold one."""
        if hot:
            return SideState(self.hot_in, self.hot_out, self.hot_fraction)
        return SideState(self.cold_in, self.cold_out, self.cold_fraction)


@dataclass(frozen=True, kw_only=True)
class Unit(Operation):
    """A countercurrent exchanger, heater or cooler. Its own fields are the nominal period's.

    Attributes:
        hot: The name of its hot stream or utility.
        cold: The name of its cold stream or utility.
        name: What the paths call it. If blank, a Network names it by position: E1, E2 and so on.
        stage: From 1 at the hot end, with 0 for an end heater and `stages + 1` for an end cooler.
            None where the network is given by paths.
        area: What is installed, in m2.
        duty: The heat that it moves, in kW.
        hot_in: The inlet temperature of its hot side.
        hot_out: The outlet temperature of its hot side, before any mixing.
        cold_in: The inlet temperature of its cold side.
        cold_out: The outlet temperature of its cold side, before any mixing.
        hot_fraction: Its share of the hot stream's whole flow.
        cold_fraction: Its share of the cold stream's whole flow.
        periods: The duty, temperatures and shares in each further period.
    """

    hot: str
    cold: str
    stage: int | None = None
    area: float
    periods: tuple[Operation, ...] = ()
    name: str = field(default="", compare=False)

    @property
    def place(self) -> Place:
        """(hot, cold, stage), for a unit that has a stage."""
        if self.stage is None:
            raise InputError(f"{self.label} has no stage, which is needed here; give it one")
        return self.hot, self.cold, self.stage

    @property
    def operations(self) -> tuple[Operation, ...]:
        """Every period, the nominal one first."""
        return (self, *self.periods)

    @property
    def runs(self) -> bool:
        """Whether it has a duty in any period."""
        return any(state.duty > 0 for state in self.operations)

    @property
    def label(self) -> str:
        """What messages call it."""
        if self.stage is None or (self.name and not isinstance(self.name, DefaultName)):
            return f"{self.name} ({self.hot}-{self.cold})".lstrip()
        return f"{self.hot}-{self.cold} in stage {self.stage}"
