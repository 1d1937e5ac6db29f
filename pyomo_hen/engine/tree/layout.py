"""The columns of the relaxation, and the data on each unit that the tree needs.

A slot is a unit in one period. Side 0 is hot and side 1 cold. End `e` of a unit has side
`e`'s inlet and the other side's outlet. A stream's state at a stage boundary is the heat it
has exchanged so far, which serves a phase change too. A cell is a stream in one stage.
Its temperature there follows from its level, which is that heat unless its data are free.
"""

from typing import NamedTuple

import numpy as np

from pyomo_hen.engine.chords import is_bent
from pyomo_hen.engine.model import NO_SPLITS, NON_ISOTHERMAL, Model
from pyomo_hen.engine.sparse import SparseRows
from pyomo_hen.engine.tree.free import FreeColumns
from pyomo_hen.engine.tree.inequalities import Inequality, inequalities, least_units

# A slot's lifted columns. Face 0 is its least duty and face 1 its most.
WEIGHT = 0  # of face 1; face 0 has the rest of the slot's switch
APPROACH = 1  # + 3 * face + end; "end" 2 is the difference between the inlets
RESISTANCE = 7  # + face: mean(approaches) ** -exponent
MOMENT = 9  # + side: the integral over the duty of the stream's heat so far
FLOW = 11  # + 2 * face + side: 1 / the branch's temperature change
LIFTED = 15
INLETS = 2

# The bounds that a box implies for a slot, given that it is working.
LEAST = 0  # + end: its least approach
MOST = 3  # + end: its greatest approach
AHEAD = 6  # + side: the least level of its stream at its outlet, its own duty left out
SPLIT = 8  # + side: 1 if its branch has an outlet temperature of its own
RATE = 10  # + side: the least change of level for each kW
FILM = 12  # the least of its zones' resistances, over that of its pair's best films
# Only for a slot with zones: its box, as in `zone_bounds.py`, and then a point in that. Such a
# slot's approaches are all its mean one, so LEAST and MOST hold all along it.
POSITIONS = 13
_IMPLIED = 25


class Layout(NamedTuple):
    """Columns are `[duties, existence, activity, heat, free, unit costs, lifted]`.

    Those before `first_cost` make up a node's box. Activity has columns only with several
    periods, and unit costs also where units have a least area.
    """

    units: int
    boundaries: int  # of one stream
    first_heat: int
    first_free: int
    first_cost: int
    first_lifted: int
    columns: int
    switch: np.ndarray  # [slot], the binary that says it is working
    cell: np.ndarray  # [slot, side], the heat column at its inlet; -1 for a utility
    level: np.ndarray  # [slot, side], likewise the column of its level
    slope: np.ndarray  # [slot, side], in K for each kW of level
    rate: np.ndarray  # [slot, side], 1 if a duty changes its level, and else 0
    flow: np.ndarray  # [slot, side], the column of its stream's share of its largest FCp, or -1
    outlet: np.ndarray  # [slot, side], with zones the column of its own branch's level, or -1
    zoned: np.ndarray  # [slot]
    bent: np.ndarray  # [period * N + stream], whether it has segments
    curves: np.ndarray  # [curve, piece]
    curve: np.ndarray  # [slot, side]
    films: np.ndarray  # [slot]
    worst_film: np.ndarray  # [slot], the most that FILM can be
    inner: np.ndarray  # [slot], the least approach between two zones
    mean: np.ndarray  # [slot]
    no_splits: np.ndarray  # [slot]
    free_mixing: np.ndarray  # [slot]
    emat: np.ndarray  # [slot, end]
    conductance: np.ndarray  # [slot], the most of U times area
    least_cost: np.ndarray  # [slot], of its area
    area_column: np.ndarray  # [slot], that of its area to its exponent, or -1
    u: np.ndarray  # [slot]
    worth: np.ndarray  # [slot], like `factor`, with a guess at what its area takes from any rows
    glide: np.ndarray  # [slot, side], a utility's change of temperature
    span: np.ndarray  # [slot], hot supply less cold supply
    factor: np.ndarray  # [slot], its area cost is factor * (duty / mean) ** exponent
    exponent: np.ndarray  # [slot]
    cell_start: np.ndarray  # [heat column - first_heat], into cell_member
    cell_member: np.ndarray  # 2 * slot + side
    cost: np.ndarray  # [box column]
    size: np.ndarray  # [box column], a typical value
    whole: np.ndarray  # [box column]
    width: np.ndarray  # [box column], of its range at the root
    relations: np.ndarray  # between box columns
    least_units: np.ndarray
    implied: np.ndarray  # [slot, LEAST to POSITIONS], for the box propagated last
    reals: np.ndarray  # work space for compiled code
    integers: np.ndarray


class NodeBox(NamedTuple):
    """A node's bounds on the box columns.

    A duty's lower bound holds only while its switch is on.
    """

    low: np.ndarray
    high: np.ndarray


