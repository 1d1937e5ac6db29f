"""What the engine solves, as arrays for compiled code."""

from typing import NamedTuple

import numpy as np

from pyomo_hen.core.means import MEANS
from pyomo_hen.core.problem import MIXINGS

LMTD, CHEN, PATERSON, ARITHMETIC = range(len(MEANS))
NO_SPLITS, ISOTHERMAL, NON_ISOTHERMAL = range(len(MIXINGS))
SUPPLY, LEAST_LOAD, MOST_LOAD = range(3)
BY_AREA, BY_POWER = range(2)  # a weight on a unit's area, or on `area**exponent`
UNIT, SIDE, JOIN = range(3)  # the columns of a point's layout

# Column `result` is `a * b`, `a ** power`, or that function of `a`.
PRODUCT, POWER, EXP, LOG, ABS = range(5)
# Which arguments a tree must split, to make the relation hold as far as that matters.
EITHER, FIRST, NEITHER = range(3)
RELATION = np.dtype(
    [*((name, "i8") for name in ("kind", "result", "a", "b")), ("power", "f8"), ("split", "i8")]
)


def record(integers: str, floats: str) -> np.dtype:
    """The type of a table's rows, from the names of its fields."""
    fields = [(name, "i8") for name in integers.split()]
    return np.dtype(fields + [(name, "f8") for name in floats.split()])


class Free(NamedTuple):
    """A user's Y variables `y`, and the K streams in a period whose data follow from them.

    A stream's `data` are linear in `[y, 1]`. Its loads there are at its largest FCp, and shrink
    in proportion where the FCp is a variable too.
    """

    low: np.ndarray  # [Y], finite like `high`
    high: np.ndarray  # [Y]
    cost: np.ndarray  # [Y]
    whole: np.ndarray  # [Y], bool
    streams: np.ndarray  # [K], period * N + stream
    data: np.ndarray  # [K, SUPPLY to MOST_LOAD, Y + 1]
    flow: np.ndarray  # [K], the variable that is its FCp, or -1
    relations: np.ndarray  # of RELATION


# In a retrofit: the existing unit that a candidate is, or -1; its entries in today's paths, or -1;
# whether it may leave its order; and its number of changes.
VARIANT = record("owner hot_entry cold_entry moved changes", "")


class Existing(NamedTuple):
    """A retrofit's plant, whose E entries are as in a layout. A new design has no `variants`."""

    variants: np.ndarray  # [U], of VARIANT
    parallel: np.ndarray  # [E, E], whether two entries are on different branches of a split
    split_weights: np.ndarray  # for each row, what a new split adds to it
    split_cost: float


class Model(NamedTuple):
    """P periods, N process streams and U candidate units, of one network or several.

    A unit's `hot` or `cold` is -1 where that side is a utility. The objective is
    `offset + price . q + sum(z * (fixed + area_cost * area**exponent)) + free.cost . y`,
    where `area` is what a unit needs beyond its `installed` one; and a retrofit's new splits.
    Rows are sparse, over the vector `[q.ravel(), z, y]`. A stream with free data has its widest
    here: the furthest supply, the largest FCp, and loads that hold for every `y`. A stream with
    segments has its chord's `slope`, and its `curves` say how it differs: see `chords.py`.
    """

    stages: int
    emat: float  # the least of `approach`
    is_hot: np.ndarray  # [N]
    supply: np.ndarray  # [P, N], measured from the coldest supply
    slope: np.ndarray  # [P, N], 1 / FCp, or 0 for a phase change
    load_min: np.ndarray  # [P, N]
    load_max: np.ndarray  # [P, N]
    curves: np.ndarray  # [P, N + 1, pieces]
    limit: np.ndarray  # [P, N + 1], the furthest temperature of a branch, on the chord
    hot: np.ndarray  # [U]
    cold: np.ndarray  # [U]
    stage: np.ndarray  # [U]
    mean: np.ndarray  # [U]
    mixing: np.ndarray  # [U]
    utility: np.ndarray  # [U], its number, or -1 for a process exchanger
    utility_in: np.ndarray  # [U]
    utility_out: np.ndarray  # [U]
    u: np.ndarray  # [U], the highest of any zone
    films: np.ndarray  # [U], its `film_weight`
    zoned: np.ndarray  # [U], whether a side has segments, or its branch has a limit
    fixed: np.ndarray  # [U]
    area_cost: np.ndarray  # [U]
    exponent: np.ndarray  # [U]
    price: np.ndarray  # [P, U]
    offset: float
    approach: np.ndarray  # [P, U, 2], the least at the hot end and at the cold end
    inner_approach: np.ndarray  # [U], the least between two zones
    area_min: np.ndarray  # [U], to which a smaller unit is built
    area_max: np.ndarray  # [U]
    installed: np.ndarray  # [U], m2 that cost nothing
    installed_shells: np.ndarray  # [U]
    q_min: np.ndarray  # [P, U]
    q_max: np.ndarray  # [P, U]
    z_min: np.ndarray  # [U]
    z_max: np.ndarray  # [U]
    group: np.ndarray  # [U, 2], up to two groups in which one unit may exist, or -1
    row_start: np.ndarray
    row_index: np.ndarray
    row_value: np.ndarray
    row_low: np.ndarray
    row_high: np.ndarray
    sized_rows: np.ndarray  # [S], the rows that also hold areas. They have no lower limit
    size_weights: np.ndarray  # [S, BY_AREA or BY_POWER, U], not negative
    free: Free
    existing: Existing
    shell_area: float  # the most of one shell; infinite for countercurrent units
    xp: float
    stages_alike: bool  # no row, bound or cost tells one inner stage from another
    on_paths: (
        bool  # a point's layout places its units, and `stage` only numbers a pair's candidates
    )


NO_VARIABLES = np.zeros(0)
IN_STAGES = np.zeros((0, 3), np.int64)


class Point(NamedTuple):
    """A network as arrays. `fractions` count only with non-isothermal mixing."""

    value: float
    z: np.ndarray  # [U], bool
    q: np.ndarray  # [P, U]
    fractions: np.ndarray  # [P, U, 2], the share of the hot and of the cold stream's flow
    y: np.ndarray = NO_VARIABLES  # [Y]
    layout: np.ndarray = IN_STAGES  # rows of UNIT, SIDE and JOIN: see `paths.py`


def is_linear(model: Model) -> bool:
    """Whether the user's variables enter linearly, as the annealer and the polish need."""
    return not len(model.free.relations) and not (model.free.flow >= 0).any()


def data_at(model: Model, y: np.ndarray) -> Model:
    """The model with the streams' data that `y` gives."""
    free = model.free
    if not len(free.streams):
        return model
    names = "supply", "slope", "load_min", "load_max"
    supply, slope, least, most = arrays = [getattr(model, name).copy() for name in names]
    data, at = free.data @ np.append(y, 1.0), free.streams
    share = np.where(free.flow >= 0, y[free.flow] * slope.flat[at], 1.0)
    supply.flat[at], slope.flat[at] = data[:, SUPPLY], slope.flat[at] / share
    least.flat[at], most.flat[at] = share * data[:, LEAST_LOAD], share * data[:, MOST_LOAD]
    return model._replace(**dict(zip(names, arrays, strict=True)))


def data_ranges(free: Free) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most of each of `free.data`."""
    ends = free.data * np.append(free.low, 1.0), free.data * np.append(free.high, 1.0)
    return np.minimum(*ends).sum(axis=2), np.maximum(*ends).sum(axis=2)
