"""Result files: JSON that stands alone."""

import math
import os
from dataclasses import replace
from typing import Any

from pyomo_hen.core.errors import InputError, choice, located, number, text, whole_number
from pyomo_hen.core.network import Network, draft_unit, needs_names, stating, worked_out
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.rating import mean_u
from pyomo_hen.core.records import finite_or_none
from pyomo_hen.core.result import OBJECTIVES, STATUSES, Result
from pyomo_hen.core.streams import Stream
from pyomo_hen.core.units import Operation, Unit
from pyomo_hen.io.files import read_json, write_json
from pyomo_hen.io.schema import (
    needs_format_2,
    plain,
    problem_from_dict,
    problem_to_dict,
    require_known_format,
    rows,
    table,
)

_UNIT_KEYS = ("name", "hot", "cold", "stage", *Operation.FIELDS, "area", "periods")
RETROFIT_FIGURES = ("capital", "saving", "payback")
_DERIVED_KEYS = ("shells", "ft", "u")  # written for other programs, and worked out again on loading


def result_to_dict(result: Result) -> dict[str, Any]:
    network = result.network
    named = needs_format_2(result.problem) or (network is not None and needs_names(network))
    named |= bool(result.alternatives)
    paths = {name: plain(path) for name, path in network.paths.items()} if network else {}
    others = [Result(other.problem, "feasible", other) for other in result.alternatives]
    return {
        "format": 2 if named else 1,
        "status": result.status,
        "tac": result.tac if math.isfinite(result.tac or 0.0) else None,
        "lower_bound": result.lower_bound,
        "gap": result.gap,
        "asked_gap": result.asked_gap,
        "seconds": result.seconds,
        "impact": result.impact,
        "objective": result.objective,
        "method": result.method,
        "nodes": result.nodes,
        "any_shape_bound": None if result.any_shape_bound == math.inf else result.any_shape_bound,
        **(_retrofit_figures(result) if network and network.problem.is_plant else {}),
        "notes": list(result.notes),
        "problem": problem_to_dict(result.problem),
        "units": [_unit_to_dict(network, u, named) for u in network.units] if network else [],
        **({"paths": paths} if named else {}),
        **({"alternatives": list(map(result_to_dict, others))} if others else {}),
        "studies": dict(result.studies),
        "history": [dict(row) for row in result.history],
    }


def _retrofit_figures(result: Result) -> dict[str, Any]:
    changes = [
        change._asdict() | {"cost": finite_or_none(change.cost)} for change in result.changes
    ]
    figures = {key: getattr(result, key) for key in RETROFIT_FIGURES}
    return {"changes": changes} | {
        k: v if v is None else finite_or_none(v) for k, v in figures.items()
    }


def _unit_to_dict(network: Network, unit: Unit, named: bool) -> dict[str, Any]:
    nominal, *others = ({n: getattr(s, n) for n in Operation.FIELDS} for s in unit.operations)
    data: dict[str, Any] = {"name": unit.name} if named else {}
    # JSON has no infinity. Left out, the area of a unit with a cross is worked out again.
    area = {"area": unit.area} if math.isfinite(unit.area) else {}
    data |= {"hot": unit.hot, "cold": unit.cold, "stage": unit.stage, **nominal, **area}
    if network.problem.is_plant:
        data["u"] = mean_u(network, network.index[unit.name])
    if network.problem.shells:
        data["shells"] = finite_or_none(network.shell_count(unit))
        for period, state in enumerate([data, *others]):
            state["ft"] = finite_or_none(network.ft(unit, period))
    return data | {"periods": others} if others else data


def result_from_dict(data: Any, costed: bool = True) -> Result:
    """The Result in a file's tables. A unit typed by hand needs no temperatures or area.

    Unless the network is to be `costed`, costs, prices and film coefficients may be missing.
    """
    return results_in(data, costed)[0]


def results_in(data: Any, costed: bool = True) -> list[Result]:
    """The file's Result, and then each of its alternatives with what that claims for itself."""
    result, others = _result(data, costed), []
    for position, own in enumerate(rows(table(data), "alternatives"), 1):
        with located(f"alternative {position}"):
            if "alternatives" in table(own):
                raise InputError("it has 'alternatives' of its own; leave those out")
            others.append(_result(own, costed))
            if others[-1].network is None:
                raise InputError("it holds no network; leave it out")
    networks = tuple(other.network for other in others if other.network)
    return [replace(result, alternatives=networks), *others]


