"""The task of a retrofit. A pair's first candidates are variants of existing units."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import product

import numpy as np

from pyomo_hen.core.errors import InputError
from pyomo_hen.core.idle import with_idle_units
from pyomo_hen.core.network import Network
from pyomo_hen.core.paths import addresses, are_parallel, splits_in
from pyomo_hen.core.problem import MAX_STAGES, Problem
from pyomo_hen.core.rating import rating
from pyomo_hen.core.superstructure import MAX_CANDIDATES, Superstructure
from pyomo_hen.core.tolerances import RELATIVE_TOLERANCE, least_approach
from pyomo_hen.core.variants import (
    Variant,
    annual_law,
    area_range,
    as_new_design,
    new_unit_names,
    prices_of,
    variants_on,
)
from pyomo_hen.engine.model import BY_POWER, VARIANT, Existing, Model, Point
from pyomo_hen.engine.path_task import PathTask, units_a_pair
from pyomo_hen.engine.task import ModelRow

_NEW_A_PAIR = 4
# Past so many candidates in all periods, the search leaves out the variants with most changes.
_ROOMY_SLOTS = 20_000


class RetrofitTask(PathTask):
    """Its problem must be as `rating` leaves it. `origin` is the plant today."""

    def __init__(self, problem: Problem, starts: Iterable[Network] = ()) -> None:
        self.problem = self._plant = problem
        self.prices = prices = prices_of(problem)
        design = as_new_design(problem)
        has_splits = any(True for path in problem.paths.values() for _ in splits_in(path))
        if prices.split is None and not has_splits:
            design = design.replace(mixing="no-splits")
        design.require_costs()
        self._listed, copies = _listed_variants(problem, design, starts)
        super().__init__(design, copies=copies)
        self.problem = problem
        self.origin = self.point(rating(problem).network) if problem.existing else None

    def _amend(self, arrays: dict[str, np.ndarray]) -> None:
        problem, part, size = self._plant, self.parts[0], len(arrays["u"])
        floor = least_approach(problem)
        for pair in {(unit.hot, unit.cold) for unit in problem.existing}:
            for place in self.superstructure.places_of(pair[0]):
                if place[1] == pair[1]:  # only the unit that is tight may stay so
                    arrays["approach"][self.number(place)] = max(
                        problem.unit_limits(*pair).emat, floor
                    )
        if self.prices.new_unit is None:
            arrays["area_min"][:], arrays["area_max"][:] = 2.0, 1.0  # no unit fits between these
        self.variants: dict[int, Variant] = {
            part.number((*pair, copy)): variant
            for pair, own in self._listed.items()
            for copy, variant in enumerate(own, 1)
        }
        self._changes = np.ones(size)
        for k, variant in self.variants.items():
            u, arrays["fixed"][k], arrays["area_cost"][k], exponent = annual_law(problem, variant)
            if u > 0:
                arrays["u"][k], arrays["films"][k] = u, 0.0
            arrays["exponent"][k], arrays["area_min"][k] = exponent, 0.0
            arrays["installed"][k], arrays["area_max"][k] = area_range(problem, variant)
            arrays["installed_shells"][k] = problem.installed_shells(variant.name)
            arrays["approach"][k] = max(problem.limits_of(variant).emat, floor)
            self._changes[k] = variant.changes
        self._rows += self._limits(arrays)

    def _limits(self, arrays: dict[str, np.ndarray]) -> Iterator[ModelRow]:
        """The row on the number of changes is there even with no limit, and is the last."""
        prices, first = self.prices, math.prod(self._shape)

        def row(weights: np.ndarray, most: float | None, **others: object) -> ModelRow:
            columns, high = np.flatnonzero(weights), math.inf if most is None else most
            return ModelRow(first + columns, weights[columns], -math.inf, high, **others)  # type: ignore[arg-type]

        is_new = np.ones(len(self._changes))
        is_new[list(self.variants)] = 0.0
        if prices.max_new_units is not None:
            yield row(is_new, prices.max_new_units)
        if prices.split is None:
            yield row(0 * is_new, 0, splits=1.0)
        if prices.max_capital is not None:
            sizes = np.zeros((2, len(is_new)))
            sizes[BY_POWER] = arrays["area_cost"]
            most, each = (prices.annualization * c for c in (prices.max_capital, prices.split or 0))
            yield row(arrays["fixed"], most, tolerance=RELATIVE_TOLERANCE, sizes=sizes, splits=each)
        yield row(self._changes, prices.max_changes, splits=1.0)

    def _existing(self, splits: np.ndarray) -> Existing:
        problem = self._plant
        entries = [(s, *entry) for s, path in problem.paths.items() for entry in addresses(path)]
        number = {entry[:2]: n for n, entry in enumerate(entries)}
        parallel = np.zeros((len(entries), len(entries)), bool)
        for stream, path in problem.paths.items():
            for (one, a), (two, b) in product(addresses(path), repeat=2):
                parallel[number[stream, one], number[stream, two]] = are_parallel(a, b)
        table, owners = np.zeros(len(self._changes), VARIANT), list(problem.installed)
        table["owner"] = table["hot_entry"] = table["cold_entry"] = -1
        table["changes"] = self._changes
        for k, own in self.variants.items():
            places = (number.get((side, own.name), -1) for side in (own.hot, own.cold))
            table[k] = owners.index(own.name), *places, own.moved, own.changes
        return Existing(
            table, parallel, splits, self.prices.annualization * (self.prices.split or 0)
        )

    def _groups(self, model: Model) -> np.ndarray:
        """An existing unit is in one place at most."""
        return np.stack([model.existing.variants["owner"], np.full(len(model.u), -1)], axis=1)

    def with_changes(self, most: int) -> Model:
        """The model for plans with at most so many changes."""
        high = np.append(self.model.row_high[:-1], most)
        return self.model._replace(row_high=high, z_max=self.model.z_max & (self._changes <= most))

    def numbers(self, network: Network) -> dict[str, int]:
        known = {variant: k for k, variant in self.variants.items()}
        kinds = Counter((change.unit, change.kind) for change in network.changes)
        found, used = {}, Counter[tuple[str, str]]()
        for unit in (unit for unit in network.units if unit.runs):
            pair = unit.hot, unit.cold
            if unit.name in self.problem.installed:
                repipes, *flags = (
                    kinds[unit.name, k] for k in ("repipe", "resequence", "added_area")
                )
                if (variant := Variant(unit.name, *pair, repipes, *map(bool, flags))) in known:
                    found[unit.name] = known[variant]
            elif pair in self._listed:
                used[pair] += 1
                if (copy := len(self._listed[pair]) + used[pair]) <= self.superstructure.stages:
                    found[unit.name] = self.number((*pair, copy))
        return found

    def _names(self, units: list[int]) -> dict[int, str]:
        free = new_unit_names(self.problem)
        return {k: self.variants[k].name if k in self.variants else next(free) for k in units}

    def networks(self, point: Point) -> list[Network]:
        running = point._replace(z=point.z & point.q.any(axis=0))
        return [with_idle_units(super().networks(running)[0])]


def _listed_variants(
    problem: Problem, design: Problem, starts: Iterable[Network]
) -> tuple[dict[tuple[str, str], list[Variant]], int]:
    """Each pair's variants, those in place first; and how many candidates a pair gets."""
    one_stage = design.replace(shape="stages", stages=1, utilities_at="any-stage")
    pairs = [unit.place[:2] for unit in Superstructure(one_stage).inner]
    slots = max(len(design.hot_streams) * len(design.cold_streams), 1) * len(design.scenarios)
    new = units_a_pair(design, starts, _NEW_A_PAIR if problem.existing else None)
    new *= prices_of(problem).new_unit is not None
    listed = {
        pair: sorted(variants_on(problem, *pair), key=lambda own: (own.repipes, own.moved))
        for pair in pairs
    }
    most = min(MAX_STAGES, MAX_CANDIDATES // slots)
    needed = max(
        (sum(not v.repipes and not v.moved for v in own) for own in listed.values()), default=0
    )
    if needed > most:
        raise InputError(
            f"one match has over {most // 2} existing units, which is too many for a problem of "
            "this size; enter those in series as one"
        )
    room = min(max(most - new, needed), max(_ROOMY_SLOTS // slots, 2 * needed, 8))
    for own in listed.values():
        del own[room:]
    return listed, min(max(max(map(len, listed.values()), default=0) + new, 1), most)
