"""The state of one annealing chain, as tables for compiled code.

Nodes are the process streams and then the utilities. A unit joins a hot and a cold node.
"""

from typing import NamedTuple

import numpy as np

from pyomo_hen.engine.model import IN_STAGES, JOIN, NON_ISOTHERMAL, Model, Point, record
from pyomo_hen.engine.paths import PASS, follow_weights, followed, passes, pruned
from pyomo_hen.engine.task import sides_of

# A field named `changed`, `seen`, `locked` or `placed` is the number of the last such move.
UNIT = record(
    "hot cold hot_cell cold_cell stage mean group other_group zoned exists changed seen locked "
    "placed first last",
    "u fixed area_cost exponent area_min area_max area new_area cost new_cost step_size capacity "
    "films inner_approach installed installed_shells paid new_paid",
)
# A unit in one period. A branch's share of its stream is in proportion to duty times weight.
FLOW = record(
    "",
    "q old_q q_max price hot_weight cold_weight old_hot_weight old_cold_weight a b new_a new_b "
    "least_a least_b",
)
NODE = record(
    "is_cold free_splits count old_count buffer changed via in_focus splits new_splits", ""
)
# An existing unit: where its variants are in `siblings`, and the one that runs, or -1.
OWNER = record("first last in_use", "")
LOAD = record("", "supply slope least most heat old_supply old_least old_most old_heat noise limit")
# Where one side of a unit is to go on its path: see `spots.py`.
SPOT = record("way anchor join", "rank")
# A node in one stage, or on paths at one unit. A branch leaves at `inlet + spread / weight`.
CELL = record("", "inlet spread")
SOFT_ROW = record("first first_variable last changed", "low high total new_total noise price split")
ENTRY = record("row unit period", "value")
EXISTENCE, VARIABLE = -1, -2  # in place of an entry's period; a variable's number is its `unit`
USER_VARIABLE = record(
    "whole is_data changed first last", "value old_value kept low high cost step_size"
)
STEP = record("unit source", "share")
STATUS = np.dtype(
    [
        ("random", "u8"),
        *record(
            "streams stages free_splits on_paths", "shell_area xp split_cost"
        ).descr,  # the model
        *record(  # the run
            "hot_count cold_count focus_count violations kept kept_entries kept_at",
            "temperature cooling keep_below approach_slack violation_penalty load_penalty "
            "approach_penalty energy kept_energy",
        ).descr,
        *record(  # the move
            "move first_period last_period planned changes touches costed new_violations perturbed "
            "changed_rows changed_variables stepped",
            "",
        ).descr,
    ]
)
CHANGED, TOUCHED, COSTED, KEPT, CHANGED_ROWS, CHANGED_VARIABLES = range(6)
HOT, COLD, FOCUS = range(3)
_TYPICAL_APPROACH = 20.0
DUTY, HOT_WEIGHT, COLD_WEIGHT = range(3)


class Chain(NamedTuple):
    """A network that pays penalties for the loads and rows that it misses.

    An approach may fall under EMAT by the status's `approach_slack`, also at a price.
    """

    status: np.ndarray  # [1]
    units: np.ndarray  # [U]
    flows: np.ndarray  # [P, U]
    nodes: np.ndarray  # [M]
    loads: np.ndarray  # [P, N]
    cells: np.ndarray  # [2, P, M, stages + 2]: a move writes a stream's other buffer
    curves: np.ndarray  # as in `Model`
    services: np.ndarray  # [P, 4], work space for one unit's shells
    members: np.ndarray  # [N, most], each stream's units
    joins: np.ndarray  # [N, most], on paths, which `members` then follows
    old_members: np.ndarray
    old_joins: np.ndarray
    spots: np.ndarray  # [U, 2]
    passes: np.ndarray  # [most], work space for one path
    pairs: np.ndarray  # [M, M]
    places: np.ndarray  # [pairs, stages + 2], the unit or -1
    rows: np.ndarray
    entries: np.ndarray  # by unit and by variable, and then again by row
    variables: np.ndarray  # [Y]
    free_streams: np.ndarray  # as in `Free`
    data: np.ndarray  # as in `Free`
    sized_rows: np.ndarray  # as in `Model`
    size_weights: np.ndarray  # as in `Model`
    lists: np.ndarray  # CHANGED to CHANGED_VARIABLES
    choices: np.ndarray  # [3, M]: the HOT and COLD nodes and the streams in FOCUS
    plan: np.ndarray  # the changes that an edit asks for
    kept: np.ndarray  # [U, P, 3]: DUTY, HOT_WEIGHT and COLD_WEIGHT of the best state's units
    kept_layout: np.ndarray
    variants: np.ndarray  # as in `Existing`
    parallel: np.ndarray  # as in `Existing`
    owners: np.ndarray
    siblings: np.ndarray  # the candidates, by the existing unit that they are


