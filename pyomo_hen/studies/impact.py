"""A utility's impact per kJ, from a life cycle inventory."""

from collections.abc import Iterator, Mapping
from typing import Any

from pyomo_hen.core.errors import InputError, choice, located, number, suggestion


def impact_factor(
    inventory: Mapping[str, float],
    damage: Mapping[str, Mapping[str, Any]],
    normalisation: Mapping[str, float] | None = None,
    weights: Mapping[str, float] | None = None,
) -> float:
    """The impact of one kJ, by equations (42) and (43) of Lopez-Maldonado et al. (2011).

    Args:
        inventory: The amount of each burden per kJ.
        damage: A table for each damage category: the damage of one unit of each burden, or one
            such table for each impact category.
        normalisation: A factor on each damage category; 1 if left out.
        weights: The weight of each damage category; 1 if left out.
    """
    amounts = {name: number(x, f"inventory {name}") for name, x in _items(inventory, "inventory")}
    factors = {}
    for category, table in _items(damage, "damage"):
        with located(f"damage {category}"):
            factors[category] = list(_factors(table))
    known = sorted({burden for pairs in factors.values() for burden, _ in pairs}, key=str)
    for burden in amounts:
        if burden not in known:
            raise InputError(
                f"burden '{burden}' has no damage factor; give it one, even if 0, "
                f"or correct its name ({suggestion(burden, map(str, known))})"
            )
    scale = _by_category(normalisation, "normalisation", list(factors))
    weight = _by_category(weights, "weights", list(factors))
    return sum(
        scale[category] * weight[category] * amounts.get(burden, 0.0) * factor
        for category, pairs in factors.items()
        for burden, factor in pairs
    )


def _items(table: Any, name: str) -> list[tuple[str, Any]]:
    if not hasattr(table, "items") or len(table) == 0:
        raise InputError(f"'{name}' must be a dict with at least one entry, not {table!r}")
    return list(table.items())


def _factors(table: Any) -> Iterator[tuple[str, float]]:
    for name, entry in _items(table, "factors"):
        if hasattr(entry, "items"):
            with located(name):
                yield from _factors(entry)
        else:
            yield name, number(entry, name)


def _by_category(table: Any, name: str, categories: list[str]) -> dict[str, float]:
    if table is None:
        return dict.fromkeys(categories, 1.0)
    given = {
        choice(category, name, categories): number(value, f"{name} {category}", least=0)
        for category, value in _items(table, name)
    }
    if missing := [category for category in categories if category not in given]:
        raise InputError(f"'{name}' has nothing for {', '.join(missing)}; give each a value")
    return given
