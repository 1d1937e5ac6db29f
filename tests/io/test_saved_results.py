"""Result files that a release wrote must open, whole, in every later one."""

import json
from pathlib import Path

import pytest

import pyomo_hen as hen
from pyomo_hen.cli.main import main
from pyomo_hen.io.results import result_to_dict

SAVED = sorted((Path(__file__).parents[2] / "benchmarks" / "networks").glob("*.json"))


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_a_kept_network_passes_its_check_and_loses_nothing(path):
    assert main(["check", str(path)]) == 0
    saved, again = json.loads(path.read_text()), result_to_dict(hen.load_result(path))
    for key in ("status", "lower_bound", "problem", "units", "notes"):
        assert again[key] == saved[key]
