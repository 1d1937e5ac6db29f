"""A small plant with all that real streams have, and a network for it that was set by hand."""

import pyomo_hen as hen

VAPOUR = [{"to": 150, "fcp": 4}, {"to": 150, "duty": 600, "h": 2}, {"to": 90, "fcp": 5}]


def plant(**changes):
    """Shifted, the vapour condenses at 148 and the feed passes that at 138 of its own."""
    return hen.Problem(
        name="plant",
        temperature_unit="C",
        emat=10,
        streams=[
            hen.Stream("vapour", 200, 90, h=0.5, segments=VAPOUR, dt_contribution=2),
            hen.Stream("gas", 260, 200, h=0.2, fcp=3),
            hen.Stream("feed", 80, 220, h=1, fcp=8, dt_contribution=10, limit=225),
        ],
        utilities=[
            hen.Utility("fuel", "hot", 400, 400, h=1, price=100, impact=2e-6),
            hen.Utility("raised", "cold", 120, 120, h=4, price=-60, impact=0, dt_contribution=1),
            hen.Utility("water", "cold", 20, 30, h=1, price=10, impact=1e-7),
        ],
        cost=hen.Cost(1000, 100, 0.8),
        periods=[
            hen.Period("no gas", [hen.Change("gas", "fcp", 0), hen.Change("vapour", "duty", 990)])
        ],
    ).replace(**changes)


def network(**changes):
    duties = {
        ("gas", "feed", "E1"): (180, 0),
        ("vapour", "feed", "E2"): (600, 600),
        ("vapour", "raised", "B1"): (300, 200),
        ("vapour", "water", "K1"): (200, 190),
        ("fuel", "feed", "F1"): (340, 520),
    }
    paths = {"vapour": ["E2", "B1", "K1"], "gas": ["E1"], "feed": ["E2", "E1", "F1"]}
    return hen.Network.from_duties(plant(**changes), duties, paths=paths)
