"""Networks from earlier solves, moved to another problem and into its result."""

import math
from collections.abc import Iterable
from dataclasses import replace

from pyomo_hen.core.check.physics import malformed
from pyomo_hen.core.claims import is_over
from pyomo_hen.core.credits import least_value, with_credit_notes
from pyomo_hen.core.errors import InputError
from pyomo_hen.core.network import Network, stated_problem, with_shares, worked_out
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.result import Result, raised, relative_gap, value_of
from pyomo_hen.core.stages import places_in
from pyomo_hen.core.tolerances import TIE
from pyomo_hen.io.problems import saved_tables
from pyomo_hen.io.results import result_from_dict


def saved_networks(source: object) -> list[Network]:
    """The network in a problem's source, if it has one that can be read, and its alternatives."""
    try:
        data = saved_tables(source)
        result = result_from_dict(data, costed=False) if data else None
    except InputError:
        return []
    if result is None or result.network is None:
        return []
    return [result.network, *result.alternatives]


def suited(networks: Iterable[Network], problem: Problem) -> list[Network]:
    """Those that can pass the problem's check, as networks of it."""
    return list(filter(None, (cheapest_form(network, problem) for network in networks)))


def can_start(network: Network, problem: Problem) -> bool:
    return network.is_staged or problem.design.shape == "any"


def unused_note(network: Network) -> str:
    """What to say of a saved network that a search in stages cannot take."""
    cost = f"; it costs {network.tac:,.1f}" if network.check() else ""
    return f"The saved network is given by paths, so a search in stages cannot start from it{cost}."


def _moved(network: Network, problem: Problem) -> Network | None:
    """The same units in another problem's stages or shape, unchecked."""
    if problem.design.shape == "any":
        return _on_paths(network, problem)
    places = places_in(problem, network) if network.is_staged else [None]
    stages = [stage for *_, stage in filter(None, places)]
    if len(stages) < len(places):
        return None
    units = (replace(u, stage=stage) for u, stage in zip(network.units, stages, strict=True))
    return Network(stated_problem(problem), tuple(units))


def _on_paths(network: Network, problem: Problem) -> Network | None:
    """The same units and paths in another problem, unchecked and with no stages."""
    if any(any(malformed(problem, unit)) for unit in network.units):
        return None
    if network.paths.keys() != {stream.name for stream in problem.streams}:
        return None
    # Stages give no shares to a phase change, whatever their units state.
    units = with_shares(network).units if network.is_staged else network.units
    return Network(problem, tuple(replace(u, stage=None) for u in units), dict(network.paths))


def fitted(network: Network, problem: Problem) -> Network | None:
    """The same units and areas in another problem, if they pass its check."""
    moved = _moved(network, problem)
    return moved if moved and moved.check() else None


def carried(network: Network, problem: Problem) -> Network | None:
    """The same duties in another problem, with the least areas, if they pass its check."""
    moved = _moved(network, problem)
    if moved is None or any(any(malformed(moved.problem, unit)) for unit in moved.units):
        return None
    drafts = [replace(unit, area=math.nan) for unit in moved.units]
    moved = worked_out(moved.problem, drafts, moved.paths)
    return moved if moved.check() else None


def cheapest_form(network: Network, problem: Problem) -> Network | None:
    """The network in another problem, as it is or with its areas worked out again."""
    forms = filter(None, (fitted(network, problem), carried(network, problem)))
    return min(forms, key=lambda form: form.tac, default=None)


def no_worse_than(result: Result, network: Network | None, gap: float, tie: float = 0.0) -> Result:
    """The result, with this checked network of its problem if that is better by over a `tie`."""
    own = value_of(result.network, result.objective)
    if result.problem.design.shape == "any":  # its search gives up a tie for a simpler network
        tie = TIE
    if network is None or value_of(network, result.objective) >= raised(own, -tie):
        return result
    notes = result.notes if result.network else ()  # they say why there was none
    return restated(replace(result, notes=notes), network, [result.lower_bound], gap)


def restated(
    result: Result, network: Network, bounds: Iterable[float | None], gap: float
) -> Result:
    """A result with this network and the best of these bounds, and the status that they earn."""
    value = value_of(network, result.objective)
    # A bound above a checked network is refuted, and must not pass for a proof.
    valid = [b for b in bounds if b is not None and not is_over(b, value)]
    proved = min(max([least_value(network.problem, result.objective), *valid]), value)
    bound = proved if proved > -math.inf else None
    if is_over(result.any_shape_bound, network.tac):
        result = replace(result, any_shape_bound=None)
    status = "optimal" if relative_gap(value, proved) <= gap else "feasible"
    # The check holds a result to the last row of its history.
    last = [{**row, "upper_bound": value, "lower_bound": bound} for row in result.history[-1:]]
    history = (*result.history[:-1], *last)
    result = replace(result, problem=network.problem, network=network, history=history)
    notes = with_credit_notes(result.notes, network)
    return replace(result, lower_bound=bound, status=status, asked_gap=gap, notes=notes)
