"""Tables in other tools' layouts, and as people type them. The figures are our own."""

import warnings
import zipfile

import openpyxl
import pandas as pd
import pytest

import pyomo_hen as hen
from pyomo_hen.io.problems import read_problem

CLEAN = """\
Name,Type,Supply (°C),Target (°C),FCp (kW/K),h (kW/m2/K),Price ($/kW-year)
Crème,hot,180,60,12.5,0.8,
Feed,cold,30,150,10,1.25,
Steam,hot utility,200,200,,5,1200
Water,cold utility,15,25,,1.5,12
"""
STREAMS = (hen.Stream("Crème", 180, 60, 0.8, 12.5), hen.Stream("Feed", 30, 150, 1.25, 10))
UTILITIES = (
    hen.Utility("Steam", "hot", 200, 200, 5, 1200),
    hen.Utility("Water", "cold", 15, 25, 1.5, 12),
)


def write(content, name="plant.csv"):
    with open(name, "wb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
    return name


def workbook(sheets, hidden=()):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save("plant.xlsx")
    return "plant.xlsx"


def read(*sources, emat=10, **settings):
    problem, notes, _ = read_problem(sources, {"emat": emat, **settings})
    return problem, "\n".join(notes)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
        CLEAN.replace("1200", '"$1,200.00"').replace("180", "180 °C"),
        CLEAN.replace("1200", "1\xa0200").replace("hot", "HOT"),
        "sep=,\nPlant 4, north site\n\n"
        + CLEAN.replace("\nSteam", "\n,,,\nSteam")
        + "Total,,,,22.5\n",
        CLEAN + "# Old,hot,90,40,3,1,\n",
    ],
)
def test_every_spelling_gives_the_same_problem(content):
    problem, _ = read(write(content))
    assert (problem.streams, problem.utilities) == (STREAMS, UTILITIES)
    assert problem.temperature_unit == "C"


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("stream,Tin,Tout,mCp,HTC", "180,60,12.5,0.8"),
        ("ID,TS [K],TT [°C],CP [MW/K],h [W/m²·K]", "453.15,60,0.0125,800"),
        ("Tag,T in C,T out C,fcp_kw_per_k,h_W_m2K", "180,60,12.5,800"),
        (
            "Name,Inlet temperature (°F),Outlet temperature,ΔH (MW),\u03b1 (kW m-2 K-1)",
            "356,140,1.5,0.8",
        ),
        ("Name,Supply,Target,Mass flow (t/h),Cp (kJ/kg K),Film coefficient", "180,60,18,2.5,0.8"),
        ("Name,From,To,Supply,Target,Inlet pressure,FCp,Duty,h", "V1,V2,180,60,3,12.5,1501,0.8"),
        ("Stream,Temperature (°F),,FCp (kW/K),h (kW/m2K)\n,In,Out,,", "356,140,12.5,0.8"),
        ("Name,Supply,Target,H,U\n-,degC,degC,GJ/h,W/(m2 K)", "180,60,-5.4,400"),
    ],
)
def test_headers_and_units(header, row):
    problem, _ = read(write(f"{header}\nCrème,{row}\n"), temperature_unit="C")
    assert problem.streams == STREAMS[:1]


def test_us_units():
    header = "Name,Tin (F),Tout (F),FCp (Btu/h-F),h (Btu/h ft2 F)"
    problem, _ = read(write(f"{header}\nH,212,32,10000,100\n"), utility=UTILITIES[0])
    stream = problem.streams[0]
    assert (stream.supply, stream.target) == (100, 0)
    assert (stream.fcp, stream.h) == pytest.approx((5.27528, 0.567826), rel=1e-5)
    assert problem.utilities[0].supply == pytest.approx(93.3333333)


def test_three_header_rows_and_a_table_of_costs():
    text = """\
Number;Subsystem;Description;Designation;Supply Temp;Target Temp;Flow heat capacity;HTC;Stream cost;
;;;;T_in;T_out;f;htc;_cost;;
;;;;K;K;kW/K;kW/m2-K;$/kW-y;;
1;A;N ;Hot;500;350;7;1;0;;227
1;A;N;Cold;320;450;9;2;0;;47
1;Utility;HPS;Hot Utility;550;550;0;4;90;;
1;Utility;Grid;Electricity;0;0;;1;300;;
;;;;
Number;Subsystem;Description;Designation;HX unit cost;HX area coefficient;HX area exponent;;
;;;;unit_cost;_coeff;A_exp;;
;;;;$/y;$/m2-y;;;
1;A;Process-process HX;Exchange;4000;120;0.9;;
1;Utility;Process-heater HX;Heating;7000;120;0.9;;
1;Utility;Process-cooler HX;Cooling;4000;120;0.9;;
"""
    problem, notes = read(write(text), area_cost=200)
    assert problem.streams == (
        hen.Stream("N #1", 500, 350, 1, 7),
        hen.Stream("N #2", 320, 450, 2, 9),
    )
    assert problem.utilities == (hen.Utility("HPS", "hot", 550, 550, 4, 90),)
    assert problem.cost == hen.Cost(4000, 200, 0.9, heater=hen.CostOverride(fixed=7000))
    for words in ("'Number', 'Subsystem', K not used", "row 7: not used", "numbered"):
        assert words in notes


