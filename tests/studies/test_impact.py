import pandas as pd
import pytest

import pyomo_hen as hen

INVENTORY = {"CO2": 7e-5, "SO2": 2e-7, "gas": 3e-5}
DAMAGE = {
    "health": {"climate": {"CO2": 2e-7}, "breathing": {"SO2": 5e-5}},
    "ecosystems": {"SO2": 1.0, "NOx": 5.7},
    "resources": {"gas": 4.5},
}
NORMALISATION = {"health": 65, "ecosystems": 2e-4, "resources": 1e-4}
WEIGHTS = {"health": 400, "ecosystems": 400, "resources": 200}


def test_a_factor_by_hand():
    by_hand = 65 * 400 * (1.4e-11 + 1e-11) + 2e-4 * 400 * 2e-7 + 1e-4 * 200 * 1.35e-4
    for inventory in (INVENTORY, pd.Series(INVENTORY)):
        factor = hen.impact_factor(inventory, DAMAGE, NORMALISATION, WEIGHTS)
        assert factor == pytest.approx(by_hand, rel=1e-12)


def test_carbon_needs_no_weights():
    factor = hen.impact_factor({"CO2": 6e-5, "CH4": 1e-7}, {"warming": {"CO2": 1, "CH4": 28}})
    assert factor == pytest.approx(6.28e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({"C02": 1}, DAMAGE), "burden 'C02' has no damage factor"),
        (({"CO2": "1"}, DAMAGE), "must be a number"),
        (({}, DAMAGE), "at least one entry"),
        ((INVENTORY, {"health": 3}), "damage health"),
        ((INVENTORY, DAMAGE, {"health": 1}), "nothing for ecosystems, resources"),
        ((INVENTORY, DAMAGE, None, {"helth": 1}), "did you mean 'health'"),
    ],
)
def test_bad_tables(arguments, message):
    with pytest.raises(hen.InputError, match=message):
        hen.impact_factor(*arguments)


def test_the_impact_of_the_papers_third_example_by_hand():
    """Its cleanest design has 1,068.7 kW of high-pressure steam and 1,900 kW of air."""
    result = hen.synthesize("lopez_3", objective="impact", time_limit=1e4, workers=1)
    by_hand = 3600 * 8000 * (1068.7 * 8.7058e-3 + 1900 * 2.9044e-6)
    assert (result.status, result.impact) == ("optimal", pytest.approx(by_hand, rel=1e-4))
