"""The report's sections on the studies in `Result.studies`."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from pyomo_hen.report.markup import Html, bullets, picture, table, tag
from pyomo_hen.report.plots import front_points, plot_front
from pyomo_hen.report.style import amount, datum, percent

_KINDS = {
    "structural": "It is for the structure alone, with areas as large as needed.",
    "installed areas": "It is for the installed areas, with bypasses.",
}


def _index(value: float | None) -> str:
    """Three decimals, and never a failure rounded up to 1."""
    if value is None:
        return "-"
    return f"{math.floor(value * 1e6) / 1e6:.6f}" if 0.999 < value < 1 else f"{value:.3f}"


def flexibility(study: Mapping[str, Any]) -> Iterator[Html]:
    if study.get("flexibility_index") is not None:
        yield from _flexibility_index(study)
    if study.get("rounds"):
        yield tag("h3", "Rounds of design")
        rows = [
            [
                *(str(row["round"]), str(row["action"]), datum(row["units"])),
                *(amount(row["tac"]), _index(row["flexibility_index"])),
            ]
            for row in study["rounds"]
        ]
        yield table(("Round", "Action", "Units", "Total annual cost", "Index"), rows, (0, 1))
    for note in study.get("notes", ()):
        yield tag("p", str(note), class_="aside")


def _flexibility_index(study: Mapping[str, Any]) -> Iterator[Html]:
    index, upper = study["flexibility_index"], study.get("upper_bound")
    if study["proved"]:
        lower, upper, stated = index, index, f"{_index(index)}, proved"
    else:
        lower = study.get("lower_bound") or 0.0
        most = "" if upper is None else f" and at most {_index(upper)}"
        stated = f"at least {_index(lower)}{most}; its exact value is not proved"
    meaning = "Whether the network operates over the whole range of the deviations is not known."
    if lower >= 1:
        meaning = "The network operates over the whole range of the deviations."
    elif upper is not None and upper < 1:
        meaning = "The network does not operate over the whole range of the deviations."
    yield tag("p", tag("strong", f"The flexibility index is {stated}."), meaning)
    yield tag(
        "p",
        "The index is the largest multiple of the stated deviations over which every target "
        f"can still be met. {_KINDS[study['kind']]}",
    )
    if point := study.get("critical_point"):
        yield tag("h3", "Critical point")
        rows = [[s, field, datum(v)] for s, fields in point.items() for field, v in fields.items()]
        yield table(("Stream", "Field", "Value"), rows, (0, 1))
    if study.get("limiting"):
        yield tag("h3", "What limits it")
        yield bullets(map(str, study["limiting"]))


def pareto(study: Mapping[str, Any]) -> Iterator[Html]:
    pairs, chosen = front_points(study)
    roles = (("least cost", 0), ("least impact", len(pairs) - 1), ("compromise", chosen))
    rows = [
        [
            *(str(index + 1), ", ".join(name for name, at in roles if at == index)),
            *(amount(point["tac"]), amount(point["impact"]), percent(point.get("gap"))),
            str(point.get("status", "")),
        ]
        for index, point in enumerate(study["points"])
    ]
    yield tag("p", "Each point is a network. Along the front, less impact costs more.")
    yield picture(plot_front(study), "Pareto front of cost and impact.")
    header = ("Point", "", "Total annual cost", "Annual impact", "Gap", "Status")
    yield table(header, rows, (0, 1, 5))
