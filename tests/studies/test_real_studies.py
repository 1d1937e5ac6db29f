"""Fronts, sweeps and continued solves where a credit makes the cost negative."""

import json
from pathlib import Path

import pytest

import pyomo_hen as hen
from pyomo_hen.cli.main import main

QUICK = {"time_limit": 20, "workers": 1}


def boiler(price=-100, **changes):
    """The vapour's 1,000 kW can all raise steam, or all go to the water, which has no impact."""
    segments = [hen.Segment(150, fcp=4), hen.Segment(150, duty=800)]
    return hen.Problem(
        streams=[hen.Stream("vapour", 200, 150, h=1, segments=segments, dt_contribution=2)],
        utilities=[
            hen.Utility("raised", "cold", 120, 120, h=1, price=price, impact=1e-6),
            hen.Utility("water", "cold", 20, 30, h=1, price=10, impact=0),
        ],
        emat=10,
        cost=hen.Cost(2000, 0),
    ).replace(stages=1, **changes)


def test_a_front_from_a_profit_to_a_cost():
    front = hen.pareto_front(boiler(shells=30), 2, output="front.json", **QUICK)
    assert [point.tac for point in front.points] == pytest.approx([-98_000, 12_000])
    assert [point.status for point in front.points] == ["optimal"] * 2
    assert main(["check", "front.json"]) == 0


def test_a_sweep_into_a_credit_is_saved_in_the_format_that_holds_it():
    problem = boiler(20, streams=[hen.Stream("oil", 200, 150, h=1, fcp=20)])
    study = hen.sweep(problem, "price:raised", [-100, -50, 20], output="sweep.json", **QUICK)
    assert [point.tac for point in study.points] == pytest.approx([-98_000, -48_000, 12_000])
    assert all(point.lower_bound == pytest.approx(point.tac, rel=2e-4) for point in study.points)
    assert json.loads(Path("sweep.json").read_text())["format"] == 2
    assert main(["check", "sweep.json"]) == 0


def test_a_result_with_a_negative_cost_can_be_continued():
    hen.synthesize(boiler(), **QUICK).save("result.json")
    assert main(["solve", "result.json", "--workers", "1", "--json", "result.json"]) == 0


def test_emat_is_not_swept_where_it_counts_for_nothing():
    water = hen.Utility("water", "cold", 20, 30, h=1, price=10, dt_contribution=1)
    with pytest.raises(hen.InputError, match="'emat' changes nothing"):
        hen.sweep(boiler(utilities=[water]), "emat", [5, 10])