def new_chain(model: Model, seed: int) -> Chain:
    """A chain with no units."""
    periods, count = model.q_max.shape
    streams = len(model.is_hot)
    size = streams + int(model.utility.max(initial=-1)) + 1
    hot, cold = sides_of(model)
    mixes = model.mixing == NON_ISOTHERMAL

    status = np.zeros(1, STATUS)
    status["random"] = seed
    status["streams"], status["stages"], status["free_splits"] = streams, model.stages, mixes.any()
    status["shell_area"], status["xp"] = model.shell_area, model.xp
    status["on_paths"], status["split_cost"] = model.on_paths, model.existing.split_cost
    degree = np.bincount(np.append(hot, cold), minlength=size)[:streams]
    most = degree.max() + 2

    units = np.zeros(count, UNIT)
    units["zoned"] = model.zoned | (model.shell_area < np.inf)
    units["films"], units["inner_approach"] = model.films, model.inner_approach
    units["hot"], units["cold"], units["step_size"] = hot, cold, 0.1
    units["hot_cell"] = units["cold_cell"] = 0 if model.on_paths else model.stage
    units["group"], units["other_group"] = model.group.T
    for name in ("stage", "mean", "u", "fixed", "area_cost", "exponent", "area_min", "area_max"):
        units[name] = getattr(model, name)
    units["installed"], units["installed_shells"] = model.installed, model.installed_shells
    slope = np.append(model.slope.mean(axis=0), 0.0)
    units["capacity"] = 1 / np.maximum(np.maximum(slope[model.hot], slope[model.cold]), 1e-30)
    flows = np.zeros((periods, count), FLOW)
    flows["q_max"], flows["price"] = model.q_max, model.price
    flows["least_a"], flows["least_b"] = np.moveaxis(model.approach, 2, 0)

    nodes = np.zeros(size, NODE)
    nodes["is_cold"][cold] = 1
    nodes["is_cold"][:streams] = ~model.is_hot
    nodes["free_splits"][np.append(hot[mixes], cold[mixes])] = 1
    nodes["free_splits"][streams:] = 0
    if model.on_paths:  # a stream that only changes phase gains nothing by a split
        nodes["free_splits"][:streams] &= model.slope.any(axis=0)
    loads = np.zeros((periods, streams), LOAD)
    loads["supply"], loads["slope"] = model.supply, np.where(model.is_hot, -1, 1) * model.slope
    loads["least"], loads["most"] = model.load_min, model.load_max
    loads["noise"], loads["limit"] = 1e-9 * model.load_max, model.limit[:, :-1]
    cells = np.zeros((2, periods, size, most if model.on_paths else model.stages + 2), CELL)
    served = model.utility >= 0
    utility = streams + model.utility[served]
    cells["inlet"][:, :, utility] = model.utility_in[served, None]
    cells["spread"][:, :, utility] = (model.utility_out - model.utility_in)[served, None]

    keys, pair = np.unique(hot * size + cold, return_inverse=True)
    pairs = np.full((size, size), len(keys), np.int32)
    pairs[hot, cold] = pairs[cold, hot] = pair
    places = np.full((len(keys) + 1, model.stages + 2), -1, np.int32)
    places[pair, model.stage] = np.where(model.z_max, np.arange(count), -1)
    variables = np.zeros(len(model.free.low), USER_VARIABLE)
    for name in ("low", "high", "cost", "whole"):
        variables[name] = getattr(model.free, name)
    variables["is_data"], variables["step_size"] = model.free.data[..., :-1].any(axis=(0, 1)), 0.3
    rows, entries = _soft_rows(model, units, variables)
    members = np.zeros((streams, most), np.int64)
    return Chain(
        status,
        units,
        flows,
        nodes,
        loads,
        cells,
        model.curves,
        np.zeros((periods, 4)),
        members,
        members.copy(),
        members.copy(),
        members.copy(),
        np.zeros((count * model.on_paths, 2), SPOT),
        np.zeros(most, PASS),
        pairs,
        places,
        rows,
        entries,
        variables,
        model.free.streams,
        model.free.data,
        model.sized_rows,
        model.size_weights,
        np.zeros((6, max(count + streams, len(rows), len(variables))), np.int64),
        np.zeros((3, size), np.int64),
        np.zeros(2 * count + 4, STEP),
        np.zeros((count, periods, 3)),
        np.zeros((2 * count * model.on_paths, 3), np.int64),
        model.existing.variants,
        model.existing.parallel,
        *_owners(model.existing.variants["owner"]),
    )


