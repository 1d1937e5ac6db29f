import csv
import json
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import openpyxl
import pytest
from drawn_networks import AWKWARD, four_streams

import pyomo_hen as hen
from pyomo_hen.cli.main import main
from pyomo_hen.io.results import result_to_dict


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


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
