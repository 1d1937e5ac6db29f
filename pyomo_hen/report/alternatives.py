"""A result's network and its alternatives, side by side."""

from collections import Counter
from collections.abc import Iterator

from pyomo_hen.core.alternatives import firsts, matches_of, split_count
from pyomo_hen.core.network import Network
from pyomo_hen.core.result import Result, value_of
from pyomo_hen.report.grid import plot_grid
from pyomo_hen.report.markup import Html, picture, table, tag
from pyomo_hen.report.sections import utility_load
from pyomo_hen.report.style import amount, percent

_MOST_PICTURES = 12


def _networks(result: Result) -> list[Network]:
    assert result.network is not None
    return [result.network, *result.alternatives]


def _reasons(networks: list[Network]) -> list[str]:
    """Why each is listed."""
    kinds, matches, reasons = firsts(networks), list(map(matches_of, networks)), []
    # Up to the last that has no other reason, new matches are one.
    last = max((n for n, own in enumerate(kinds) if not any(own)), default=0)
    for position, (fewer, unsplit) in enumerate(kinds):
        differs = 0 < position <= last and matches[position] not in matches[:position]
        own = ["other matches"] * differs + ["fewer units"] * fewer + ["no splits"] * unsplit
        reasons.append(", ".join(own) or ("other order" if position else ""))
    return reasons


def comparison(result: Result) -> tuple[list[str], list[list[str]]]:
    """A header, and a row for each network. The first two columns are text."""
    networks, rows = _networks(result), []
    least = value_of(result.network, result.objective)
    for position, (network, reason) in enumerate(zip(networks, _reasons(networks), strict=True)):
        excess = max(value_of(network, result.objective) - least, 0.0)
        more = f"+{percent(excess / abs(least))}" if least else f"+{amount(excess)}"
        impact = [amount(network.impact)] * bool(result.problem.impact_rates())
        rows.append(
            [
                *(str(position or "best"), reason, amount(network.tac), *impact),
                (more if excess > 1e-6 * abs(least) else "same") if position else "",
                *(str(len(network.units)), str(split_count(network)), amount(network.area)),
                *(amount(utility_load(network, kind)) for kind in ("hot", "cold")),
            ]
        )
    header = ["", "", "cost", *["impact"] * bool(result.problem.impact_rates())]
    more = "extra" if result.objective == "cost" else "extra impact"
    return [*header, more, "units", "splits", "m2", "hot kW", "cold kW"], rows


def alternatives(result: Result) -> Iterator[Html]:
    networks, (header, rows) = _networks(result), comparison(result)
    yield tag(
        "p",
        "These networks also meet the problem, and each passed its check. They are the best found "
        "with other matches, with each smaller number of units and with no splits. None of them is "
        "proved the best of its kind.",
    )
    names = {
        "cost": "Total annual cost",
        "impact": "Annual impact",
        "extra": "Extra cost",
        "m2": "Area (m²)",
        "hot kW": "Hot utility (kW)",
        "cold kW": "Cold utility (kW)",
    }
    titles = [names.get(name, name.capitalize()) for name in header]
    yield table(["Network", "Listed for", *titles[2:]], rows, (0, 1))
    yield tag("h3", "Duty of each match (kW)")
    yield _duties(networks, [row[0] for row in rows])
    if any(len(matches_of(network)) < len(network.units) for network in networks):
        yield tag("p", "In brackets is the number of units that share a duty.", class_="aside")
    for position, network in enumerate(result.alternatives[:_MOST_PICTURES], 1):
        yield tag("h3", f"Alternative {position}: {rows[position][1]}")
        yield picture(
            plot_grid(network), f"Alternative {position}. {_changes(networks[0], network)}"
        )
    if len(result.alternatives) > _MOST_PICTURES:
        advice = "To draw the others, save them with --save-alternatives, and report each."
        yield tag("p", advice, class_="aside")


def _duties(networks: list[Network], labels: list[str]) -> Html:
    """The nominal duty of each pair in each network, with its units if there are several."""
    order = list(networks[0].problem.sides)
    pairs = frozenset().union(*map(matches_of, networks))
    rows = []
    for pair in sorted(pairs, key=lambda pair: [order.index(name) for name in pair]):
        duties = ([u.duty for u in each.units if (u.hot, u.cold) == pair] for each in networks)
        cells = (
            amount(sum(own)) + f" ({len(own)})" * (len(own) > 1) if own else "" for own in duties
        )
        rows.append([*pair, *cells])
    return table(["Hot", "Cold", *labels], rows, (0, 1))


def _changes(best: Network, other: Network) -> str:
    """Its units that the best network lacks, and the reverse."""
    own, theirs = (Counter(f"{u.hot}-{u.cold}" for u in each.units) for each in (other, best))
    parts = (
        f"{verb} {', '.join(sorted(units.elements()))}"
        for verb, units in (("adds", own - theirs), ("drops", theirs - own))
        if units
    )
    return f"Beside the best, it {' and '.join(parts) or 'has the same units in another order'}."
