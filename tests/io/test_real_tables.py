"""Segments, contributions, limits, credits and idle streams in tables. The figures are our own."""

from pathlib import Path

import pandas as pd
import pytest

import pyomo_hen as hen
from pyomo_hen import Segment, Stream
from pyomo_hen.io.problems import read_problem

HEADER = "Name,Tin (C),Tout (C),FCp (kW/K),Duty (kW),h (kW/m2/K)"
FLAG = "--join-segments"
COOL, CONDENSE, SUBCOOL = "150,120,2,,0.5", "120,120,,800,2", "120,80,3.5,,0.6"
VAPOUR = Stream(
    "V",
    150,
    80,
    segments=[Segment(120, None, 2, 0.5), Segment(120, 800, h=2), Segment(80, None, 3.5, 0.6)],
)
FEED = "F,20,140,10,,1"


def read(*rows, header=HEADER, emat=10, **settings):
    Path("plant.csv").write_text("\n".join([header, *rows]), encoding="utf-8")
    problem, notes, _ = read_problem(["plant.csv"], {"emat": emat, **settings})
    return problem, "\n".join(notes)


def names(problem):
    return [stream.name for stream in problem.streams]


@pytest.mark.parametrize(
    "rows",
    [
        (f"V,{COOL}", f"V,{CONDENSE}", f"V,{SUBCOOL}", FEED),
        (f"V,{COOL}", FEED, f"V,{CONDENSE}", f"V,{SUBCOOL}"),
        (f"V,{SUBCOOL}", f"V,{COOL}", FEED, f"V,{CONDENSE}"),
        (f"V,{COOL}", f",{CONDENSE}", FEED, f"V,{SUBCOOL}"),
    ],
)
def test_the_flag_joins_rows_of_one_name_in_any_order(rows):
    problem, notes = read(*rows, join_segments=True)
    assert problem.streams == (VAPOUR, Stream("F", 20, 140, 1, 10))
    assert "are joined, as the segments of 'V'" in notes
    assert FLAG not in notes


def test_without_the_flag_they_stay_apart_and_it_is_suggested():
    problem, notes = read(f"V,{COOL}", FEED, f"V,{SUBCOOL}")
    assert names(problem) == ["V #1", "F", "V #2"]
    assert "rows 2, 4 of 'V'" in notes
    assert FLAG in notes
    with pytest.raises(hen.InputError, match=f"row 3: stream V.*needs 'kind'.*{FLAG}"):
        read(f"V,{COOL}", f"V,{CONDENSE}")


@pytest.mark.parametrize("last", [f",{SUBCOOL}", ",,80,3.5,,0.6"])
def test_rows_with_a_blank_name_are_joined_unasked(last):
    problem, notes = read(f"V,{COOL}", f",{CONDENSE}", last, FEED)
    assert problem.streams[0] == VAPOUR
    assert "rows 2-4 are joined" in notes


def test_a_blank_name_that_does_not_follow_stays_a_stream():
    problem, notes = read(f"V,{COOL}", ",110,80,3,,1")
    assert names(problem) == ["V", "H1"]
    assert "no segment of 'V': row 3 starts at 110, but row 2 ends at 120" in notes
    assert names(read(f",{COOL}", f",{SUBCOOL}", join_segments=True)[0]) == ["H1", "H2"]
    with pytest.raises(hen.InputError, match=r"row 3.*'supply' is missing"):
        read(f"V,{COOL}", ",,140,3,,1")


@pytest.mark.parametrize(
    ("second", "reason"),
    [
        ("V,119,80,3,,1,A,5,", "row 3 starts at 119, but row 2 ends at 120"),
        ("V,120,140,3,,1,A,5,", "row 3 is cold, but row 2 is hot"),
        ("V,120,80,3,,1,B,5,", "another zone"),
        ("V,120,80,3,,1,A,2,", "another dT contribution"),
        ("V,120,80,3,,1,A,5,70", "another limit"),
    ],
)
def test_rows_that_cannot_be_joined_say_why(second, reason):
    rows = f"V,{COOL},A,5,60", second
    table = {"header": f"{HEADER},Zone,dT cont,Limit", "emat": None}
    problem, notes = read(*rows, **table, join_segments=True)
    assert names(problem) == ["V #1", "V #2"]
    assert reason in notes
    assert FLAG not in read(*rows, **table)[1]