def test_workbook_with_duties_contributions_and_prices_per_energy():
    sheets = {
        "Stream Data": [
            ["Process Zone", "Stream", "TS", "TT", "ΔH", "ΔTcont", "HTC"],
            [None, None, "°C", "°C", "kW", "°C", "kW/m2/°C"],
            ["Kiln", "=1+1", 120, 70, 500, 4, 1],
            ["Kiln", "Boiler", 90, 90.1, 300, 4, 1],
        ],
        "Utility Data": [
            ["Utility", "Type", "Ts", "Tt", "ΔTcont", "Price", "HTC"],
            [None, None, "°C", "°C", "°C", "$/MWh", "kW/m2/°C"],
            ["Loop", "Both", 60, 50, 0, 25, 1],
        ],
        "Options": [["T_ENV", 15], ["ANNUAL_OP_TIME", 6000], ["FIXED_COST", None]],
        "Old": [["Name", "Tin", "Tout", "CP"], ["X", 90, 20, 1]],
    }
    problem, notes = read(workbook(sheets, hidden=["Old"]), emat=None)
    assert problem.emat == 8
    assert {s.name: s.load for s in problem.streams} == pytest.approx({"=1+1": 500, "Boiler": 300})
    assert problem.utilities == (
        hen.Utility("Loop (hot)", "hot", 60, 50, 1, 150),
        hen.Utility("Loop (cold)", "cold", 50, 60, 1, 150),
    )
    for words in ("'Process Zone' not", "'ΔTcont' not", "rows 1, 3 not used", "hidden"):
        assert words in notes


def period(supply, h=1):
    header = ["Stream", "Type [H, C, HU or CU]", "Supply Temperature T_in [C or K]"]
    header += ["Target Temperature T_out [C or K]", "Heat Capacity mCp [kW/C or kW/K]"]
    header += ["Heat transfer coefficient h [kW/m2C or kW/m2K]", "Cost [$/kW]"]
    return [
        [*header, "Forbidden Matches", "Compulsory Matches"],
        ["H1", "H", supply, 80, 5, h, 0, "C2", "c1"],
        ["C1", "C", 40, 120, 4, 1, 0],
        ["C2", "C", 60, 100, 3, 1, 0],
        ["ST", "HU", 220, 219, None, 3, 110],
    ]


def test_a_sheet_for_each_period():
    problem, _ = read(workbook({"Period_1": period(200), "Period_2": period(170)}))
    assert [scenario.stream("H1").supply for scenario in problem.scenarios] == [200, 170]
    assert problem.forbids("H1", "C2")
    assert list(problem.required_duties()) == [("H1", "C1")]
    with pytest.raises(hen.InputError, match=r"Period_2.*H1: 'h' differs"):
        read(workbook({"Period_1": period(200), "Period_2": period(170, h=2)}))


def test_sheets_with_the_same_streams_need_a_choice():
    path = workbook({"Old": period(200), "New": period(170)})
    with pytest.raises(hen.InputError, match="--sheet"):
        read(path)
    assert read(path, sheet="New")[0].stream("H1").supply == 170


def test_a_period_column_with_weights():
    text = "Period,Weight,Name,Tin,Tout,CP\nwet,3,H,90,40,2\ndry,1,H,90,40,5\n"
    problem, _ = read(write(text))
    assert problem.weights == (0.75, 0.25)
    assert problem.scenarios[1].stream("H").fcp == 5


def test_three_files_with_u_in_place_of_h():
    law = "U_overall,Fixed_Cost_Unit,Area_Cost_Coeff,Area_Cost_Exp"
    files = {
        "m.csv": f"Hot_Stream,Cold_Stream,{law}\nH1,C1,0.7,0,900,0.65",
        "s.csv": "Name,Type,TIN_spec,TOUT_spec,Fcp\nH1,Hot,430,340,8\nC1,Cold,300,400,9",
        "u.csv": f"Name,Type,TIN_utility,TOUT_utility,Unit_Cost_Energy,{law}\n"
        "S1,Hot_Utility,460,460,70,1.1,0,1300,0.65\nW1,Cold_Utility,290,305,9,0.5,0,900,0.65",
    }
    problem, _ = read(*(write(text, name) for name, text in files.items()))
    problem.require_costs()
    assert problem.sizing("H1", "C1") == (0.7, 0, 900, 0.65)
    assert problem.sizing("S1", "C1") == (1.1, 0, 1300, 0.65)
    assert problem.sizing("H1", "W1") == (0.5, 0, 900, 0.65)
    with pytest.raises(hen.InputError, match="'h' is missing"):
        problem.replace(matches=problem.matches[1:]).require_costs()


