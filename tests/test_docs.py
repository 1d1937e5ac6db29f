"""Runs the code in the README, the docs and the examples."""

import re

import pytest
from documented_code import ROOT, examples, pages, run_example, run_page

pytestmark = pytest.mark.full_advice  # as a reader runs it


@pytest.mark.parametrize("page", pages(ROOT), ids=lambda page: page.name)
def test_page(page, monkeypatch):
    if page.name == "tutorial.md":  # it asserts the costs of the best networks
        monkeypatch.setattr("pyomo_hen.engine.path_search._LEAST_PATIENCE", 1.5)
    for target in re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), f"broken link to {target}"
    run_page(page, ROOT)


@pytest.mark.parametrize("script", examples(ROOT), ids=lambda script: script.name)
def test_example(script, capsys):
    run_example(script)
    assert capsys.readouterr().out
