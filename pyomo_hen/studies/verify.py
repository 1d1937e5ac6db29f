"""Checking the file of a front or a sweep."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from pyomo_hen.core.claims import Verdict, is_over, unproved
from pyomo_hen.core.credits import least_value
from pyomo_hen.core.errors import located, number, whole_number
from pyomo_hen.core.result import Result
from pyomo_hen.io.results import result_from_dict
from pyomo_hen.io.schema import problem_from_dict, require_known_format, rows, table
from pyomo_hen.studies.claims import check_result
from pyomo_hen.studies.front import objectives, points_of
from pyomo_hen.studies.jobs import Solve


def check_points(data: dict[str, Any]) -> list[tuple[Result, list[str]]]:
    """Each point, and what is wrong with it: in itself, or beside the rest of the file."""
    is_sweep, checked = data.get("study") == "sweep", []
    for position, point in enumerate(rows(data, "points"), 1):
        with located(f"point {position}"):
            # A swept value may rightly have no network.
            result, check = check_result(point, needs_network=not is_sweep)
        checked.append((result, list(check.violations)))
    gap = table(data.get("settings", {})).get("gap")
    gap = math.inf if gap is None else number(gap, "gap", least=0)
    sound = {index: result for index, (result, faults) in enumerate(checked) if not faults}
    solves = _solves(data)
    for index, result in sound.items():
        checked[index][1].extend(unproved(result, gap))
    for index, fault in (_swept if is_sweep else _on_front)(data, sound, solves):
        checked[index][1].append(fault)
    return checked


def _solves(data: dict[str, Any]) -> list[Solve]:
    solves = []
    for position, row in enumerate(rows(data, "solves"), 1):
        with located(f"solve {position}"):
            row = table(row, needed=Solve._fields)
            result = result_from_dict(row["result"])
            solves.append(Solve(row["kind"], number(row["value"], "value"), result))
    return solves


def _unsupported(point: Result, proved: float | None) -> Iterator[str]:
    proved = least_value(point.problem) if proved is None else proved
    if point.lower_bound is not None and (
        proved == -math.inf or is_over(point.lower_bound, proved)
    ):
        figure = "none" if proved == -math.inf else f"{proved:.10g}"
        yield f"'lower_bound' is {point.lower_bound:.10g}, but its solves proved {figure}"


def _on_front(
    data: dict[str, Any], points: dict[int, Result], solves: list[Solve]
) -> Iterator[tuple[int, str]]:
    if not solves or "problem" not in data:
        return
    with located("problem"):
        again = points_of(solves, problem_from_dict(data["problem"]), 0.0)
    for index, point in points.items():
        same = min(again, key=lambda p: math.dist(objectives(p), objectives(point)), default=None)
        if same is None or same.problem != point.problem:
            yield index, "its problem is not the one that the solves give it"
        else:
            yield from ((index, fault) for fault in _unsupported(point, same.lower_bound))


def _swept(
    data: dict[str, Any], points: dict[int, Result], solves: list[Solve]
) -> Iterator[tuple[int, str]]:
    by_value, values = {solve.value: solve.result for solve in solves}, rows(data, "values")
    for index, point in points.items():
        own = by_value.get(number(values[index], "values")) if index < len(values) else None
        if solves and (own is None or own.problem != point.problem):
            yield index, "its problem is not the one that was solved at its value"
        elif own is not None and point.status == "infeasible" != own.status:
            yield index, f"'status' is infeasible, but its solve ended as {own.status}"
        elif own is not None:
            yield from ((index, fault) for fault in _unsupported(point, own.lower_bound))


def check_study(data: Any) -> tuple[list[Result], Verdict]:
    """The points that hold a network, and what is wrong with them or with their order."""
    data = table(data)
    require_known_format(data)
    is_front, checked = data.get("study") != "sweep", check_points(data)
    results = [result for result, _ in checked if result.network is not None]
    faults = [f"point {n}: {fault}" for n, (_, own) in enumerate(checked, 1) for fault in own]
    if not results:
        faults.append("it holds no network")
    if is_front and not faults:
        if "compromise" in data:
            whole_number(data["compromise"], "compromise", 0, len(results) - 1)
        for position, (one, two) in enumerate(pairwise(map(objectives, results)), 1):
            (cost, impact), (next_cost, next_impact) = one, two
            if not (cost < next_cost and impact > next_impact):
                faults.append(
                    f"points {position} and {position + 1}: one dominates the other, or they "
                    "are not by rising cost"
                )
    return results, Verdict(tuple(faults))