def test_two_trains_under_one_name_are_two_streams():
    problem, _ = read(*[f"V,{COOL}", f"V,{SUBCOOL}"] * 2, join_segments=True)
    assert [(s.name, s.load) for s in problem.streams] == [("V #1", 200), ("V #2", 200)]


def test_rows_out_of_order_are_joined_only_where_there_is_no_choice():
    ends = "60,90", "20,60", "200,230", "200,250", "150,200"
    problem, notes = read(*(f"C,{own},2,,1" for own in ends), join_segments=True)
    assert [(s.supply, s.target) for s in problem.streams] == [
        (20, 90),
        (200, 230),
        (200, 250),
        (150, 200),
    ]
    assert "more than two rows meet at 200" in notes


def test_a_blank_film_gets_the_default_and_the_last_outlet_may_be_free():
    problem, _ = read(f"V,{COOL}", ",120,70 to 80,3,,", default_h=4)
    stream = problem.streams[0]
    assert [piece.h for piece in stream.curve.pieces] == [0.5, 4]
    assert stream.load_range == pytest.approx((180, 210))


def test_dataframes_are_joined_too():
    frame = pd.DataFrame({"Name": ["V", "V"], "Tin": [90, 60], "Tout": [60, 40], "CP": [1, 2]})
    with pytest.warns(hen.InputWarning):
        problem = hen.Problem.from_dataframes(frame, emat=5, join_segments=True)
    assert problem.streams == (
        Stream("V", 90, 40, segments=[Segment(60, fcp=1), Segment(40, fcp=2)]),
    )
    with pytest.raises(hen.InputError, match="'join_segments' is only for tables"):
        hen.load("faria_2", join_segments=True)


def curves(problem, name):
    streams = (scenario.stream(name) for scenario in problem.scenarios)
    return [None if s.is_off else (s.curve.pieces, s.load) for s in streams]


@pytest.mark.parametrize("first", range(5))
def test_segments_change_by_period_and_any_period_may_shut_a_stream_off(first):
    versions = [
        [f"V,{COOL}", f",{CONDENSE}", f",{SUBCOOL}"],
        ["V,160,125,1,,0.5", ",125,125,,400,3"],
        ["V,110,80,3.5,,0.6"],
        ["V,-,-,0,,"],
        ["V,150,120,0,,0.5", ",120,120,,0,2"],
    ]
    versions = versions[first:] + versions[:first]
    rows = [
        f"{'' if row[0] == ',' else f'P{k}'},{row}"
        for k, own in enumerate(versions)
        for row in (*own, FEED)
    ]
    problem, notes = read(*rows, header=f"Period,{HEADER}")
    alone = [None if ",0," in own[0] else curves(read(*own)[0], "V")[0] for own in versions]
    assert curves(problem, "V") == alone
    assert notes.count("not running in") == 2
    hen.save_problem(problem, "again.toml")
    assert hen.load("again.toml") == problem


def test_a_zero_is_refused_where_it_cannot_mean_off():
    with pytest.raises(hen.InputError, match=r"row 2: stream V.*in some period"):
        read("a,V,90,40,0,,1", "b,V,90,40,,0,1", header=f"Period,{HEADER}")
    with pytest.raises(hen.InputError, match="row 3: stream V: this segment has no heat"):
        read(f"V,{COOL}", ",120,80,0,,1")


def shares(streams=(4, 9, 4), steam=1, **settings):
    rows = [f"S{k},hot,{100 + k},40,2,{share}" for k, share in enumerate(streams)]
    header = "Name,Type,Tin,Tout,CP,ΔTcont"
    problem, notes = read(*rows, f"steam,HU,200,200,,{steam}", header=header, **settings)
    return problem.emat, [side.dt_contribution for side in problem.sides.values()], notes