def _owners(owner: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    siblings, table = np.argsort(owner, kind="stable"), np.zeros(owner.max(initial=-1) + 1, OWNER)
    starts = np.searchsorted(owner[siblings], np.arange(len(table) + 1))
    table["first"], table["last"], table["in_use"] = starts[:-1], starts[1:], -1
    return table, siblings


def _soft_rows(
    model: Model, units: np.ndarray, variables: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The model's rows, and one more for each lower bound on a duty or on existence."""
    periods, count = model.q_max.shape
    least = np.append(model.q_min, model.z_min & model.q_max.any(axis=0))
    bounded = np.flatnonzero(least > 0)
    starts = np.append(model.row_start, model.row_start[-1] + 1 + np.arange(len(bounded)))
    rows = np.zeros(len(starts) - 1, SOFT_ROW)
    rows["low"] = np.append(model.row_low, least[bounded])
    rows["high"] = np.append(model.row_high, np.full(len(bounded), np.inf))
    entries = np.zeros(starts[-1], ENTRY)
    entries["row"] = np.repeat(np.arange(len(rows)), np.diff(starts))
    index = np.append(model.row_index, bounded)
    period, unit = np.divmod(index, max(count, 1))
    variable = index - (periods + 1) * count
    owner = np.where(variable < 0, unit, count + variable)
    entries["unit"] = np.where(variable < 0, unit, variable)
    entries["period"] = np.select([variable >= 0, period == periods], [VARIABLE, EXISTENCE], period)
    entries["value"] = np.append(model.row_value, np.ones(len(bounded)))
    rows["first"], rows["last"] = len(entries) + starts[:-1], len(entries) + starts[1:]
    rows["first_variable"] = rows["last"] - np.bincount(entries["row"], variable >= 0, len(rows))

    # A row's price turns its violation into kW, a unit counting as a typical stream's load.
    # So does a step of an integer, and the whole range of another variable.
    steps = np.where(variables["whole"], 1.0, variables["high"] - variables["low"])
    step = np.append(np.ones(count), steps)[owner] / model.load_max.mean()
    weight = np.abs(entries["value"]) * np.where(entries["period"] >= 0, 1.0, step)
    largest = np.zeros(len(rows))
    np.maximum.at(largest, entries["row"], weight)
    rows["split"][: len(model.row_low)] = model.existing.split_weights
    largest = np.maximum(largest, rows["split"] / model.load_max.mean())
    duty = model.load_max.mean() / 2
    sizes = (area := duty / (model.u * _TYPICAL_APPROACH)), area**model.exponent
    by_area = (model.size_weights * sizes).sum(axis=1).max(axis=1, initial=0.0) / duty
    largest[model.sized_rows] = np.maximum(largest[model.sized_rows], by_area)
    rows["price"] = 1 / np.where(largest > 0, largest, 1.0)
    rows["noise"] = 1e-9 * model.load_max.mean() * largest

    order = np.argsort(owner, kind="stable")
    starts = np.searchsorted(owner[order], np.arange(count + len(variables) + 1))
    units["first"], variables["first"] = np.split(starts[:-1], [count])
    units["last"], variables["last"] = np.split(starts[1:], [count])
    return rows, np.concatenate([entries[order], entries])


def focus_on(chain: Chain, streams: np.ndarray) -> None:
    """Let moves start from these streams alone, and join only them and the utilities."""
    status = chain.status[0]
    nodes = np.append(streams, np.arange(status["streams"], len(chain.nodes)))
    chain.nodes["in_focus"] = 0
    chain.nodes["in_focus"][nodes] = 1
    is_cold = chain.nodes["is_cold"][nodes] > 0
    for row, name, chosen in (
        (HOT, "hot_count", nodes[~is_cold]),
        (COLD, "cold_count", nodes[is_cold]),
        (FOCUS, "focus_count", streams),
    ):
        chain.choices[row, : len(chosen)] = chosen
        status[name] = len(chosen)


def ban(chain: Chain, model: Model, unit: int | None) -> None:
    """Allow every duty that the model does, except between one unit's two sides."""
    q_max = chain.flows["q_max"]
    q_max[:] = np.where(model.z_max, model.q_max, 0.0)
    if unit is not None:
        units = chain.places[chain.pairs[chain.units["hot"][unit], chain.units["cold"][unit]]]
        q_max[:, units[units >= 0]] = 0.0


def keep(chain: Chain, point: Point) -> None:
    """Make a point the chain's kept state, from which its next run starts."""
    units = np.flatnonzero(running := point.z & (point.q > 0).any(axis=0))
    q = np.clip(point.q[:, units].T, 0.0, chain.flows["q_max"][:, units].T)
    chain.status["kept"], chain.variables["kept"] = len(units), point.y
    chain.lists[KEPT, : len(units)] = units
    kept = chain.kept[: len(units)]
    kept[:, :, DUTY], kept[:, :, HOT_WEIGHT:] = q, 1.0
    if chain.status["on_paths"][0]:
        layout = pruned(point.layout, running)
        chain.status["kept_entries"], chain.kept_layout[: len(layout)] = len(layout), layout
        for p, own in enumerate(map(followed, [layout] * len(point.q), point.q, point.fractions)):
            kept[units.searchsorted(own["unit"]), p, HOT_WEIGHT + own["side"]] = own["weight"]
    elif chain.status["free_splits"][0]:
        for side, name in enumerate(("hot", "cold")):
            share = point.fractions[:, units, side].T
            node = chain.units[name][units]
            free = (chain.nodes["free_splits"][node] > 0)[:, None] & (q > 0) & (share > 0)
            np.divide(share, q, out=kept[:, :, HOT_WEIGHT + side], where=free)


def kept_point(chain: Chain) -> Point:
    """The best state of the run, with its energy as the value. It may miss a load or a row."""
    status, shape = chain.status[0], chain.flows.shape
    units, kept = chain.lists[KEPT, : status["kept"]], chain.kept[: status["kept"]]
    z, q, fractions = np.zeros(shape[1], bool), np.zeros(shape), np.ones((*shape, 2))
    z[units], q[:, units] = True, kept[:, :, DUTY].T
    layout = chain.kept_layout[: status["kept_entries"]].copy() if status["on_paths"] else IN_STAGES
    if (layout[:, JOIN] > 0).any():
        own, index = passes(layout), np.zeros(shape[1], np.int64)
        index[units] = np.arange(len(units))
        for p in range(shape[0]):
            rows = kept[index[own["unit"]], p]
            own["q"] = rows[:, DUTY]
            own["weight"] = np.where(own["side"], rows[:, COLD_WEIGHT], rows[:, HOT_WEIGHT])
            follow_weights(own)
            fractions[p, own["unit"], own["side"]] = np.where(own["q"] > 0, own["fraction"], 1.0)
    elif status["free_splits"] and not status["on_paths"]:
        for side, name in enumerate(("hot", "cold")):
            flow = kept[:, :, DUTY] * kept[:, :, HOT_WEIGHT + side]
            split = chain.units[name][units], chain.units["stage"][units]
            total = np.zeros((len(chain.nodes), status["stages"] + 2, shape[0]))
            np.add.at(total, split, flow)
            free = (chain.nodes["free_splits"][split[0]] > 0)[:, None] & (flow > 0)
            share = np.divide(flow, total[split], out=np.ones(flow.shape), where=free)
            fractions[:, units, side] = share.T
    y = chain.variables["kept"].copy()
    return Point(float(status["kept_energy"]), z, q, fractions, y, layout)
