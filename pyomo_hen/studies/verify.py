"""Checking the file of a front or a sweep."""

from itertools import pairwise
from typing import Any

from pyomo_hen.core.check import Check
from pyomo_hen.core.errors import located, whole_number
from pyomo_hen.core.result import Result
from pyomo_hen.io.results import check_result
from pyomo_hen.io.schema import require_known_format, rows, table
from pyomo_hen.studies.front import figures


def check_study(data: Any) -> tuple[list[Result], Check]:
    """The points that hold a network, and what is wrong with them or with their order."""
    data = table(data)
    require_known_format(data)
    is_front = data.get("study") != "sweep"
    results, faults = [], []
    for position, point in enumerate(rows(data, "points"), 1):
        with located(f"point {position}"):
            result, check = check_result(point)
        if result.network is not None:
            results.append(result)
        if result.network is not None or is_front:  # a swept value may rightly have none
            faults += [f"point {position}: {fault}" for fault in check.violations]
    if not results:
        faults.append("it holds no network")
    if is_front and not faults:
        if "compromise" in data:
            whole_number(data["compromise"], "compromise", 0, len(results) - 1)
        for position, (one, two) in enumerate(pairwise(map(figures, results)), 1):
            if not (one[0] < two[0] and one[1] > two[1]):
                faults.append(
                    f"points {position} and {position + 1}: one dominates the other, or they "
                    "are not by rising cost"
                )
    return results, Check(tuple(faults))
