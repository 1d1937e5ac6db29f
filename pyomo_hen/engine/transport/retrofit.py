"""A retrofit in the transport bound: each variant of an existing unit is a pair of its own."""

import math
from collections.abc import Generator, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pyomo_hen.core.costs import Sizing
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.tolerances import KELVIN_ROUNDING, KELVIN_TOLERANCE, eased_areas, eased_range
from pyomo_hen.core.variants import Variant, annual_law, area_range, prices_of, variants_on
from pyomo_hen.engine.model import BY_POWER
from pyomo_hen.engine.transport.limits import PairLimit
from pyomo_hen.engine.transport.pairs import (
    AREA,
    CONDUCTANCE,
    EXPONENT,
    FILMS,
    GAP,
    INSTALLED,
    LEAST_COST,
    ROOM,
    Pairs,
    ordered_sides,
)
from pyomo_hen.engine.transport.plant import Plant

# A concave law is replaced by its chords between these shares of the area that is installed.
_BREAKS = (0.0, 0.03, 0.12, 0.4, 1.2, 3.5, 12.0), (0.0, 0.25, 3.0)  # on its own streams, and not
_MOST_REPIPED = 1500  # variants; past that, a pair has one for all
NEW, ANY = -1, -2  # in place of an existing unit's number


class _Piece(NamedTuple):
    """A unit that needs x m2, `most` at most, costs `fixed + slope * max(x - free, 0)` or more."""

    fixed: float
    slope: float
    free: float
    most: float


