"""Runs the code in the README, the docs and the examples."""

import re

import pytest
from documented_code import ROOT, examples, pages, run_example, run_page


@pytest.mark.parametrize("page", pages(ROOT), ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    for target in re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), f"broken link to {target}"
    monkeypatch.chdir(tmp_path)
    run_page(page, ROOT)


@pytest.mark.parametrize("script", examples(ROOT), ids=lambda script: script.name)
def test_example(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run_example(script)
    assert capsys.readouterr().out
