"""`rate` and `retrofit`, from tables and files to reports."""

import json
from pathlib import Path

import pytest
from plants import one_exchanger

import pyomo_hen as hen
from pyomo_hen.cli.main import main
from pyomo_hen.io.problems import read_problem

STREAMS = """Name,Type,Supply (C),Target (C),FCp (kW/K),h (kW/m2/K),Price ($/kW-year)
H,hot,250,100,10,1,
C,cold,50,230,10,1,
steam,hot utility,300,300,,1,100
water,cold utility,20,30,,1,10
EMAT,10
"""
PLAIN = "Exchanger,Hot,Cold,Area (m2)", "E1,H,C,20", "B,steam,C,", "K,H,water,"
PRICES = ["--added-area", "500,1200", "--workers", "1"]


def read(*rows):
    Path("plant.csv").write_text(STREAMS + "\n".join(rows), encoding="utf-8")
    problem, notes, _ = read_problem(["plant.csv"], {})
    return problem, "\n".join(notes)


def test_a_table_gives_the_same_plant_as_python():
    problem, notes = read(*PLAIN)
    assert problem == one_exchanger(name="plant") and "at the end of its stream" in notes
    assert read("Tag,Hot side,Cold side,Area (ft2)", "E1,H,C,100")[0].existing[0].area == 9.290304


def test_an_area_is_read_or_refused():
    for rows in (
        ["Tag,Hot,Cold,Area"],
        ["Tag,Hot,Cold,Area", ",,,m2"],
        ["Tag,Hot,Cold,Eff. area (m2)"],
    ):
        assert read(*rows, "E1,H,C,20")[0].existing[0].area == 20
    with pytest.raises(hen.InputError, match="not known to be each exchanger's whole area"):
        read("Tag,Hot,Cold,Area per shell (m2)", "E1,H,C,20")


@pytest.mark.parametrize(
    "rows",
    [
        ("Name,Hot,Cold,Required,Duty (kW)", "a,H,C,yes,5"),
        ("Tag,Hot,Cold,Area ($/m2-year),U", "a,H,C,5,1", "Fixed cost,9"),
    ],
)
def test_a_table_of_matches_with_names_is_no_plant(rows):
    problem = read(*rows)[0]
    assert len(problem.matches) == 1 and not problem.existing


@pytest.mark.parametrize(
    "row", ["Max added share (%),20", "Max added share,20,%", "Max added share,20%"]
)
def test_a_share_may_be_a_percentage(row):
    assert read(*PLAIN, row)[0].retrofit.max_added_share == 0.2
    with pytest.raises(hen.InputError, match="may be a percentage"):
        read(*PLAIN, "Max added share,20")


def test_positions_give_the_paths():
    header = "Unit,Hot,Cold,Area (m2),Hot position,Cold position"
    rows = "A,H,C,5,1,2a2", "B,H,C,5,3,2b", "D,H,C,5,2,2a1", "E,H,C,5,3,1", "K,H,water,,,"
    paths = read(header, *rows)[0].paths
    assert paths["H"] == ("A", "D", (("B",), ("E",)), "K")
    assert paths["C"] == ("E", (("D", "A"), ("B",)))


