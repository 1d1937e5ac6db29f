"""The HTML report: one file, with no script and nothing to fetch."""

import math
from collections.abc import Iterable, Iterator, Sequence
from importlib.metadata import version

from pyomo_hen.core.check import superstructure
from pyomo_hen.core.claims import contradictions
from pyomo_hen.core.credits import has_credits, paying_pairs, with_credit_notes
from pyomo_hen.core.errors import InputError, located
from pyomo_hen.core.monitor import Options
from pyomo_hen.core.network import Network
from pyomo_hen.core.pinch import has_one_shift, pinch_targets
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.result import (
    ANY_SHAPE_CONDITION,
    RATE,
    Result,
    any_shape_claim,
    is_of_users_model,
)
from pyomo_hen.core.shells import COUNTERCURRENT_BOUND
from pyomo_hen.report import plant, sections, studies
from pyomo_hen.report.alternatives import alternatives
from pyomo_hen.report.marginal import marginal_costs
from pyomo_hen.report.markup import Html, bullets, document, picture, tag, tiles
from pyomo_hen.report.plots import has_bounds, plot_bounds
from pyomo_hen.report.style import amount, percent
from pyomo_hen.report.wording import pinch_words

_STUDIES = (
    ("flexibility", "Flexibility", studies.flexibility),
    ("pareto", "Cost and impact", studies.pareto),
)


def targets_report(problem: Problem) -> str:
    parts = {
        "Energy targets": sections.energy(problem, None),
        "Problem": sections.statement(problem, designed=False, staged=False),
    }
    return _page(problem, "Pinch targets", [_target_tiles(problem)], parts)


def result_report(result: Result, faults: Sequence[str], new_index: bool = False) -> str:
    """The page. With `faults`, it leads with them and claims nothing for the network.

    It then leaves out the flexibility study, unless that is a `new_index`, just worked out.
    """
    problem, network = result.problem, result.network
    if network is None:
        faults = faults or contradictions(result)
    parts: dict[str, Iterable[Html]] = {}
    summary = [_verdict(result, faults)]
    if network and problem.is_plant:
        parts |= _plant_parts(result, network, faults)
        tiled = (
            _network_tiles(result, network, False)
            if result.method == RATE
            else plant.retrofit_tiles(result, not faults)
        )
        summary.append(tiled)
    elif network:
        parts |= {"Network": sections.grids(network), "Units": sections.units(network)}
        if zones := list(sections.zones(network)):
            parts["Zones"] = zones
        if all(unit.area >= 0 for unit in network.units):
            parts["Costs"] = sections.costs(network)
            summary.append(_network_tiles(result, network, proved=not faults))
        if result.alternatives and not faults:
            parts["Alternatives"] = alternatives(result)
        if not faults:
            parts["Marginal costs"] = marginal_costs(result)
    else:
        summary.append(_target_tiles(problem))
    notes = with_credit_notes(result.notes, network) if network and not faults else result.notes
    if notes := (*notes, *(f"{warning}." for warning in paying_pairs(problem))):
        summary.append(bullets(notes))
    parts["Energy targets"] = sections.energy(problem, network)
    for key, title, section in _STUDIES:
        if key == "flexibility" and faults and not new_index:
            continue
        if result.studies.get(key):
            with located(f"study '{key}'"):
                try:
                    parts[title] = list(section(result.studies[key]))
                except (KeyError, TypeError, AttributeError, OverflowError, ValueError) as error:
                    raise InputError(f"it is damaged ({error}); run the study again") from None
    if has_bounds(result):
        parts["Search"] = _search(result)
    parts["Problem"] = sections.statement(problem, designed=True, staged=in_stages(result))
    kind = "Heat exchanger network"
    if problem.is_plant:
        kind = "The plant as it is" if result.method == RATE else "Retrofit"
        prices = [] if result.method == RATE else [bullets(plant.price_lines(problem))]
        parts["Problem"] = [*parts["Problem"], *prices]
    return _page(problem, kind, summary, parts)


