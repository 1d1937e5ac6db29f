"""Checking all that a result's file claims, and reporting it only as far as that holds."""

import math
import os
from collections.abc import Iterator, Sequence
from typing import Any

from pyomo_hen.core.claims import Verdict, contradictions
from pyomo_hen.core.errors import InputError, located, number
from pyomo_hen.core.network import Network
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.result import Result
from pyomo_hen.core.tolerances import RELATIVE_TOLERANCE
from pyomo_hen.io.files import require_writable, write_atomically
from pyomo_hen.io.results import RETROFIT_FIGURES, result_to_dict, results_in
from pyomo_hen.io.schema import rows, table
from pyomo_hen.report.page import result_report, targets_report


def check_result(data: Any, needs_network: bool = True) -> tuple[Result, Verdict]:
    """Check the network in a file's tables, and all that the file claims.

    Unless it `needs_network`, a file may rightly say that there is none.
    """
    result, *others = results_in(data)
    if result.network is not None and not (check := result.network.check()):
        return result, Verdict(**vars(check))
    faults = [*_misstated(result, data), *contradictions(result)]
    stated = zip(others, rows(table(data), "alternatives"), strict=True)
    # Their own claims can be tested only once they have all passed the check.
    for position, (other, own) in enumerate(() if faults else stated, 1):
        with located(f"alternative {position}"):
            claims = [*_misstated(other, own), *contradictions(other)]
        faults += (f"alternative {position}: {fault}" for fault in claims)
    if result.network is None and needs_network:
        faults.append(f"the result is '{result.status}' and holds no network")
    index = Verdict(())
    if result.studies.get("flexibility"):
        # The one claim that takes a search to test, and solvers to import.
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
    if result.network is not None and result.problem.is_plant:
        yield from _misstated_retrofit(result, data)


def _misstated_retrofit(result: Result, data: Any) -> Iterator[str]:
    for key in (key for key in RETROFIT_FIGURES if data.get(key) is not None):
        claimed, actual = number(data[key], key), getattr(result, key)
        noise = RELATIVE_TOLERANCE * abs(result.tac or 0.0) * (key == "saving")
        if actual is None or not math.isclose(claimed, actual, rel_tol=1e-4, abs_tol=noise):
            given = "none" if actual is None else f"{actual:.10g}"
            yield f"'{key}' is {claimed:.10g}, but the units give {given}"
    if data.get("changes") is not None:
        listed = [table(change) for change in rows(data, "changes")]
        kinds = sorted(str(change.get("kind")) for change in listed)
        if kinds != sorted(change.kind for change in result.changes):
            actual = "; ".join(change.description for change in result.changes) or "none"
            yield f"'changes' does not list those that the units and paths show: {actual}"


def save_report(subject: Result | Network | Problem, path: str | os.PathLike) -> None:
    """Write a report as one HTML file.

    Args:
        subject: A result or a network, which is checked first; or a problem, for its targets
            and curves alone.
        path: The file to write.
    """
    require_writable(path)
    if isinstance(subject, Problem):
        write_atomically(path, targets_report(subject))
        return
    if isinstance(subject, Network):
        subject = Result(subject.problem, "feasible", subject)
    if not isinstance(subject, Result):
        raise InputError(f"expected a Result, Network or Problem, not a {type(subject).__name__}")
    faults: Sequence[str] = ()
    if subject.network:
        subject.problem.require_costs()
        faults = subject.network.check().violations
        faults = faults or check_result(result_to_dict(subject))[1].violations
    write_atomically(path, result_report(subject, faults))
