"""The units that limit a plant's heat recovery, whatever area it gets: Asante and Zhu (1996)."""

from dataclasses import replace
from typing import NamedTuple

from pyomo_hen.core.costs import Cost
from pyomo_hen.core.existing import Retrofit
from pyomo_hen.core.network import Network
from pyomo_hen.core.sizing import least_approaches
from pyomo_hen.engine.polish import polish
from pyomo_hen.engine.retrofit_task import RetrofitTask

_AT_LIMIT = 0.01  # K
_AREA_PRICE = 1e-6  # in kW: it keeps a unit off its limit where that costs no recovery


class NetworkPinch(NamedTuple):
    """The `network` that uses least utility with today's units in today's order."""

    network: Network
    limiting: list[str]


def network_pinch(today: Network) -> NetworkPinch | None:
    """In the nominal period. None if no area meets the targets."""
    problem = today.problem.scenarios[0]
    problem = problem.replace(
        streams=[replace(stream, h=1.0, segments=_bare(stream)) for stream in problem.streams],
        utilities=[replace(utility, h=1.0, price=1.0) for utility in problem.utilities],
        existing=[
            replace(unit, area=None, u=None, duty=now.duty, shells=None)
            for unit, now in zip(problem.existing, today.units, strict=True)
        ],
        matches=[replace(match, u=None, annualization=None) for match in problem.matches],
        retrofit=Retrofit(added_area=Cost(0.0, 0.0)),
        shells=None,
        shape="any",
        mixing="non-isothermal",
        max_units=None,
    )
    task = RetrofitTask(problem)
    assert task.origin is not None
    model = task.model._replace(area_cost=0 * task.model.area_cost + _AREA_PRICE)
    if (point := polish(model, task.origin, keep_start=False)) is None:
        return None
    network = task.network(point)
    limiting = [
        unit.name
        for unit, approach in zip(network.units, least_approaches(network), strict=True)
        if approach < problem.limits_of(unit).emat + _AT_LIMIT
        and problem.unit_kind(unit.hot, unit.cold) == "exchanger"
    ]
    return NetworkPinch(network, limiting)


def _bare(stream: object) -> tuple:
    return tuple(replace(segment, h=None) for segment in stream.segments)  # type: ignore[attr-defined]