class RetrofitPlant(Plant):
    """One `period` of `as_new_design`, with the `plant`'s units. Order and splits are left free."""

    def __init__(self, period: Problem, plant: Problem) -> None:
        super().__init__(period)
        self._plant, self._prices = plant, prices_of(plant)
        self._labels = np.zeros((0, 3), np.int64)  # each pair's owner, changes and repipes

    def set_up(self, any_shape: bool) -> Generator[float, None, Pairs]:
        pairs = yield from super().set_up(any_shape)
        self.limits += self._plant_limits(pairs)
        return pairs

    def _costed(self, pairs: Pairs, numbers: np.ndarray) -> Pairs:
        plant, prices = self._plant, self._prices
        names = [side.name for sides in ordered_sides(self.problems[0]) for side in sides]
        owners = {name: number for number, name in enumerate(plant.installed)}
        sides = [(names[hot], names[cold]) for hot, cold in pairs.sides.tolist()]
        # A move can only add to a unit's cost here.
        variants = [[v for v in variants_on(plant, *pair) if not v.moved] for pair in sides]
        pools = sum(v.repipes > 0 for own in variants for v in own) > _MOST_REPIPED
        rows, labels = [], []
        for k, (pair, own) in enumerate(zip(sides, variants, strict=True)):
            base = Pairs(*(array[k : k + 1] for array in pairs))
            if prices.new_unit is not None:
                rows.append(_with_approach(base, plant.unit_limits(*pair).emat))
                labels.append((NEW, 1, 0))
            for variant in (v for v in own if not (pools and v.repipes)):
                found = list(self._variant_pairs(base, variant))
                rows += found
                labels += [(owners[variant.name], variant.changes, variant.repipes)] * len(found)
            if pools and (repiped := [v for v in own if v.repipes]):
                largest = max(repiped, key=lambda v: plant.limits_of(v).min_area)
                for enlarged in {variant.enlarged for variant in repiped} | {False}:
                    variant = largest._replace(repipes=1, enlarged=enlarged)
                    found = list(self._variant_pairs(base, variant, unlimited=True))
                    rows += found
                    labels += [(ANY, variant.changes, 1)] * len(found)
        self._labels = np.array(labels, np.int64).reshape(-1, 3)
        nothing = Pairs(*(array[:0] for array in pairs))
        return Pairs(*map(np.concatenate, zip(nothing, *rows, strict=True)))

    def _variant_pairs(
        self, base: Pairs, variant: Variant, unlimited: bool = False
    ) -> Iterator[Pairs]:
        plant = self._plant
        law, (installed, most) = annual_law(plant, variant), area_range(plant, variant)
        base = _with_approach(base, plant.limits_of(variant).emat)
        u = law.u if law.u > 0 else 1 / base.sizes[0, 0, 0]
        most = math.inf if unlimited and variant.enlarged else most
        # No mean is under the least approach.
        least_mean = base.table[0, GAP] - base.table[0, ROOM]
        if least_mean > 0 and not base.table[0, FILMS]:
            most = min(most, max(base.most[0] / (u * least_mean), installed))
        for piece in _pieces(law, installed, most, _BREAKS[variant.repipes > 0]):
            table = base.table.copy()
            free, largest = (eased_areas(0.0, area)[1] for area in (piece.free, piece.most))
            table[0, [AREA, EXPONENT, LEAST_COST]] = piece.slope / u, 1.0, 0.0
            table[0, [INSTALLED, CONDUCTANCE]] = u * free, u * largest
            table[0, FILMS] *= not law.u > 0
            sizes = np.array([[[1 / u, 1 / u], [0.0, 0.0]]])
            yield base._replace(table=table, fixed=np.array([piece.fixed]), sizes=sizes)

    def _plant_limits(self, pairs: Pairs) -> Iterator[PairLimit]:
        prices, (owners, changes, _) = self._prices, self._labels.T
        every = np.arange(len(owners))
        if prices.max_changes is not None:
            yield PairLimit(every, 0.0, -1.0 * changes, -prices.max_changes)
        if prices.max_new_units is not None:
            yield PairLimit(every[owners == NEW], 0.0, -1.0, -prices.max_new_units)
        if prices.max_capital is not None:
            areas = np.zeros((len(every), 2))
            areas[:, BY_POWER] = pairs.table[:, AREA] / pairs.sizes[:, 0, BY_POWER]
            most = eased_range(0.0, prices.annualization * prices.max_capital, 4.0)[1]
            yield PairLimit(every, 0.0, -pairs.fixed, -most, areas=areas)
        for owner in np.unique(owners[owners >= 0]):
            yield PairLimit(every[owners == owner], 0.0, -1.0, -1.0)
        if (owners == ANY).any():
            yield PairLimit(every[owners != NEW], 0.0, -1.0, -len(self._plant.existing))

    def counted_sets(self, pairs: Pairs) -> list[np.ndarray]:
        """A unit that stays as it is costs nothing, so only changes are worth counting."""
        owners, changes, repipes = self._labels.T
        if not self._plant.existing:
            return super().counted_sets(pairs)
        masks = [changes > 0, owners == NEW, repipes > 0]
        for owner in np.unique(owners[owners >= 0]):
            masks += [(owners == owner) & kind for kind in (changes > repipes, repipes > 0)]
        sets = [np.flatnonzero(mask) for mask in masks if mask.sum() > 1]
        return [*sets, *np.flatnonzero(changes)[:, None]]


def _with_approach(pair: Pairs, emat: float) -> Pairs:
    """The pair has its match's least approach. One unit's may be higher."""
    table = pair.table.copy()
    room = table[0, GAP] - emat + KELVIN_TOLERANCE + KELVIN_ROUNDING
    table[0, ROOM] = min(table[0, ROOM], max(room, 0.0))
    return pair._replace(table=table)


def _pieces(law: Sizing, installed: float, most: float, breaks: tuple) -> Iterator[_Piece]:
    """Every area that a variant may have is on a piece, at no more than its cost."""
    if not (law.area and law.is_concave):
        yield _Piece(law.fixed, law.area, installed * bool(law.area), most)
        return
    added = [share * installed for share in breaks if installed * (1 + share) < most] or [0.0]
    for low, high in pairwise([*added, most - installed]):
        slope = (law.cost(high) - law.cost(low)) / (high - low) if low < high < math.inf else 0.0
        yield _Piece(law.cost(low), slope, installed + low, installed + high)
