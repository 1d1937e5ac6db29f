"""What a file claims must agree with itself and with its units.

Release 0.1.0 wrote the files in `RELEASED`. Those in `edited` were changed afterwards.
"""

import json
from dataclasses import replace
from pathlib import Path

import pytest

import pyomo_hen as hen
from pyomo_hen.cli.main import main
from pyomo_hen.io.results import result_to_dict
from pyomo_hen.studies.claims import check_result
from pyomo_hen.studies.flexibility import stored
from pyomo_hen.studies.verify import check_study

HERE = Path(__file__).parent
RELEASED = HERE.parent / "release" / "0.1.0" / "results"
CONDITION = "as long as each unit joins a hot side to a cold one, and not two utilities"


def released(name):
    return json.loads((RELEASED / f"{name}.json").read_text())


def with_bound(data, share):
    """The bound moved to a share of the cost, with the gap that goes with it."""
    data.update(lower_bound=share * data["tac"], gap=max(1 - share, 0))


def index(data, **fields):
    data["studies"]["flexibility"].update(fields)


def proved_at(data, figure):
    index(data, flexibility_index=figure, lower_bound=figure, upper_bound=figure, proved=True)


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("any_shape_over_cost", "'any_shape_bound' is 309990.9637, above the network's own cost"),
        ("flexible_units_dropped", "flexibility index is 3.3726, but the units fail past 0"),
        ("impact_invented", "'impact' is 1, but a utility in use has no impact factor"),
        ("objective_impact", "'objective' is impact, but not every utility has an impact factor"),
        (
            "optimal_gap_50pct",
            "optimal at a gap of 50.0000%, but 'history' ends with a gap of 0.01",
        ),
        ("status_infeasible", "'status' is infeasible, but its units are a network"),
    ],
)
def test_an_edited_file_fails_and_its_report_proves_nothing(name, fault, capsys, tmp_path):
    path, page = str(HERE / "edited" / f"{name}.json"), tmp_path / "r.html"
    assert main(["check", path]) == 1
    assert fault in capsys.readouterr().out
    assert main(["report", path, "--report", str(page)]) == 1
    text = page.read_text(encoding="utf-8")
    assert "fails its check" in text
    assert not any(words in text for words in ("Proved", ", proved", "No network exists"))


@pytest.mark.parametrize(
    ("name", "edit", "fault"),
    [
        ("wide_gap", lambda d: d.update(status="unknown"), "is unknown, but its units"),
        ("wide_gap", lambda d: d.update(status="feasible", lower_bound=None), "no 'lower_bound'"),
        ("wide_gap", lambda d: d.update(asked_gap=0.01), "but 1.0000% was asked for"),
        ("wide_gap", lambda d: d.update(history=[]), "no 'asked_gap' or 'history'"),
        ("wide_gap", lambda d: with_bound(d, 1), "but 'history' ends with a bound"),
        ("wide_gap", lambda d: d.update(units=[], status="unknown"), "but there are no units"),
        ("wide_gap", lambda d: d.update(units=[], status="infeasible"), "'lower_bound' is only"),
        ("impact", lambda d: d.update(objective="cost"), "above the network's own cost"),
        ("impact", lambda d: d.update(impact=0), "'impact' is 0, but the units give"),
        ("any_shape", lambda d: d.update(any_shape_bound=0.9 * d["tac"]), "above 'lower_bound'"),
        ("flexible", lambda d: proved_at(d, 0.9), "is 0.9, but the units fail past 0.5"),
        ("flexible", lambda d: proved_at(d, 500), "H has almost no flow"),
        ("flexible", lambda d: (proved_at(d, 0.2), index(d, target=0.1)), "operate past that"),
        ("flexible", lambda d: index(d, target=1), "under the 'target' of 1"),
        ("flexible", lambda d: index(d, lower_bound=3), "its 'lower_bound' is 3"),
        ("flexible", lambda d: index(d, upper_bound=0.1), "above its own 'upper_bound'"),
        ("flexible", lambda d: index(d, upper_bound=None), "is 'proved' at"),
        ("flexible", lambda d: index(d, flexibility_index=None), "has no 'flexibility_index'"),
        ("flexible", lambda d: index(d, kind="structural"), "is structural"),
        ("flexible", lambda d: d["problem"].pop("uncertainty"), "has no 'uncertainty'"),
        ("flexible", lambda d: d["problem"]["uncertainty"]["H"].update(fcp=[-2, 2]), "units fail"),
        ("flexible", lambda d: d.update(units=[], status="unknown"), "index is 0.5"),
    ],
)
def test_other_edits(name, edit, fault):
    data = released(name)
    edit(data)
    assert fault in str(check_result(data)[1])