def test_contributions_that_differ_are_kept():
    assert shares(emat=None)[:2] == (8, [4, 9, 4, 1])
    assert shares(steam="", emat=None)[1][-1] is None
    with pytest.raises(hen.InputError, match="row 3: stream S1 has no dT contribution"):
        shares((4, "", 9), emat=None)


@pytest.mark.parametrize(("streams", "emat", "used"), [((4, 9), 10, 10), ((4, 4), None, 8)])
def test_a_table_that_had_one_emat_keeps_it_unless_asked(streams, emat, used):
    *found, notes = shares(streams, emat=emat)
    assert found == [used, [None] * 3]
    assert "--contributions" in notes
    assert shares(streams, emat=emat, contributions=True)[:2] == (used, [*streams, 1])


def test_the_flag_for_contributions_is_suggested_only_where_it_changes_something():
    assert "--contributions" not in shares((5, 5), steam=5)[2]


def test_a_limit_is_a_temperature():
    header = "Name,Tin (F),Tout (F),CP (kW/K),"
    assert read("C,50,122,1,212", header=header + "Limit")[0].streams[0].limit == 100
    problem, notes = read("C,50,122,1,212", header=header + "Limit (kW)")
    assert problem.streams[0].limit is None
    assert "'Limit (kW)' not used" in notes


@pytest.mark.parametrize("price", ["-40", "\u221240", "-$40.00", "($40)", "(40.0)"])
def test_a_credit_as_people_write_it(price):
    rows = "H,hot,200,90,3,", f"raised,CU,130,130,,{price}", "fuel,HU,900,900,,30"
    problem, notes = read(*rows, header="Name,Type,Tin,Tout,CP,Price")
    assert problem.utilities[0].price == -40
    assert "raised earns 40 a kW-year, more than fuel costs" in notes


def test_a_total_of_segments_is_pointed_out():
    problem, notes = read("V,20,100,,800,1", ",100,200,,1200,1", "V total,20,200,,2000,1")
    assert len(problem.streams) == 2 and "row 4: it has the ends and heat of all of 'V'" in notes


def test_an_error_on_a_row_that_was_not_joined_says_why():
    rows = "V,150,120,60,10", ",120,120,800,2.5", "F,20,140,1200,5"
    with pytest.raises(hen.InputError, match=r"row 3: .*no segment of 'V'.*another dT contrib"):
        read(*rows, header="Name,Tin (C),Tout (C),Duty (kW),dTcont", emat=None)


def test_a_utilitys_contribution_does_not_follow_the_order_of_the_rows():
    rows, header = ["G,hot,200,50,10,20", "L,cold,30,180,8,5"], "Name,Type,Tin,Tout,FCp,dTcont"
    for order in (rows, rows[::-1]):
        problem, _ = read(*order, "W,CU,20,30,,", header=header, emat=None)
        assert problem.contribution("W") == 5


def test_a_limit_on_a_row_that_is_off_holds():
    rows = "a,H,200,150,2,", "a,C,20,190,0,195", "b,H,200,150,3,", "b,C,20,190,9,"
    problem, _ = read(*rows, header="Period,Name,Tin,Tout,FCp,Limit")
    assert problem.scenarios[1].stream("C").limit == 195


def test_a_column_of_limits_that_cannot_be_temperatures_is_left_with_a_note():
    rows = "H,200,150,2,16", "C,20,190,9,40"
    problem, notes = read(*rows, header="Name,Tin,Tout,FCp,Limit")
    assert [stream.limit for stream in problem.streams] == [None, None]
    assert "row 3: its 'Limit' lies short of its target" in notes
    with pytest.raises(hen.InputError, match="keeps it from its 'target'"):
        read(*rows, header="Name,Tin,Tout,FCp,T limit")
