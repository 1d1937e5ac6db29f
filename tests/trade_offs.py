"""Small problems whose fronts can be worked out by hand."""

import itertools

import pyomo_hen as hen

# Every search ends by its proof, on any machine.
SEARCH = {"time_limit": 1e5, "workers": 1}
KJ_A_KW_YEAR = 3600 * 8000


def recovery(**settings):
    """One exchanger: each kW that it recovers saves steam and water, and needs more area."""
    return hen.Problem(
        name="recovery",
        streams=[hen.Stream("H", 450, 350, fcp=10, h=1), hen.Stream("C", 350, 450, fcp=10, h=1)],
        utilities=[
            hen.Utility("steam", "hot", 500, 500, h=1, price=80, impact=1e-4),
            hen.Utility("water", "cold", 300, 300, h=1, price=10, impact=1e-6),
        ],
        emat=5,
        cost=hen.Cost(0, 300),
    ).replace(**{"stages": 1, "mean": "arithmetic", **settings})


def recovery_by_hand(duty, steam_price=80):
    """The cost and impact with this many kW recovered."""
    rest, approach = 1000 - duty, 100 - duty / 10
    area = duty / (0.5 * approach) + 2 * rest / (0.5 * (50 + approach / 2))
    return 300 * area + (steam_price + 10) * rest, rest * KJ_A_KW_YEAR * (1e-4 + 1e-6)


def fuels(loads=(100, 210, 450), bio_price=90, **settings):
    """Boiling streams, each heated by coal or by biomass, so the front is a few lone points."""
    return hen.Problem(
        name="fuels",
        streams=[hen.Stream(f"C{q}", 400, 400, duty=q, h=1, kind="cold") for q in loads],
        utilities=[
            hen.Utility("coal", "hot", 500, 500, h=1, price=50, impact=1e-4),
            hen.Utility("wood", "hot", 500, 500, h=1, price=bio_price, impact=1e-5),
        ],
        emat=5,
        cost=hen.Cost(1000, 100),
    ).replace(**{"stages": 1, **settings})


def fuels_by_hand(loads=(100, 210, 450)):
    """The cost and impact of every choice of fuels, by rising cost."""
    pairs = []
    for clean in itertools.product((0, 1), repeat=len(loads)):
        wood = sum(q * c for q, c in zip(loads, clean, strict=True))
        coal = sum(loads) - wood
        capital = sum(1000 + 100 * q / (0.5 * 100) for q in loads)
        pairs.append((capital + 50 * coal + 90 * wood, KJ_A_KW_YEAR * (1e-4 * coal + 1e-5 * wood)))
    return sorted(pairs)