def test_temperatures_give_the_order_the_duties_and_the_fractions():
    header = "Tag,Hot,Cold,Area (m2),Hot in (C),Hot out (C),Cold in (C),Cold out (C)"
    rows = ["K,H,water,9,150,100,,", "E2,H,C,9,190,150,50,130", "E1,H,C,9,250,190,50,170"]
    problem, notes = read(header, *rows, "B,steam,C,9,,,150,230")
    assert problem.paths == {"H": ("E1", "E2", "K"), "C": ((("E2",), ("E1",)), "B")} and not notes
    assert [(u.duty, u.cold_fraction) for u in problem.existing[1:3]] == [(400, 0.5), (600, 0.5)]
    rough = read(
        header, rows[0], rows[1].replace(",50,", ",50.8,"), rows[2], "B,steam,C,9,,,150,230"
    )[0]
    assert len(rough.paths["C"]) == 2 and hen.rate(rough).status == "feasible"
    notes = read(header, "E1,H,C,20,250,150,50,140", "B,steam,C,9,,,160,230")[1]
    assert "E1 give 1,000.0 kW on H and 900.0 kW on C" in notes and "B takes C at 160" in notes


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        (["E2,H,C,5"], "row 8: the order of the units on H is not given"),
        (["E1,H,C,5"], "row 11: 'E1' is listed twice"),
        (["E2,C,H,5"], "row 11: C is cold, but stands under 'hot'"),
        (["E2,H,,5"], "row 11: the exchanger's 'cold' is missing"),
        (["E2,H,X,5"], "no stream or utility 'X'"),
    ],
)
def test_a_bad_table_names_its_row(rows, said):
    with pytest.raises(hen.InputError, match=said):
        read(*PLAIN, *rows)


def test_prices_come_from_the_tables_and_the_flags():
    rows = "Type,Fixed cost,Area cost", "New unit,900,80", "Added area,300,70", "Split cost,50"
    problem = read(*PLAIN, *rows, "Max changes,2", "Annualization,0.25")[0]
    laws = hen.Cost(900, 80), hen.Cost(300, 70)
    assert problem.retrofit == hen.Retrofit(0.25, *laws, split=50, max_changes=2)
    assert hen.load("plant.csv", annualization=0.5, retrofit={"split": 7}).retrofit == hen.Retrofit(
        0.5, *laws, split=7, max_changes=2
    )
    for name in ("plant.toml", "plant.json"):
        hen.save_problem(problem, name)
        assert hen.load(name) == problem


def test_rate_prints_and_saves(capsys):
    read(*PLAIN)
    assert main(["rate", "plant.csv", "--json", "r.json", "--report", "r.html"]) == 0
    assert (
        "Hot utility is 800.0 kW, 500.0 kW over the target of 300.0 kW" in capsys.readouterr().out
    )
    assert "The plant meets its targets" in Path("r.html").read_text(encoding="utf-8")
    assert main(["check", "r.json"]) == 0
    assert hen.rate("r.json").problem == hen.load_result("r.json").problem


def test_a_retrofit_is_saved_checked_and_reported(capsys):
    read(PLAIN[0], "<b>E1,H,C,20", *PLAIN[2:])
    outputs = ["--json", "r.json", "--report", "r.html", "--save-alternatives", "plans"]
    assert main(["retrofit", "plant.csv", *PRICES, *outputs]) == 0
    assert "add 21 m2 to <b>E1" in capsys.readouterr().out
    page = Path("r.html").read_text(encoding="utf-8")
    assert "add 21 m² to &lt;b&gt;E1" in page and "<b>" not in page
    assert all(words in page for words in ("Before", "After", "Saving by number of changes"))
    assert main(["check", "plans/alternative-1.json"]) == main(["check", "r.json"]) == 0
    data = json.loads(Path("r.json").read_text(encoding="utf-8"))
    assert data["format"] == 2 and data["payback"] == data["capital"] / data["saving"]
    assert hen.retrofit("r.json", workers=1).changes == ()  # that is the changed plant
    for key, wrong in (("capital", 1.0), ("saving", 1.0), ("changes", [])):
        Path("wrong.json").write_text(json.dumps(data | {key: wrong}), encoding="utf-8")
        assert main(["check", "wrong.json"]) == 1 and f"'{key}'" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("command", "said"),
    [
        ("solve plant.csv", "use pyomo-hen retrofit"),
        ("retrofit plant.csv", "'retrofit' is missing"),
        ("retrofit plant.csv --stages 2", "a plant has paths"),
        ("retrofit ciric_floudas --area-cost 5", "--new-unit and --added-area"),
        ("rate faria_2", "no existing units"),
        ("rate plant.csv --json plant.csv", "would replace an input"),
    ],
)
def test_what_cannot_be_done_is_refused(command, said, capsys):
    read(*PLAIN)
    assert main(command.split()) == 2 and said in capsys.readouterr().err
