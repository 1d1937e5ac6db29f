"""The report's section on what a change to a stream costs."""

import math
from collections import defaultdict
from collections.abc import Iterator

from pyomo_hen.core.errors import InputError
from pyomo_hen.core.result import Result
from pyomo_hen.core.support import require_support
from pyomo_hen.report.markup import Html, table, tag
from pyomo_hen.report.style import amount

_IMPOSSIBLE = "not possible"
_MOST_DUTIES = 400  # more would hold the report up for seconds


def marginal_costs(result: Result) -> Iterator[Html]:
    try:
        require_support("marginal_costs", result.problem, result.network)
    except InputError as error:  # its remedy is for one who asked
        reason = str(error).removeprefix("marginal_costs ").rpartition("; ")[0]
        yield tag("p", f"They are left out: their method {reason}.", class_="aside")
        return
    if result.network and len(result.network.units) * len(result.problem.scenarios) > _MOST_DUTIES:
        advice = "They take long for this many units and periods; use Result.marginal_costs()."
        yield tag("p", advice, class_="aside")
        return
    try:
        frame = result.marginal_costs()
    except InputError as error:
        yield tag("p", f"{error}.".replace("marginal_costs", "This section", 1), class_="aside")
        return
    yield tag(
        "p",
        "What a small change to one stream adds to the total annual cost. A minus is a saving. "
        "The units stay, and their duties, splits and areas are designed anew."
        + " The change is made in every period."
        * bool(result.problem.periods),
    )
    tables = defaultdict(list)  # phase changes have other columns
    cells: dict[str, dict[str, str]] = defaultdict(dict)
    for (stream, quantity), rise, fall, per in frame.itertuples():
        name = "FCp" if quantity == "fcp" else quantity.title()
        for way, rate in (("up", rise), ("down", fall)):
            cells[stream][f"{name} {way} (per {per})"] = _words(rate)
    for stream, own in cells.items():
        tables["Stream", *own].append([stream, *own.values()])
    for header, rows in tables.items():
        yield table(header, rows)
    notes = ["The rates hold for small changes. After a large one, other units may be cheaper."]
    if any(math.isinf(rate) for rate in (*frame.rise, *frame.fall)):
        notes.append(
            f"“{_IMPOSSIBLE.capitalize()}” means that these units cannot take that change alone, "
            "however small: they would miss a target or break a limit."
        )
    if ((frame.rise + frame.fall).abs() > 0.01 * frame.rise.abs()).any():
        notes.append("Where up and down differ in size, the network is at a limit, such as EMAT.")
    yield tag("p", " ".join(notes), class_="aside")


def _words(rate: float) -> str:
    return _IMPOSSIBLE if math.isinf(rate) else "+" * (rate > 0) + amount(rate)