@pytest.mark.parametrize(("share", "passes"), [(1 + 0.9e-5, True), (1 + 1.1e-5, False)])
@pytest.mark.parametrize("key", ["lower_bound", "any_shape_bound"])
def test_a_bound_may_pass_the_cost_by_the_checks_tolerance(key, share, passes):
    data = released("wide_gap") | {"history": [], "gap": None, "status": "feasible"}
    assert check_result(data | {key: share * data["tac"]})[1].ok == passes


@pytest.mark.parametrize(
    ("name", "edit", "fault"),
    [
        ("front", lambda d: d["settings"].update(gap=0.04), "point 1: 'status' is optimal at"),
        ("front", lambda d: with_bound(d["points"][1], 1), "point 2: 'lower_bound'"),
        ("front", lambda d: d["points"][0].update(status="unknown"), "point 1: 'status' is"),
        ("front", lambda d: d["points"][1]["problem"]["design"].pop("max_impact"), "its problem"),
        ("sweep", lambda d: d["points"][2].update(any_shape_bound=1e9), "point 3: 'any_shape"),
        ("sweep", lambda d: d["values"].reverse(), "point 1: its problem"),
        ("sweep", lambda d: d["points"][0].update(units=[], status="unknown"), "are no units"),
        (
            "sweep",
            lambda d: d["points"].__setitem__(
                1, {"problem": d["points"][1]["problem"], "status": "infeasible"}
            ),
            "point 2: 'status' is infeasible, but its solve ended as optimal",
        ),
    ],
)
def test_edited_points(name, edit, fault):
    data = released(name)
    edit(data)
    assert fault in str(check_study(data)[1])


def test_the_gap_that_was_asked_for_is_saved(tmp_path):
    result = replace(hen.load_result(RELEASED / "wide_gap.json"), asked_gap=0.5, history=())
    result.save(tmp_path / "r.json")
    assert hen.load_result(tmp_path / "r.json").asked_gap == 0.5
    assert check_result(result_to_dict(result))[1]


def test_an_index_that_time_leaves_open_is_not_passed_in_silence(monkeypatch, capsys):
    monkeypatch.setattr(stored, "_SECONDS", 1e-9)
    assert main(["check", str(RELEASED / "flexible.json")]) == 0
    assert "only 0 was proved again in time" in capsys.readouterr().out


def test_a_report_says_how_much_is_proved(tmp_path):
    def page(result):
        hen.save_report(result, tmp_path / "r.html")
        return (tmp_path / "r.html").read_text(encoding="utf-8")

    result = hen.load_result(RELEASED / "any_shape.json")
    assert all(words in page(result) for words in ("Proved within 30.0% of the optimum", CONDITION))
    assert "fails its check" in page(replace(result, status="infeasible", network=None))
    edited = hen.load_result(HERE / "edited" / "flexible_units_dropped.json")
    assert "fails its check" in page(edited)


def test_a_solve_records_the_gap_that_it_was_asked_for():
    assert hen.synthesize("faria_2", gap=0.5, workers=1, time_limit=3000).asked_gap == 0.5


@pytest.mark.parametrize(
    ("name", "edit"),
    [
        ("front", lambda d: d["settings"].update(gap=0.04)),
        ("wide_gap", lambda d: d.update(units=[], status="unknown")),
    ],
)
def test_report_fails_what_check_fails(name, edit, tmp_path):
    data = released(name)
    edit(data)
    (tmp_path / "r.json").write_text(json.dumps(data))
    assert main(["report", str(tmp_path / "r.json")]) == 1
