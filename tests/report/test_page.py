import csv
import json
import math
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import openpyxl
import pytest
import random_paths
from drawn_networks import AWKWARD, condensing, four_streams

import pyomo_hen as hen
from pyomo_hen.cli.main import main
from pyomo_hen.cli.summary import show_result
from pyomo_hen.io.results import result_to_dict


class Page(HTMLParser):
    def __init__(self, path="r.html"):
        super().__init__()
        self.tags, self.attributes, self.words = [], [], []
        self.feed(Path(path).read_text(encoding="utf-8"))
        self.text = " ".join(" ".join(self.words).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.words.append(data)


def result_of(network, **fields):
    return hen.Result(network.problem, **{"status": "feasible", "network": network, **fields})


def report(data, *flags):
    Path("r.json").write_text(json.dumps(data))
    return main(["report", "r.json", *flags])


def test_the_report_stands_alone_and_names_stay_text():
    network = four_streams(AWKWARD, name="<b>plant</b>")
    study = {
        **{"flexibility_index": 0.9999999, "kind": "structural", "proved": False},
        **{"lower_bound": 0.9999999, "upper_bound": None, "limiting": ["<b>limit</b>"]},
        "critical_point": {"<b>x</b>": {"supply": 640}},
        "rounds": [{"round": 1, "tac": 5, "flexibility_index": None, "units": 6, "action": "go"}],
    }
    result = result_of(network, lower_bound=0.9 * network.tac, studies={"flexibility": study})
    hen.save_report(result, "r.html")
    page = Page()
    assert not {"b", "script", "link", "img"} & set(page.tags)
    assert page.tags.count("svg") == 3
    assert all(v.startswith("#") for k, v in page.attributes if k.endswith(("href", "src")))
    ids = [value for key, value in page.attributes if key == "id"]
    assert len(ids) == len(set(ids))
    for words in (
        *AWKWARD.values(),
        "not proved optimal",
        "could save at most 10.0%",
        "Hot utility 450.0 500.0 50.0",
        "500.0 kW at 80 per kW-year 40,000",
        "from above the pinch to below it 50.0",
        "at least 0.999999; its exact value is not proved",
        "<b>limit</b>",
    ):
        assert words in page.text


@pytest.mark.parametrize(
    "change, fault",
    [
        (lambda data: data["units"][1].update(area=1), "but has 1 m2"),
        (lambda data: data["units"][1].update(area=-1), "negative"),
        (lambda data: data.update(tac=1), "'tac' is 1"),
    ],
)
def test_a_saved_result_that_fails_its_check_says_so(change, fault):
    network = four_streams()
    data = result_to_dict(result_of(network, status="optimal", lower_bound=network.tac))
    change(data)
    assert report(data) == 1
    text = Page().text
    assert "fails its check" in text and fault in text
    assert "Proved optimal" not in text and "they hold" not in text


def test_a_bound_above_the_cost_is_no_proof():
    network = four_streams()
    hen.save_report(result_of(network, status="optimal", lower_bound=2 * network.tac), "r.html")
    assert "fails its check" in Page().text


@pytest.mark.parametrize("status, words", [("infeasible", "No network exists"), ("unknown", "may")])
def test_a_result_with_no_network(status, words):
    data = result_to_dict(hen.Result(hen.load("faria_2"), status, notes=("H1 is too cold",)))
    assert report(data) == 0
    assert all(part in Page().text for part in (words, "H1 is too cold", "450.0 kW"))
    assert report(data, "--unit-table", "u.csv") == 1
    assert not Path("u.csv").exists()


@pytest.mark.parametrize("compromise, shown", [(None, 0), (1, 1)])
def test_a_front(compromise, shown):
    base = four_streams()
    utilities = [replace(utility, impact=1e-3) for utility in base.problem.utilities]
    cheap = replace(base, problem=base.problem.replace(utilities=utilities))
    dear = replace(cheap, units=tuple(replace(u, area=2 * u.area) for u in cheap.units))
    points = [result_to_dict(result_of(network)) for network in (cheap, dear)]
    assert report({"format": 1, "points": points, "compromise": compromise}) == 0
    assert f"Total annual cost {(cheap, dear)[shown].tac:,.0f} Annual impact" in Page().text
    assert ("Compromise" in Page().text) == (compromise is not None)


@pytest.mark.parametrize("kind, start", [("svg", b"<?xml"), ("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_pictures(kind, start):
    data = result_to_dict(result_of(four_streams(AWKWARD)))
    assert report(data, "--pictures", "out", "--format", kind) == 0
    for name in ("grid", "composites", "grand-composite"):
        assert Path("out", f"{name}.{kind}").read_bytes().startswith(start)


def test_unit_tables():
    network = four_streams(AWKWARD)
    hen.save_units(network, "u.csv")
    with open("u.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert (rows[3]["Hot"], rows[3]["Cold"], rows[3]["Duty (kW)"]) == ("'=1+1", "$a_1$", "2420")
    assert sum(float(r["Capital cost (per year)"]) for r in rows) == pytest.approx(
        network.capital_cost
    )
    hen.save_units(network, "u.XLSX")
    sheet = openpyxl.load_workbook("u.XLSX").active
    assert (sheet["C5"].value, sheet["C5"].data_type, sheet["F5"].value) == ("=1+1", "s", 2420)


def test_the_released_columns_stay_and_new_ones_come_last():
    released = (
        "Unit,Kind,Hot,Cold,Stage,Duty (kW),Hot in (K),Hot out (K),Cold in (K),Cold out (K),"
        "Hot fraction,Cold fraction,Least approach (K),U (kW/m²/K),Area (m²),"
        "Capital cost (per year)"
    )
    for network, more in (
        (four_streams(), ",Shells,Ft"),
        (random_paths.network(0), ",Name,Zones,Shells,Ft"),
    ):
        hen.save_units(network, "u.csv")
        assert Path("u.csv").read_text(encoding="utf-8-sig").splitlines()[0] == released + more


def typed_in(first_name="E1"):
    """The condensing network as a user types it, with a bypass round the heater."""
    network = condensing()
    units = [{"name": u.name, "hot": u.hot, "cold": u.cold, "duty": u.duty} for u in network.units]
    units[0]["name"], units[2]["cold_fraction"] = first_name, 0.5
    paths = {"vapour": [first_name, "E2", "K"], "feed": ["E2", first_name, [["H"], []]]}
    return {
        "problem": result_to_dict(result_of(network))["problem"],
        "units": units,
        "paths": paths,
    }


def test_a_typed_in_network_gives_every_output(capsys):
    flags = "--report r.html --unit-table u.xlsx --pictures out"
    assert report(typed_in("=<b>$x$"), *flags.split()) == 0
    assert main(["check", "r.json"]) == 0
    assert "but not to its stages" in capsys.readouterr().out
    pictures = {"grid", "unit-1", "unit-2", "composites", "grand-composite"}
    assert {path.stem for path in Path("out").iterdir()} == pictures

    header, *rows = openpyxl.load_workbook("u.xlsx").active.values
    table = dict(zip(header, zip(*rows, strict=True), strict=True))
    assert table["Name"] == ("=<b>$x$", "E2", "H", "K")
    assert (table["Stage"], table["Zones"]) == ((None,) * 4, (2, 2, 1, 1))
    # The first has 35 K and 51 K at its ends, and 11 K at the dew point.
    assert table["Least approach (K)"] == pytest.approx((11, 51, 15, 70))
    areas = 400 * 1.5 * math.log(51 / 11) / 40, 60 * 3 * math.log(35 / 11) / 24
    assert table["Area (m²)"][0] == pytest.approx(sum(areas))
    assert table["U (kW/m²/K)"][0] == pytest.approx((areas[0] / 1.5 + areas[1] / 3) / sum(areas))

    page = Page()
    assert page.tags.count("svg") == 5 and "b" not in page.tags
    assert "superstructure" not in page.text and "Stage" not in page.text
    for words in (
        "1 =<b>$x$ exchanger vapour feed 460.0",
        f"1 400.0 120.0 120.0 69.0 109.0 0.667 {areas[0]:.1f}",
        "vapour hot 150 80 3 segments 1,000 0.5",
        "segment 1 150 120 2 60.0 0.5 segment 2 120 120 phase change 800.0 2",
        "=<b>$x$ vapour feed passes heat from above the pinch to below it 10.0",
    ):
        assert words in page.text


def test_a_cross_inside_a_unit_is_reported_and_drawn(capsys):
    data = typed_in()
    data["units"][0]["cold_fraction"] = 0.7
    data["paths"]["feed"][1] = [["E1"], []]
    assert report(data, "--report", "r.html", "--unit-table", "u.csv") == 1
    assert main(["check", "r.json"]) == 1
    assert "cross by 6.14 K inside it" in capsys.readouterr().out  # 69 + 400 / 7 against 120
    assert all(words in Page().text for words in ("fails its check", "Temperatures cross by 6.1 K"))


@pytest.mark.parametrize("seed", [5, 7])
def test_saved_networks_of_any_shape(seed):
    network = random_paths.network(seed, units=12)
    network.save("r.json")
    assert json.loads(Path("r.json").read_text())["format"] == 2
    assert main(["check", "r.json"]) == 0
    assert main(["report", "r.json", "--report", "r.html", "--unit-table", "u.csv"]) == 0
    assert f"Total annual cost {network.tac:,.0f}" in Page().text
    with open("u.csv", encoding="utf-8-sig", newline="") as file:
        assert [row["Name"] for row in csv.DictReader(file)] == list(network.index)


def test_the_dataframe_of_a_network_with_segments():
    frame = condensing().to_dataframe()
    assert list(frame.least_approach) == pytest.approx([11, 51, 40, 70])
    assert list(frame.zones) == [2, 2, 1, 1]


def test_the_summary_of_a_network_with_paths(capsys):
    show_result(result_of(condensing()))
    words = " ".join(capsys.readouterr().out.split())
    assert "stage" not in words and "m2 least approach zones" in words
    assert "E1 vapour feed 460.0 150.0 120.0 69.0 115.0 31.7 11.0 2" in words


def test_targets_need_no_costs():
    Path("s.csv").write_text("name,Tin (C),Tout (C),CP (kW/K)\nH,150,50,2\nC,40,160,2\n")
    assert main(["targets", "s.csv", "--emat", "10", "--report", "r.html"]) == 0
    assert "Least hot utility 40.0 kW" in Page().text
    assert Page().tags.count("svg") == 2


def test_solve_writes_its_files(monkeypatch):
    monkeypatch.setattr("pyomo_hen.cli.solve.synthesize", lambda *a, **k: result_of(four_streams()))
    assert main(["solve", "faria_2", "--report", "r.html", "--unit-table", "u.csv"]) == 0
    assert "steam 500.0" in Page().text
    assert len(Path("u.csv").read_text(encoding="utf-8").splitlines()) == 7


@pytest.mark.parametrize(
    "flags, words",
    [
        ("--report no/r.html", "cannot write"),
        ("--unit-table u.txt", ".csv or .xlsx"),
        ("--json a --report a", "would replace the file of --json"),
        ("--report p.toml", "would replace an input"),
    ],
)
def test_paths_are_refused_before_the_solve(flags, words, monkeypatch, capsys):
    monkeypatch.setattr("pyomo_hen.cli.solve.synthesize", None)
    hen.save_problem(hen.load("faria_2"), "p.toml")
    assert main(["solve", "p.toml", *flags.split()]) == 2
    assert words in capsys.readouterr().err


@pytest.mark.parametrize("studies", [{"flexibility": {"flexibility_index": "x"}}, {"pareto": [1]}])
def test_a_damaged_study_is_bad_input(studies, capsys):
    assert report(result_to_dict(result_of(four_streams(), studies=studies))) == 2
    assert "r.json: study" in capsys.readouterr().err
