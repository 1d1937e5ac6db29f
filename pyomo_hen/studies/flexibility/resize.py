"""Enlarge a network until it can be operated throughout a box."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from pyomo_hen.core.means import required_area
from pyomo_hen.core.network import Network
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.units import Place
from pyomo_hen.studies.flexibility.point import operate, operate_nominally
from pyomo_hen.studies.flexibility.reduced_model import Plant
from pyomo_hen.studies.flexibility.search import IndexSearch

# Spare area, so that a design point is inside the range and not on its rounded boundary.
_SPARE = 1e-5
# More area makes a proof easier where none is found in time.
_FOR_A_PROOF = 0.03
_TOLERANCE = -1e-7
_MOST_STEPS = 200


class Resized(NamedTuple):
    """The points that called for more, and the proof for the network that came of it, if any."""

    points: list[np.ndarray]
    network: Network | None = None
    proof: IndexSearch | None = None


def resize(
    network: Network, scale: float, spares: Sequence[Place], remaining: Callable[[], float]
) -> Resized:
    """Add area, and units from `spares` where area is not enough, point by failing point."""
    points: list[np.ndarray] = []
    network = _enlarged(network, _SPARE)
    for step in range(_MOST_STEPS):
        kept = 0.6 * remaining()
        search = IndexSearch(network, True, lambda kept=kept: remaining() - kept)  # type: ignore[misc]
        search.run(scale, any_failure=True)
        if search.boundary is None:
            if search.lower >= scale:
                # A unit with no area never ran; an integer cut can leave one behind.
                units = tuple(unit for unit in network.units if unit.area > 0)
                return Resized(points, Network(network.problem, units), search)
            if remaining() <= 0.1:
                break
            network = _enlarged(network, _FOR_A_PROOF)
            continue
        points.append(search.region.nominal + search.boundary.scale * search.boundary.direction)
        # Failures off the vertices only creep, so the spare area grows with the steps.
        spare = _SPARE * 1.3 ** min(step, 26)
        larger = _serve(network, points[-1], spare)
        if larger is None and spares:
            larger = _extend(network, points[-1], spare, spares)
        if larger is None or remaining() <= 0:
            break
        network = larger
    return Resized(points)


def _extend(
    network: Network, point: np.ndarray, spare: float, spares: Sequence[Place]
) -> Network | None:
    """The network with as few of the spare end heaters and coolers as serve the point."""
    areas = {unit.place: unit.area for unit in network.units}
    streams = {stream.name for stream in network.problem.streams}

    def end(place: Place) -> tuple[frozenset[str], int]:
        *sides, stage = place
        return frozenset(sides) & streams, stage

    def trial(places: Sequence[Place]) -> Network | None:
        added = {place: network.problem.unit_limits(*place[:2]).min_area for place in places}
        return _serve(_rebuilt(network, areas | added), point, spare)

    taken = set(map(end, areas))
    free = [place for place in spares if end(place) not in taken]
    singles = [found for place in free if (found := trial([place]))]
    if singles:
        return min(singles, key=lambda found: found.tac)
    chosen = list({end(place): place for place in free}.values())
    best = trial(chosen)
    for place in list(chosen) if best else ():
        if found := trial([other for other in chosen if other != place]):
            best = found
            chosen.remove(place)
    return best


def _serve(network: Network, point: np.ndarray, spare: float) -> Network | None:
    """The network with the cheapest added area that lets it operate at the point."""
    plant, problem = Plant(network, areas=False), network.problem
    *_, forgiven = operate_nominally(plant, _TOLERANCE)
    enough = _TOLERANCE + forgiven
    trial, _ = operate(plant, point, enough)
    if trial is None:
        return None
    reduced, count = plant.reduced(trial.mode), len(trial.controls)
    offset, matrix = reduced.at(point)
    base = reduced.by_load @ plant.region.loads(point)
    sizings = [problem.sizing(unit.hot, unit.cold) for unit in network.units]
    installed = np.array([unit.area for unit in network.units])

    def signals(controls: np.ndarray) -> np.ndarray:
        return offset + matrix @ (base + reduced.by_control @ controls)

    def slacks(controls: np.ndarray) -> np.ndarray:
        return reduced.rows.values(signals(controls))

    def needs(controls: np.ndarray, least: float = 0.0) -> np.ndarray:
        """The areas needed, with no approach counted as under `least`, in its own scale."""
        units = zip(sizings, signals(controls), least * plant.kelvin_scale, strict=False)
        return np.array(
            [
                required_area(duty, s.u, max(a, floor), max(b, floor), problem.design.mean)
                for s, (a, b, duty), floor in units
            ]
        )

    def cost(controls: np.ndarray) -> float:
        areas = np.maximum(needs(controls), installed)
        return sum(sizing.cost(area) for sizing, area in zip(sizings, areas, strict=True))

    controls = trial.controls
    if count:
        small = 0.01 * plant.duty_scale / (plant.spread * [sizing.u for sizing in sizings])
        typical = np.maximum(np.maximum(needs(controls, 1.0), installed), small)
        prices = np.array([s.area * a**s.exponent for s, a in zip(sizings, typical, strict=True)])
        gradient = np.append(np.zeros(count), prices / (prices.sum() or 1.0))
        found = minimize(
            lambda x: gradient @ x,
            np.append(controls, np.ones(len(typical))),
            jac=lambda _: gradient,
            method="SLSQP",
            bounds=[(None, None)] * count + [(least, None) for least in installed / typical],
            constraints={
                "type": "ineq",
                "fun": lambda x: np.append(
                    slacks(x[:count]) - min(trial.slack, 0.0),
                    x[count:] - needs(x[:count], 1e-3) / typical,
                ),
            },
            options={"maxiter": 80, "ftol": 1e-9},
        ).x[:count]
        if slacks(found).min() >= enough + _TOLERANCE and cost(found) < cost(controls):
            controls = found
    if not math.isfinite(cost(controls)):
        return None
    areas = np.maximum(needs(controls) * (1 + spare), installed)
    return _rebuilt(network, {u.place: float(a) for u, a in zip(network.units, areas, strict=True)})


def with_standby(network: Network, place: Place) -> Network:
    """The network with one more unit, which has no area yet."""
    return _rebuilt(network, {unit.place: unit.area for unit in network.units} | {place: 0.0})


def _enlarged(network: Network, share: float) -> Network:
    return _rebuilt(network, {unit.place: unit.area * (1 + share) for unit in network.units})


def _rebuilt(network: Network, areas: dict[Place, float]) -> Network:
    """The network with these areas. Units that are new idle in every period."""
    problem = network.problem
    if len(areas) == len(network.units):
        return Network(problem, tuple(replace(u, area=areas[u.place]) for u in network.units))
    duties = dict.fromkeys(areas, (0.0,) * len(problem.scenarios))
    duties |= {u.place: tuple(state.duty for state in u.operations) for u in network.units}
    return Network.from_duties(problem, duties, _shares(network), areas)


def _shares(network: Network) -> dict[Place, list[tuple[float, float]]]:
    return {
        unit.place: [(state.hot_fraction, state.cold_fraction) for state in unit.operations]
        for unit in network.units
    }


def with_points(network: Network, design: Problem, points: Sequence[np.ndarray]) -> Network | None:
    """The network as one for `design`, whose last periods are these points."""
    plant = Plant(network, areas=True)
    duties = {unit.place: [state.duty for state in unit.operations] for unit in network.units}
    shares = _shares(network)
    for point in points:
        trial, _ = operate(plant, point, _TOLERANCE)
        if trial is None:
            return None
        branching, own = plant.reduced(trial.mode).branching, trial.mode.shares
        for k, unit in enumerate(network.units):
            duty = float(trial.duties[k])
            duties[unit.place].append(duty if duty > 1e-6 * plant.duty_scale[k] else 0.0)
            shares[unit.place].append((0.0, 0.0) if own is None else branching.fractions(k, own))
    return Network.from_duties(design, duties, shares)
