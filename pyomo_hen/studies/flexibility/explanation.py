"""What limits a network at its critical point, in a user's words."""

import time

import numpy as np

from pyomo_hen.studies.flexibility import reduced_model as kinds
from pyomo_hen.studies.flexibility.point import Boundary, Trial, operate, try_mode, try_shares
from pyomo_hen.studies.flexibility.reduced_model import Mode, Plant
from pyomo_hen.studies.flexibility.uncertainty_set import TARGET

_PAST = 1e-4
_NOTICED = 1e-6
_MOST_SECONDS = 5.0


def explain(plant: Plant, boundary: Boundary, enough: float) -> tuple[np.ndarray, list[str]]:
    """The boundary's direction without the moves that play no part, and what fails past it."""
    region, direction = plant.region, boundary.direction.copy()
    scale, began = boundary.scale + _PAST, time.perf_counter()

    def late() -> bool:
        return time.perf_counter() - began > _MOST_SECONDS

    mode = try_shares(plant, region.nominal + scale * direction, boundary.mode, enough).mode
    trial = try_mode(plant, region.nominal + scale * direction, mode)
    # A move may matter to the other modes alone.
    for at in map(tuple, np.argwhere(direction != 0)):
        without = direction.copy()
        without[at] = 0.0
        point = region.nominal + scale * without
        same = abs(try_mode(plant, point, mode).slack - trial.slack) < 1e-7
        if same and without.any() and not late():
            works, certain = operate(plant, point, enough, late=late)
            if works is None and (certain or not late()):
                direction = without
    return direction, _sentences(plant, region.nominal + boundary.scale * direction, mode, trial)


def _sentences(plant: Plant, point: np.ndarray, mode: Mode, trial: Trial) -> list[str]:
    region, reduced, rows = plant.region, plant.reduced(mode), trial.rows
    active = np.flatnonzero(trial.multipliers > _NOTICED)
    found = sorted({(int(rows.kind[m]), int(rows.group[m])) for m in active}, reverse=True)
    sentences = [_sentence(plant, point, kind, group) for kind, group in found]
    if not any(kind in (kinds.SHORT, kinds.PAST) for kind, _ in found):
        # Name the stream whose target, if it were let go, would help most.
        _, matrix = reduced.at(point)
        by_duty = trial.multipliers @ rows.gradients(matrix)
        gains = by_duty @ reduced.by_load * plant.load_scale
        short = gains.min() < -_NOTICED
        if short or gains.max() > _NOTICED:
            group = len(plant.units) + int(gains.argmin() if short else gains.argmax())
            sentences.insert(
                0, _sentence(plant, point, kinds.SHORT if short else kinds.PAST, group)
            )
    return sentences or [f"{region.streams[(plant.streams or [0])[0]].name} cannot be balanced."]


def _sentence(plant: Plant, point: np.ndarray, kind: int, group: int) -> str:
    region, problem = plant.region, plant.problem
    s = group - len(plant.units)
    if s < 0:
        unit = plant.units[group]
        hot, cold, stage = unit.hot, unit.cold, unit.stage
        name = f"The {problem.unit_kind(hot, cold)} "
        if stage is None:
            name += unit.label
        elif name.startswith("The exchanger") or 1 <= stage <= problem.stages:
            name += f"{hot}-{cold} in stage {stage}"
        else:
            name += f"{hot}-{cold}"
        if kind == kinds.DUTY:
            return f"{name} is down to no duty."
        if kind == kinds.AREA:
            return f"{name} needs more than its {unit.area:.4g} m2."
        end = "hot" if kind == kinds.HOT_END else "cold"
        emat = problem.unit_limits(hot, cold).emat
        return f"{name} is down to the least approach, {emat:g} K, at its {end} end."
    if s >= len(region.streams):
        utility = plant.utilities[s - len(region.streams)]
        most = kind == kinds.MOST_LOAD
        load = utility.load_range[most]
        return f"{utility.name} is at its {'greatest' if most else 'least'} load, {load:g} kW."
    stream, short = region.streams[s], kind == kinds.SHORT
    if stream.changes_phase:
        verb = "condense" if stream.is_hot else "evaporate"
        if short:
            return f"{stream.name} cannot {verb} fully."
        return f"{stream.name} has nothing left to {verb}."
    end = stream.target_range[stream.is_hot == short] + point[s, TARGET] - region.nominal[s, TARGET]
    target = f"{end:.5g} {problem.temperature_unit}"
    if short:
        return f"{stream.name} cannot reach {target}."
    return f"{stream.name} is {'cooled' if stream.is_hot else 'heated'} past {target}."