def build_layout(model: Model, plain: bool) -> tuple[Layout, SparseRows, NodeBox]:
    """The layout, the rows shared by all nodes, and the root's box."""
    periods, units = model.q_max.shape
    slots, streams, boundaries = periods * units, len(model.is_hot), model.stages + 3
    several = periods > 1
    first_heat = slots + units + several * slots
    first_free = first_heat + periods * streams * boundaries

    unit, period = np.tile(np.arange(units), periods), np.arange(periods).repeat(units)[:, None]
    stream = np.stack([model.hot, model.cold], axis=1)[unit]
    position = np.stack([model.stage, model.stages + 1 - model.stage], axis=1)[unit]
    process = stream >= 0
    own = period * streams + stream
    cell = np.where(process, first_heat + own * boundaries + position, -1)
    supply = np.where(process, model.supply[period, stream], model.utility_in[unit, None])
    members = np.flatnonzero(process)
    members = members[np.argsort(cell.flat[members], kind="stable")]
    switch = slots + several * units + np.arange(slots)
    cell_start = np.searchsorted(cell.flat[members], np.arange(first_heat, first_free + 1))
    heat = np.arange(first_heat, first_free).reshape(-1, boundaries)
    free = FreeColumns(model, heat, np.diff(cell_start).reshape(heat.shape) > 0, first_free)
    outlet = free.add_outlets(np.where(process, own, -1), supply[:, 0] - supply[:, 1])
    curves = model.curves.reshape(-1, model.curves.shape[2])
    curve = period * (streams + 1) + stream % (streams + 1)
    first_cost = first_free + len(free.low)
    first_lifted = first_cost + (several or bool(model.area_min.any())) * units

    low, high = np.zeros(first_cost), np.ones(first_cost)
    low[:slots], high[:slots] = model.q_min.ravel(), model.q_max.ravel()
    low[slots : slots + units], high[slots : slots + units] = model.z_min, model.z_max
    high[heat] = model.load_max.reshape(-1, 1)
    low[first_free:], high[first_free:] = free.low, free.high
    size = np.where(high > 0, high, 1.0)
    size[first_free:] = np.maximum(np.maximum(-low, high)[first_free:], 1e-300)
    low[heat[:, -1]] = model.load_min.ravel()
    may_start_late = np.isin(np.arange(len(heat)), model.free.streams) & (free.level == heat[:, 0])
    high[heat[~may_start_late | (free.slope == 0), 0]] = 0.0
    low[switch[model.q_min.ravel() > 0]] = 1.0
    cost = np.zeros(first_cost)
    cost[:slots], cost[slots : slots + units] = model.price.ravel(), model.fixed
    whole, variables = np.zeros(first_cost, bool), first_free + np.arange(len(model.free.low))
    cost[variables], whole[variables] = model.free.cost, model.free.whole
    whole[slots:first_heat] = True

    shared = [*inequalities(model, plain, first_free), *free.rows]
    for row, terms in free.sizes.items():
        shared[row].terms.update(terms)
    if several:
        shared += [
            Inequality({on: 1, slots + k: -1}, -1, 0) for on, k in zip(switch, unit, strict=True)
        ]
    needs, implied = least_units(model), np.zeros((slots, _IMPLIED))
    implied[:, FILM] = 1.0
    work = max(first_cost, len(needs)) + 4
    layout = Layout(
        units=units,
        boundaries=boundaries,
        first_heat=first_heat,
        first_free=first_free,
        first_cost=first_cost,
        first_lifted=first_lifted,
        columns=first_lifted + LIFTED * slots,
        switch=switch,
        cell=cell,
        level=np.where(process, free.level[own] + position, -1),
        slope=np.where(process, free.slope[own], 0.0),
        rate=1.0 * (process & (model.slope[period, stream] > 0)),
        flow=np.where(process, free.flow[own], -1),
        outlet=outlet,
        zoned=model.zoned[unit],
        bent=is_bent(model.curves[:, :-1]).ravel(),
        curves=curves,
        curve=curve,
        films=model.films[unit],
        worst_film=1 + model.films[unit] * curves["film"].max(axis=1)[curve].sum(axis=1),
        inner=np.maximum(model.inner_approach[unit] - 1e-8, 0.0),
        mean=model.mean[unit],
        no_splits=model.mixing[unit] == NO_SPLITS,
        free_mixing=model.mixing[unit] == NON_ISOTHERMAL,
        # The model's temperatures are rounded to 1e-9.
        emat=np.maximum(model.approach.reshape(-1, 2) - 1e-8, 0.0),
        conductance=(model.u * model.area_max)[unit],
        least_cost=(model.area_cost * model.area_min**model.exponent)[unit],
        glide=np.where(process, 0.0, np.abs(model.utility_in - model.utility_out)[unit, None]),
        span=supply[:, 0] - supply[:, 1],
        factor=(model.area_cost * model.u**-model.exponent)[unit],
        exponent=model.exponent[unit],
        area_column=free.powers[unit],
        u=model.u[unit],
        worth=(_worth(model, cost * size) * model.u**-model.exponent)[unit],
        cell_start=cell_start,
        cell_member=members,
        cost=cost,
        size=size,
        whole=whole,
        width=high - low,
        relations=free.relations,
        least_units=needs,
        implied=implied,
        reals=np.zeros((work, 3)),
        integers=np.zeros((4, work), np.int64),
    )
    return layout, _pack(shared), NodeBox(low, high)


def _worth(model: Model, costs: np.ndarray) -> np.ndarray:
    """It steers cuts and splits. A unit that fills a row is taken to cost a few typical terms."""
    if not len(model.sized_rows):
        return model.area_cost
    typical = np.abs(costs).sum() / max(np.count_nonzero(costs), 1) or 1.0
    share = model.size_weights.any(axis=(0, 1)) / model.area_max**model.exponent
    return np.maximum(model.area_cost, typical * share)


def _pack(shared: list[Inequality]) -> SparseRows:
    start = np.cumsum([0, *(len(row.terms) for row in shared)], dtype=np.int32)
    return SparseRows(
        np.array([len(shared), start[-1]], np.int64),
        start,
        np.array([column for row in shared for column in row.terms], np.int32),
        np.array([value for row in shared for value in row.terms.values()], float),
        np.array([row.low for row in shared], float),
        np.array([row.high for row in shared], float),
        np.full(len(shared), -1, np.int32),
    )
