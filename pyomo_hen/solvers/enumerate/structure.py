"""What follows from a structure alone: its loops, its identity and its linear equations."""

from collections import Counter, defaultdict
from collections.abc import Hashable

import networkx as nx
import numpy as np
from scipy import sparse

from pyomo_hen.engine.model import Model
from pyomo_hen.engine.physics import terminals


def _sides(model: Model, unit: int) -> tuple[Hashable, Hashable]:
    utility = "utility", int(model.utility[unit])
    hot, cold = int(model.hot[unit]), int(model.cold[unit])
    return (hot if hot >= 0 else utility), (cold if cold >= 0 else utility)


def loops(model: Model, z: np.ndarray) -> list[list[int]]:
    """Independent loops, each as the units round which duty can shift at no cost in utility."""
    graph = nx.Graph()
    for unit in np.flatnonzero(z).tolist():
        graph.add_edges_from((("unit", unit), ("side", side)) for side in _sides(model, unit))
    return [sorted(n for kind, n in cycle if kind == "unit") for cycle in nx.cycle_basis(graph)]


def identity(model: Model, z: np.ndarray) -> Hashable:
    """The same for two structures only if they are one network, placed in different stages."""
    units = np.flatnonzero(z).tolist()
    if not model.stages_alike:
        return tuple(units)
    passes = defaultdict(set)
    for unit in units:
        for stream in (model.hot[unit], model.cold[unit]):
            passes[stream].add(model.stage[unit])
    # Units are joined through their streams' junctions, which are counted and not staged.
    flowsheet, repeats = nx.DiGraph(), Counter[tuple]()
    for unit in units:
        stage = model.stage[unit]
        match = *_sides(model, unit), 1 <= stage <= model.stages
        repeats[match] += 1
        for stream in (int(model.hot[unit]), int(model.cold[unit])):
            if stream >= 0:
                glides = model.slope[:, stream].any()  # at one temperature, order means nothing
                junction = sum(other < stage for other in passes[stream]) if glides else 0
                path = [(stream, junction), (match, repeats[match]), (stream, junction + 1)]
                nx.add_path(flowsheet, path)
    return frozenset(flowsheet.edges)


def approaches(model: Model, period: int, units: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
    """The approaches of `units` as `constant + matrix @ duties`: hot ends, then cold ends.

    With non-isothermal mixing each branch is given its stream's whole flow, so these are upper
    limits. Temperatures are then affine in positive duties, and are read off the physics.
    """
    whole = np.ones((len(model.hot), 2))

    def at(duties: np.ndarray) -> np.ndarray:
        ends = terminals(model, period, duties, whole)[units]
        return np.concatenate([ends[:, 0] - ends[:, 3], ends[:, 1] - ends[:, 2]])

    step = model.q_max.max(initial=0.0) or 1.0
    base = np.zeros(len(model.hot))
    base[units] = 1e-100
    constant = at(base)
    rows, values = [np.zeros(0, np.int64)], [np.zeros(0)]
    for unit in units:
        moved = base.copy()
        moved[unit] = step
        change = (at(moved) - constant) / step
        rows.append(np.flatnonzero(change))
        values.append(change[rows[-1]])
    columns = np.concatenate(values), np.concatenate(rows), np.cumsum([len(r) for r in rows])
    return constant, sparse.csc_array(columns, shape=(len(constant), len(units))).tocsr()


def on_streams(model: Model) -> np.ndarray:
    """[stream, unit]: whether the unit's duty counts in the stream's balance."""
    streams = np.arange(len(model.is_hot))[:, None]
    return (model.hot == streams) | (model.cold == streams)
