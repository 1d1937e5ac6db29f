"""Result files: JSON that stands alone."""

import math
import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from pyomo_hen.core.claims import Verdict, contradictions
from pyomo_hen.core.errors import InputError, choice, located, number, text, whole_number
from pyomo_hen.core.network import Network
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.result import OBJECTIVES, STATUSES, Result
from pyomo_hen.core.streams import Stream
from pyomo_hen.core.tolerances import RELATIVE_TOLERANCE
from pyomo_hen.core.units import Operation, Unit
from pyomo_hen.io.files import read_json, write_json
from pyomo_hen.io.schema import (
    FORMAT,
    problem_from_dict,
    problem_to_dict,
    require_known_format,
    rows,
    table,
)

_PLACE = ("hot", "cold", "stage")


def result_to_dict(result: Result) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "status": result.status,
        "tac": result.tac,
        "lower_bound": result.lower_bound,
        "gap": result.gap,
        "asked_gap": result.asked_gap,
        "seconds": result.seconds,
        "impact": result.impact,
        "objective": result.objective,
        "method": result.method,
        "nodes": result.nodes,
        "any_shape_bound": None if result.any_shape_bound == math.inf else result.any_shape_bound,
        "notes": list(result.notes),
        "problem": problem_to_dict(result.problem),
        "units": [_unit_to_dict(unit) for unit in result.network.units] if result.network else [],
        "studies": dict(result.studies),
        "history": [dict(row) for row in result.history],
    }


def _unit_to_dict(unit: Unit) -> dict[str, Any]:
    nominal, *others = ({n: getattr(s, n) for n in Operation.FIELDS} for s in unit.operations)
    data = {**dict(zip(_PLACE, unit.place, strict=True)), **nominal, "area": unit.area}
    return data | {"periods": others} if others else data


def result_from_dict(data: Any, costed: bool = True) -> Result:
    """The Result in a file's tables. A unit typed by hand needs only its place and duty.

    Unless the network is to be `costed`, costs, prices and film coefficients may be missing.
    """
    require_known_format(table(data))
    if "problem" not in data:
        raise InputError("it has no 'problem', so it is no result; make one with solve --json")
    data = table(data)
    with located("problem"):
        problem = problem_from_dict(data["problem"])
    units = rows(data, "units")
    status = choice(data.get("status", "feasible" if units else "unknown"), "status", STATUSES)
    network = None
    if units or status in ("optimal", "feasible"):
        if costed:
            problem.require_costs()
        network = _network(problem, units)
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


def _network(problem: Problem, units: list) -> Network:
    stated, areas = {}, {}
    for position, row in enumerate(units, 1):
        with located(f"unit {position}"):
            row = table(row, [*_PLACE, *Operation.FIELDS, "area", "periods"], [*_PLACE, "duty"])
            hot, cold = (
                choice(
                    text(row.pop(kind), kind),
                    kind,
                    (side.name for side in problem.sides.values() if side.kind == kind),
                )
                for kind in ("hot", "cold")
            )
            place = hot, cold, whole_number(row.pop("stage"), "stage", 0)
            if place in stated:
                raise InputError(f"{hot}-{cold} is in stage {place[2]} twice; keep one")
            if "area" in row:
                areas[place] = number(row.pop("area"), "area")
            others = rows(row, "periods")
            row.pop("periods", None)
            if len(others) != len(problem.periods):
                raise InputError(f"'periods' needs {len(problem.periods)} entries, as the problem")
            stated[place] = [_state(problem, place, state) for state in (row, *others)]
    duties = {place: [state["duty"] for state in states] for place, states in stated.items()}
    fractions = {
        place: [(s.get("hot_fraction", 0.0), s.get("cold_fraction", 0.0)) for s in states]
        for place, states in stated.items()
    }
    derived = Network.from_duties(problem, duties, fractions, areas)
    # What the file states wins, so that the check sees the file's own numbers.
    by_place = {unit.place: unit for unit in derived.units}
    kept = []
    for place, (nominal, *others) in stated.items():
        unit = by_place[place]
        periods = tuple(replace(p, **s) for p, s in zip(unit.periods, others, strict=True))
        kept.append(replace(unit, periods=periods, **nominal))
    return Network(derived.problem, tuple(kept))


def _state(problem: Problem, place: tuple[str, str, int], data: Any) -> dict[str, Any]:
    state = {k: number(v, k) for k, v in table(data, Operation.FIELDS, ["duty"]).items()}
    for kind, name in (("hot", place[0]), ("cold", place[1])):
        side = problem.sides[name]
        if isinstance(side, Stream) and {f"{kind}_in", f"{kind}_out"} <= state.keys():
            change = abs(state[f"{kind}_in"] - state[f"{kind}_out"])
            if change > 0 and side.slope > 0 and not problem.periods:
                state.setdefault(f"{kind}_fraction", state["duty"] * side.slope / change)
    return state


def save_result(result: Result, path: str | os.PathLike) -> None:
    write_json(path, result_to_dict(result))


def load_result(path: str | os.PathLike) -> Result:
    """Read a result file. Its cost and gap are recomputed from its units."""
    with located(path):
        return result_from_dict(read_json(path))


def load_network(path: str | os.PathLike, costed: bool = True) -> Network:
    with located(path):
        network = result_from_dict(read_json(path), costed).network
    if network is None:
        raise InputError(f"{path}: it holds no network; solve the problem first")
    return network


def check_result(data: Any, needs_network: bool = True) -> tuple[Result, Verdict]:
    """Check the network in a file's tables, and all that the file claims.

    Unless it `needs_network`, a file may rightly say that there is none.
    """
    result = result_from_dict(data)
    if result.network is not None and not (check := result.network.check()):
        return result, Verdict(check.violations)
    faults = [*_misstated(result, data), *contradictions(result)]
    if result.network is None and needs_network:
        faults.append(f"the result is '{result.status}' and holds no network")
    index = Verdict(())
    if result.studies.get("flexibility"):
        # The one claim that takes a search to test.
        from pyomo_hen.studies.flexibility.stored import check_stored_index

        index = check_stored_index(result)
    return result, Verdict((*faults, *index.violations), index.doubts)


def _misstated(result: Result, data: Any) -> Iterator[str]:
    """The figures that a file states and that a Result works out for itself."""
    for key, noise in (("tac", 0.0), ("impact", 0.0), ("gap", RELATIVE_TOLERANCE)):
        if data.get(key) is None:
            continue
        claimed, actual = number(data[key], key), getattr(result, key)
        if result.network is None:
            yield f"'{key}' is {claimed:.10g}, but there are no units"
        elif key == "gap" and result.lower_bound is None:
            yield f"'gap' is {claimed:.10g}, but there is no 'lower_bound'"
        elif actual is None:
            yield f"'{key}' is {claimed:.10g}, but a utility in use has no impact factor"
        elif not math.isclose(claimed, actual, rel_tol=RELATIVE_TOLERANCE, abs_tol=noise):
            yield f"'{key}' is {claimed:.10g}, but the units give {actual:.10g}"