def _plant_parts(result: Result, network: Network, faults: Sequence[str]) -> dict:
    parts: dict[str, Iterable[Html]]
    if result.method == RATE:
        parts = {"Network": sections.grids(network), "Rating": plant.rating_section(result)}
    else:
        parts = {
            "Changes": plant.changes_section(result),
            "Network": plant.before_and_after(result),
        }
        if result.alternatives and not faults:
            parts["Plans"] = plant.plans_section(result)
    parts["Units"] = sections.units(network)
    return parts | ({"Zones": zones} if (zones := list(sections.zones(network))) else {})


def in_stages(result: Result) -> bool:
    """Whether the design's stages say anything about this result."""
    if result.network is None:
        return result.problem.design.shape == "stages"
    return superstructure.applies(result.network)


def _page(problem: Problem, kind: str, summary: list[Html], parts: dict) -> str:
    anchors = {title: title.lower().replace(" ", "-") for title in parts}
    counts = f"{len(problem.hot_streams)} hot and {len(problem.cold_streams)} cold streams"
    about = ". ".join(filter(None, (counts, problem.source)))
    heading = [tag("p", kind), tag("h1", problem.name)] if problem.name else [tag("h1", kind)]
    return document(
        f"{problem.name}: {kind.lower()}" if problem.name else kind,
        tag("header", *heading, tag("p", about)),
        *summary,
        tag("nav", *(tag("a", title, href=f"#{anchor}") for title, anchor in anchors.items())),
        *(tag("section", tag("h2", t), *body, id=anchors[t]) for t, body in parts.items()),
        tag("footer", f"Made by pyomo_hen {version('pyomo_hen')}. Money is in the problem's unit."),
    )


def _target_tiles(problem: Problem) -> Html:
    targets = pinch_targets(problem)
    pinch = pinch_words(targets.pinch, problem) if targets.pinch else "none"
    return tiles(
        {
            "Least hot utility": f"{amount(targets.hot_utility)} kW",
            "Least cold utility": f"{amount(targets.cold_utility)} kW",
            "Pinch" + ", hot / cold" * has_one_shift(problem): pinch,
        }
    )


def _network_tiles(result: Result, network: Network, proved: bool) -> Html:
    in_shells = network.problem.shells is not None
    values = {"Total annual cost" + ", in shells" * in_shells: amount(network.tac)}
    if result.method == RATE:
        is_priced = all(utility.price is not None for utility in network.problem.utilities)
        values = {"Utilities, per year": amount(network.tac)} if is_priced else {}
    if network.impact:
        values["Annual impact"] = amount(network.impact)
    if proved and result.gap is not None:
        values["Gap"] = percent(result.gap)
    values["Units"] = str(len(network.units))
    if in_shells:
        values["Shells"] = sections.count(sum(map(network.shell_count, network.units)))
    values["Area"] = f"{amount(network.area)} m²"
    if result.method == RATE:  # some units may have none
        values["Area"] = f"{amount(sum(old.area or 0.0 for old in network.problem.existing))} m²"
    for kind in ("hot", "cold"):
        name = f"{kind.title()} utility{', mean' * bool(network.problem.periods)}"
        values[name] = f"{amount(sections.utility_load(network, kind))} kW"
    return tiles(values)