def test_sections_settings_and_a_free_outlet():
    text = "dTmin = 7 K\nFixed cost,100\nArea cost,20\nTin,Tout,CP\nHot streams\n90,40 to 50,2\n"
    problem, _ = read(write(text + "Hot utilities\n150,150\n"), emat=None)
    assert (problem.emat, problem.cost) == (7, hen.Cost(100, 20))
    assert problem.streams == (hen.Stream("H1", 90, (40, 50), fcp=2),)
    assert problem.utilities == (hen.Utility("HU1", "hot", 150, 150),)


def test_an_ambiguous_number_needs_the_decimal_mark():
    path = write("Name;Tin;Tout;CP\nH;90;40;1,250\n")
    with pytest.raises(hen.InputError, match=r"row 2.*'1,250' may be 1250 or 1.25"):
        read(path)
    assert [read(path, decimal=mark)[0].streams[0].fcp for mark in ("point", "comma")] == [
        1250,
        1.25,
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("12.5", "-12.5", "row 2: stream Crème: 'fcp' must be greater than 0"),
        ("12.5", "0", "stream Crème: 'fcp' must be greater than 0"),
        ("12.5", "NaN", "stream Crème: 'fcp' is missing"),
        ("12.5", "#DIV/0!", "stream Crème: column 'FCp .*not a number"),
        ("12.5", "=B2*2", "no saved value"),
        ("1.5,12", "1,5,12", "row 5 has more cells than the header"),
        ("180,60", "180,", "stream Crème: 'target' is missing"),
        ("Feed,cold", "Feed,hot", "row 3: stream Feed: 'kind' is hot"),
        ("Feed,cold", "Feed,warm", "row 3: the type 'warm' is unknown"),
        ("Feed", '"Feed', "row 3: a quote is opened"),
        ("(kW/K)", "(hp/K)", "cannot use the unit 'hp/K'"),
        ("FCp (kW/K)", "Size", "no column gives 'fcp'.*'Size' not understood"),
        ("Target", "Goal", "no header row names the 'target'"),
        ("h (kW/m2/K)", "Duty", "stream Crème: 'duty' means an fcp of"),
        ("h (kW/m2/K)", "Tin", "both give 'supply', and differ"),
        (CLEAN, "", "it is empty"),
        (CLEAN, "PK\x03\x04 cut short", "damaged"),
    ],
)
def test_bad_tables_name_the_cause(old, new, message):
    with pytest.raises(hen.InputError, match=f"^plant.csv.*{message}"):
        read(write(CLEAN.replace(old, new)))


def test_a_negative_duty_is_only_a_sign_for_a_whole_kind():
    with pytest.raises(hen.InputError, match="stream B: 'duty' is negative"):
        read(write("Name,Tin,Tout,Q\nA,90,40,100\nB,80,40,-100\n"))


def test_oversize_files_are_refused():
    with pytest.raises(hen.InputError, match="over the limit of 10 MB"):
        read(write(b"1," * 5_000_001))
    with zipfile.ZipFile(workbook({"S": period(200)}), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/large.xml", b" " * 21_000_000)
    with pytest.raises(hen.InputError, match="unpacks to 21 MB"):
        read("plant.xlsx")
    with pytest.raises(hen.InputError, match="over the limit of 500"):
        read(write("Name,Tin,Tout,CP\n" + "H,90,40,1\n" * 501))


def test_dataframes_go_through_the_same_reader():
    frame = pd.read_csv(write(CLEAN))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        problem = hen.Problem.from_dataframes(frame[:2].set_index("Name"), frame[2:], emat=10)
    assert (problem.streams, problem.utilities) == (STREAMS, UTILITIES)
    with pytest.warns(hen.InputWarning, match="column 'Zone' not used"):
        assert hen.load(frame.assign(Zone="north"), emat=10) == problem


def test_a_dataframe_of_utilities_needs_no_type():
    streams = pd.DataFrame({"supply": [90], "target": [(40, 50)], "fcp": [2]}, index=["H"])
    utilities = pd.DataFrame([{"name": "river", "supply": 10, "target": 20}])
    with pytest.warns(hen.InputWarning):
        problem = hen.Problem.from_dataframes(streams, utilities, emat=5)
    assert problem.streams == (hen.Stream("H", 90, (40, 50), fcp=2),)
    assert problem.utilities == (hen.Utility("river", "cold", 10, 20),)
