"""Networks to choose from: finding, saving, checking and reporting them."""

import itertools
import json
from pathlib import Path

import pytest
from trade_offs import fuels, fuels_by_hand

import pyomo_hen as hen
from pyomo_hen.cli.main import main
from pyomo_hen.core.alternatives import matches_of, split_count

QUICK = ["--workers", "1", "--gap", "0.05"]
PROBLEM = hen.load("chang_02", mixing="non-isothermal")


def test_the_best_sets_of_matches_are_those_found_by_hand():
    result = hen.synthesize(fuels(), alternatives=4, workers=1, time_limit=1e5)
    costs = [network.tac for network in (result.network, *result.alternatives)]
    assert costs == pytest.approx([cost for cost, _ in fuels_by_hand()[:4]])


@pytest.fixture(scope="module", params=["stages", "any"])
def result(request):
    return hen.synthesize(PROBLEM, shape=request.param, alternatives=3, gap=0.02, workers=1)


def test_they_differ_and_cover_fewer_units_and_no_splits(result):
    networks = [result.network, *result.alternatives]
    assert all(network.check() and network.problem == result.problem for network in networks)
    assert all(a.tac <= b.tac for a, b in itertools.pairwise(networks))
    assert len(set(map(matches_of, networks))) >= 3
    assert split_count(result.network) and not all(map(split_count, networks))
    for most in range(4, len(result.network.units)):
        proof = hen.synthesize(PROBLEM, max_units=most, workers=1, gap=0.02)
        within = [network.tac for network in networks if len(network.units) <= most]
        assert proof.network is None or min(within) <= proof.tac * (1 + 1e-6)


def test_they_are_saved_checked_and_reported(result, capsys):
    result.save("r.json")
    assert hen.load_result("r.json").alternatives == result.alternatives
    assert main(["check", "r.json"]) == 0
    assert f"Alternatives checked: {len(result.alternatives)}." in capsys.readouterr().out
    assert main(["report", "r.json", "--save-alternatives", "out/each"]) == 0
    for number, network in enumerate(result.alternatives, 1):
        assert main(["check", path := f"out/each/alternative-{number}.json"]) == 0
        assert hen.load_result(path).tac == pytest.approx(network.tac)


@pytest.mark.parametrize(
    ("edit", "fault"),
    [
        (lambda own: own["units"][0].update(area=1e-3), "it needs"),
        (lambda own: own.update(tac=1.0), "'tac' is 1"),
        (lambda own: own["problem"].update(emat=1), "is not the result's"),
    ],
)
def test_the_check_finds_a_false_one(result, edit, fault, capsys):
    result.save("r.json")
    data = json.loads(Path("r.json").read_text())
    edit(data["alternatives"][1])
    Path("r.json").write_text(json.dumps(data))
    assert main(["check", "r.json"]) == 1
    assert any(
        "alternative 2" in line and fault in line for line in capsys.readouterr().out.splitlines()
    )


def test_the_command_prints_and_reports_them_and_going_on_keeps_them(capsys):
    hen.save_problem(fuels(shape="any"), "p.toml")
    command = ["solve", "p.toml", *QUICK, "--alternatives", "2", "--json", "r.json"]
    assert main([*command, "--report", "r.html", "--save-alternatives", "each"]) == 0
    assert "other matches" in capsys.readouterr().out
    assert "Alternative 1: other matches" in Path("r.html").read_text(encoding="utf-8")
    assert main(["solve", "r.json", "--workers", "1", "--json", "r.json"]) == 0
    assert hen.load_result("r.json").alternatives == (hen.Network.load("each/alternative-1.json"),)


def test_going_on_adds_alternatives_and_loses_neither_them_nor_a_proof():
    hen.save_problem(fuels(), "p.toml")
    assert (
        main(["solve", "p.toml", "--workers", "1", "--alternatives", "2", "--json", "r.json"]) == 0
    )
    bound = hen.load_result("r.json").lower_bound
    for count, kept in (("4", 3), ("1", 3)):
        again = ["solve", "r.json", "--gap", "0.9", "--alternatives", count, "--json", "r.json"]
        assert main([*again, "--workers", "1"]) == 0
        saved = hen.load_result("r.json")
        assert len(saved.alternatives) == kept and saved.lower_bound >= bound
    assert main(["check", "r.json"]) == 0


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--alternatives", "0"], "--alternatives"),
        (["--alternatives", "2", "--method", "zamora"], "keeps no 'alternatives'"),
        (["--alternatives", "2", "--flexibility", "1"], "keeps no --alternatives"),
        (["--save-alternatives", "each"], "needs --alternatives"),
        (
            ["--alternatives", "2", "--json", "alternative-2.json", "--save-alternatives", "."],
            "could replace it",
        ),
        (["--shape", "any", "--stages", "3"], "--stages is for a design in stages"),
        (["--shape", "any", "--method", "enumerate"], "--shape stages"),
    ],
)
def test_what_does_not_go_together_is_refused(flags, words, capsys):
    assert main(["solve", "chen_hung", *flags]) == 2
    assert words in capsys.readouterr().err
