"""A condenser whose pinch lies inside its unit, and its costs by hand."""

import math

import pyomo_hen as hen

VAPOUR = hen.Stream(
    "H",
    400,
    330,
    h=1,
    segments=[
        {"to": 350, "fcp": 2, "h": 0.25},
        {"to": 350, "duty": 500, "h": 4},
        {"to": 330, "fcp": 4},
    ],
)
FEED = hen.Stream("C", 300, 380, fcp=8, h=1)
# The feed may be at 340 K at the dew point, 100 kW from the hot end. Its ends would allow 640 kW.
MOST_RECOVERED = 100 + 8 * 40


def condenser(**settings):
    return hen.Problem(
        streams=[VAPOUR, FEED],
        utilities=[
            hen.Utility("steam", "hot", 450, 450, h=1, price=200),
            hen.Utility("water", "cold", 280, 290, h=1, price=20),
        ],
        emat=10,
        cost=hen.Cost(1000, 100, 0.8),
    ).replace(**{"stages": 1, **settings})


def area_of(duty, u, one, other):
    return duty * math.log(one / other) / (u * (one - other))


def areas_by_hand(duty):
    """Of the exchanger, heater and cooler, with from 100 to 600 kW recovered."""
    leaving, at_dew, rest = 300 + duty / 8, 300 + (duty - 100) / 8, 680 - duty
    at_bubble = 280 + 10 * 80 / rest
    return (
        area_of(100, 0.2, 400 - leaving, 350 - at_dew) + area_of(duty - 100, 0.8, 350 - at_dew, 50),
        area_of(640 - duty, 0.5, 70, 450 - leaving),
        area_of(rest - 80, 0.8, 60, 350 - at_bubble) + area_of(80, 0.5, 350 - at_bubble, 50),
    )


def cost_by_hand(duty=MOST_RECOVERED):
    capital = sum(1000 + 100 * area**0.8 for area in areas_by_hand(duty))
    return capital + 200 * (640 - duty) + 20 * (680 - duty)


def recovering(problem, duty=MOST_RECOVERED):
    rest = {("steam", "C", 0): 640 - duty, ("H", "water", problem.stages + 1): 680 - duty}
    return hen.Network.from_duties(problem, {("H", "C", 1): duty} | rest)
