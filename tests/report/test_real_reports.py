"""Shells, contributions, idle streams and credits, in files, tables, pictures and the command."""

import csv
import json
import re
from dataclasses import replace
from pathlib import Path

import pytest
from real_networks import network, plant

import pyomo_hen as hen
from pyomo_hen.cli.main import main
from pyomo_hen.core.pinch import shifted_composites
from pyomo_hen.report.crossing import heat_across


def earning(**changes):
    fuel, raised, water = plant().utilities
    return network(utilities=[fuel, replace(raised, price=-400), water], **changes)


def words(path):
    page = re.sub(r"(?s)<svg.*?</svg>", "", Path(path).read_text(encoding="utf-8"))
    return re.sub(r"\s*(<[^>]*>\s*)+", " ", page)


def test_only_a_result_in_shells_has_their_keys():
    network().save("plain.json")
    assert not {"shells", "ft"} & json.loads(Path("plain.json").read_text())["units"][1].keys()
    built = network(shells=20)
    built.save("built.json")
    data = json.loads(Path("built.json").read_text())
    assert [unit["shells"] for unit in data["units"]] == [1, 2, 1, 1, 1]
    assert data["units"][0]["periods"][0]["ft"] is None  # it idles
    data["units"][1] |= {"shells": 7, "ft": 0.1}
    Path("built.json").write_text(json.dumps(data))
    assert hen.Network.load("built.json").tac == built.tac


def test_the_flag_keeps_the_xp_of_a_file():
    hen.save_problem(plant(shells=hen.Shells(50, 0.8)), "plant.toml")
    assert main(["init", "plant.toml", "--shells", "30", "-o", "other.toml"]) == 0
    assert hen.load("other.toml") == plant(shells=hen.Shells(30, 0.8))


def test_a_design_is_put_into_shells_afterwards(capsys):
    network().save("plain.json")
    assert main(["check", "plain.json", "--shells", "20"]) == 0
    assert f"It costs {network(shells=20).tac:,.1f} in shells." in capsys.readouterr().out
    assert main(["report", "plain.json", "--shells", "20", "--unit-table", "units.csv"]) == 0
    with open("units.csv", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0])[-2:] == ["Shells", "Ft"]
    assert [row["Shells"] for row in rows] == ["1", "2", "1", "1", "1", *[""] * 5]
    capital = sum(float(row["Capital cost (per year)"] or 0) for row in rows)
    assert capital == pytest.approx(network(shells=20).capital_cost)
    network(max_area=36).save("small.json")
    assert main(["check", "small.json", "--shells", "20"]) == 1


def test_targets_give_each_stream_its_own_temperature(capsys):
    hen.save_problem(plant(cost=None), "plant.toml")
    assert main(["targets", "plant.toml", "--json", "targets.json"]) == 0
    assert "148 C shifted" in capsys.readouterr().out
    (pinch,) = json.loads(Path("targets.json").read_text())["pinches"]
    assert (pinch["shifted"], pinch["streams"]) == (148, {"vapour": 150, "feed": 138})


def test_heat_across_the_pinch_is_the_heating_over_the_target():
    targets = hen.pinch_targets(plant())
    assert heat_across(network(), targets.pinch) == pytest.approx([0, 340 - 276, 0, 0, 0])
    hot, cold = shifted_composites(plant(), targets)
    assert (900, 148) in hot
    assert cold == ((436, 90), (1556, 230))  # which passes 148 at 900 kW


def test_the_report_of_a_network_that_earns_money():
    built = earning(shells=20, shape="any")
    assert built.tac < 0
    bound = built.tac - 1000
    hen.save_report(hen.Result(built.problem, "feasible", built, bound), "report.html")
    page = words("report.html")
    for said in (
        "costs less than -46,120 a year",
        "could gain at most 1,000 a year",
        "The bound is for countercurrent units",
        "Total annual cost, in shells -45,120",
        "Credits earn 100,000",
        "fuel 430.0 kW at 100 per kW-year 43,000 78.4%",
        "raised earns 400 a kW-year, more than fuel costs",
        "in effect bought",
        "They are left out: their method assumes straight streams, but vapour has segments.",
        "gas off; vapour duty 990",
        "vapour, no gas",
    ):
        assert said in page


def test_a_period_in_which_nothing_runs_can_be_drawn():
    streams = [hen.Stream("H", 90, 40, 1, 0)]
    problem = plant(streams=streams, periods=[hen.Period("on", [hen.Change("H", "fcp", 2)])])
    idle = hen.Network.from_duties(problem, {("H", "water", 3): (0, 100)})
    hen.save_report(idle, "report.html")
    assert "they hold" in words("report.html")


def test_plots_show_negative_costs():
    points = [{"tac": -100, "impact": 2, "gap": 0.5}, {"tac": 50, "impact": 1, "gap": 0.5}]
    (bars,) = hen.plot_front({"points": points}).axes[0].collections
    assert [bar[0][1] for bar in bars.get_segments()] == [-150, 25]
    history = [
        {"seconds": k, "upper_bound": upper, "lower_bound": -120}
        for k, upper in enumerate((900, -100))
    ]
    low, high = hen.plot_bounds(hen.Result(plant(), "unknown", history=history)).axes[0].get_ylim()
    assert low < -120 < -100 < high < 0


def test_the_flexibility_index_refuses_by_name(capsys):
    network().save("plain.json")
    assert main(["flex", "plain.json", "--vary-supplies", "5"]) == 2
    assert "flexibility_index assumes straight streams" in capsys.readouterr().err