def _result(data: Any, costed: bool) -> Result:
    require_known_format(table(data))
    if "problem" not in data:
        raise InputError("it has no 'problem', so it is no result; make one with solve --json")
    data = table(data)
    with located("problem"):
        problem = problem_from_dict(data["problem"])
    units = rows(data, "units")
    status = choice(data.get("status", "feasible" if units else "unknown"), "status", STATUSES)
    network = None
    if units or data.get("paths") or status in ("optimal", "feasible"):
        if costed:
            try:
                problem.require_costs()
            except InputError as error:  # its remedy has flags, which are not for results
                fault = str(error).partition("; ")[0]
                raise InputError(f"{fault}; add what is missing to the file's 'problem'") from None
        network = _network(problem, units, data.get("paths"))
    lower_bound, any_shape_bound = (
        number(data[key], key) if key in data else None
        for key in ("lower_bound", "any_shape_bound")
    )
    return Result(
        problem=network.problem if network else problem,
        status=status,
        network=network,
        lower_bound=lower_bound,
        seconds=number(data.get("seconds", 0.0), "seconds"),
        method=str(data.get("method", "")),
        objective=choice(data.get("objective", "cost"), "objective", OBJECTIVES),
        nodes=whole_number(data.get("nodes", 0), "nodes", 0),
        any_shape_bound=any_shape_bound,
        notes=tuple(map(str, rows(data, "notes"))),
        history=tuple(map(table, rows(data, "history"))),
        studies=table(data.get("studies", {})),
        asked_gap=number(data["asked_gap"], "asked_gap", least=0) if "asked_gap" in data else None,
    )


def _network(problem: Problem, units: list, paths: Any) -> Network:
    drafts, stated, places = [], [], set()
    for position, row in enumerate(units, 1):
        name = row.get("name") if isinstance(row, dict) else None
        with located(f"unit {name if isinstance(name, str) and name.strip() else position}"):
            draft, states = _draft(problem, row, paths is not None)
            if paths is None and draft.place in places:
                raise InputError(
                    f"{draft.hot}-{draft.cold} is in stage {draft.stage} twice; keep one"
                )
        places.add((draft.hot, draft.cold, draft.stage))
        drafts.append(draft)
        stated.append(states)
    derived = worked_out(problem, list(map(stating, drafts, stated)), paths)
    # What the file states wins, so that the check sees the file's own numbers.
    network = replace(derived, units=tuple(map(stating, derived.units, stated)))
    if paths is None or needs_names(network):
        return network
    return Network(network.problem, tuple(replace(unit, name="") for unit in network.units))


def _draft(problem: Problem, data: Any, in_paths: bool) -> tuple[Unit, list[dict[str, Any]]]:
    """The unit, and what its row states for each period."""
    row = table(
        data,
        (*_UNIT_KEYS, *_DERIVED_KEYS[: 2 + problem.is_plant]),
        ["hot", "cold", "duty", *["name"] * in_paths],
    )
    if not in_paths and "stage" not in row:
        raise InputError("'stage' is missing; add it, or give the network 'paths'")
    hot, cold = (
        choice(
            text(row.pop(kind), kind),
            kind,
            (side.name for side in problem.sides.values() if side.kind == kind),
        )
        for kind in ("hot", "cold")
    )
    name = text(row.pop("name"), "name") if "name" in row else ""
    stage = whole_number(row.pop("stage"), "stage", 0) if "stage" in row else None
    area = number(row.pop("area"), "area") if "area" in row else math.nan
    others = rows(row, "periods")
    row.pop("periods", None)
    if len(others) != len(problem.periods):
        raise InputError(
            f"its 'periods' has {len(others)} entries, but the problem's has "
            f"{len(problem.periods)}; give one with a 'duty' for each"
        )
    states = [_state(state) for state in (row, *others)]
    # In stages with periods, rounded temperatures would imply bypasses that nobody meant.
    if in_paths or not problem.periods:
        for scenario, state in zip(problem.scenarios, states, strict=True):
            _imply_shares(scenario, hot, cold, state)
    duties = [state["duty"] for state in states]
    fractions = [(s.get("hot_fraction", 0.0), s.get("cold_fraction", 0.0)) for s in states]
    return draft_unit(problem, hot, cold, duties, fractions, area, name=name, stage=stage), states


def _state(data: Any) -> dict[str, Any]:
    given = table(data, (*Operation.FIELDS, *_DERIVED_KEYS), ["duty"])
    return {key: number(value, key) for key, value in given.items() if key not in _DERIVED_KEYS}


def _imply_shares(problem: Problem, hot: str, cold: str, state: dict[str, Any]) -> None:
    """Stated temperatures imply a share of the flow, unless one lies in a phase change."""
    for kind, name in (("hot", hot), ("cold", cold)):
        side, keys = problem.sides[name], (f"{kind}_in", f"{kind}_out")
        if isinstance(side, Stream) and state.keys() >= {*keys}:
            (start, latest), (end, last) = (side.curve.heat_range(state[key]) for key in keys)
            if start == latest != end == last:
                state.setdefault(f"{kind}_fraction", state["duty"] / abs(end - start))


def save_result(result: Result, path: str | os.PathLike) -> None:
    write_json(path, result_to_dict(result))


def save_network(network: Network, path: str | os.PathLike) -> None:
    save_result(Result(network.problem, "feasible", network), path)


def load_result(path: str | os.PathLike) -> Result:
    """Read a result file. Its cost and gap are recomputed from its units.

    Args:
        path: A JSON file that `Result.save` or `--json` wrote, or one with a typed-in network.
    """
    with located(path):
        return result_from_dict(read_json(path))


def load_network(path: str | os.PathLike, costed: bool = True) -> Network:
    with located(path):
        network = result_from_dict(read_json(path), costed).network
    if network is None:
        raise InputError(f"{path}: it holds no network; solve the problem first")
    return network