def _verdict(result: Result, faults: Sequence[str]) -> Html:
    if result.method == RATE and result.network and not result.network.check().physics:
        title = "The plant meets" if result.network.check() else "The plant does not meet"
        how = tag("p", "Its duties follow from the installed areas, unless they were measured.")
        mood = "" if result.network.check() else "bad"
        return tag(
            "div", tag("h3", f"{title} its targets and rules"), how, class_=f"verdict {mood}"
        )
    if faults:
        advice = tag("p", "Do not rely on the figures below. The check found:")
        heading = tag("h3", "This result fails its check")
        return tag("div", heading, advice, bullets(faults), class_="verdict bad")
    title, mood = {
        "optimal": ("Proved optimal", "good"),
        "feasible": ("A feasible network, not proved optimal", ""),
        "infeasible": ("No network exists", "bad"),
        "unknown": ("No network was found", "bad"),
    }[result.status]
    if result.status == "optimal" and (result.gap or 0.0) > 1.1 * Options.gap:
        title = f"Proved within {percent(result.gap)} of the optimum"
    if result.status in ("optimal", "infeasible") and is_of_users_model(result):
        title += ", in the Pyomo model that it came from"
    lines = (tag("p", line) for line in _meaning(result))
    return tag("div", tag("h3", title), *lines, class_=f"verdict {mood}")


def _meaning(result: Result) -> Iterator[str]:
    """The status and the gap, in plain words."""
    scope = f"The superstructure has {sections.superstructure(result.problem)}."
    any_shape, none = result.problem.design.shape == "any", "No network in it"
    if any_shape:
        scope, none = "The search was over networks of any shape.", "No network"
    if any_shape and result.problem.is_plant:
        scope, none = "The search was over all changes that have a price.", "No retrofit"
    if is_of_users_model(result):
        yield "A Pyomo model's own constraints and objective count too, and are not shown here."
    if result.status == "infeasible":
        yield f"{scope} {none} can meet this problem."
        return
    if result.network is None:
        yield "The search stopped before it found one. One may still exist: allow more time."
    by_cost = result.objective == "cost"
    earns = by_cost and has_credits(result.problem)
    if result.lower_bound is not None and (result.lower_bound > 0 or result.gap == 0 or earns):
        capped = by_cost and result.problem.design.max_impact is not None
        networks = none + " that keeps the cap on impact" * capped
        verb = "costs less than" if by_cost else "has an impact under"
        line = f"{scope} {networks} {verb} {_bound(result.lower_bound, earns)} a year."
        if result.gap is not None and result.gap < 1e-6:
            line += " This one reaches that bound."
        elif result.gap is not None and earns:
            saving = amount((result.tac or 0.0) - result.lower_bound)
            line += (
                f" So a better one could gain at most {saving} a year. The gap is that as a share "
                "of this one's net cost or earnings."
            )
        elif result.gap is not None:
            line += (
                f" So a better one could save at most {percent(result.gap)} of this one's "
                f"{result.objective}: that is the gap."
            )
        yield line
        if result.problem.shells and by_cost and COUNTERCURRENT_BOUND not in result.notes:
            yield COUNTERCURRENT_BOUND
    elif result.network:
        yield "There is no lower bound, so how much a better network could save is not known."
    if any_shape and result.lower_bound is not None:
        yield f"That holds {ANY_SHAPE_CONDITION}."
    elif result.any_shape_bound is not None:
        yield any_shape_claim(result.any_shape_bound)
    if result.network:
        yield "Its balances, approaches and areas were recomputed from its units, and they hold."
        if not (any_shape or in_stages(result)):
            yield "It is held to the problem's rules, but not to its stages."
        if "pareto" in result.studies:
            yield "It is one point of the front under “Cost and impact”."


def _bound(value: float, may_be_negative: bool) -> str:
    """A lower bound, rounded down so that it stays one."""
    if value == 0 or (value < 0 and not may_be_negative):
        return "0"
    step = 1 if abs(value) >= 1000 else 10 ** (math.floor(math.log10(abs(value))) - 2)
    return amount(math.floor(value / step) * step)


def _search(result: Result) -> Iterator[Html]:
    method = f"The {result.method} method" if result.method else "The search"
    nodes = f" and {result.nodes:,} node{'s' * (result.nodes > 1)}" if result.nodes else ""
    yield tag("p", f"{method} took {amount(result.seconds)} s{nodes}.")
    yield picture(plot_bounds(result), "Bounds over time. The optimum lies between the two lines.")
