"""Each release's documented code, examples, saved files and public names still work.

A release is a folder here, made by `freeze.py`. 0.1.0 is commit 86c0fa6.
"""

import json
from pathlib import Path

import pytest
from documented_code import BLOCK, FILE, ROOT, examples, pages, run_example, run_page
from public_surface import surface

import pyomo_hen as hen
from pyomo_hen.cli.main import main
from pyomo_hen.studies.claims import check_result

HERE = Path(__file__).parent
RELEASES = sorted(path.parent for path in HERE.glob("*/surface.json"))


def label(path):
    return path.relative_to(HERE).as_posix()


def each(name, pattern):
    return pytest.mark.parametrize(name, sorted(HERE.glob(f"*/{pattern}")), ids=label)


def read(path):
    return path.read_text(encoding="utf-8") if path.exists() else ""


def is_run_today(frozen, release):
    """Whether `test_docs.py` runs the same code on the same files. A page may then go on."""
    then, now = read(frozen), read(ROOT / frozen.relative_to(release))
    named = [path for path in (release / "examples").iterdir() if path.name in then]
    if any(read(path) != read(ROOT / "examples" / path.name) for path in named):
        return False
    if frozen.suffix == ".py":
        return then == now
    blocks = BLOCK.findall(then)
    same_files = dict(FILE.findall(then)).items() <= dict(FILE.findall(now)).items()
    return same_files and BLOCK.findall(now)[: len(blocks)] == blocks


def changed_since(find):
    return [
        pytest.param(path, release, id=label(path))
        for release in RELEASES
        for path in find(release)
        if not is_run_today(path, release)
    ]


def breaks(then, now):
    """Whether a use that fitted an entry of the surface then can fail, or mean another thing."""
    if not (isinstance(then, list) and isinstance(now, list)):
        return then != now

    def positional(parameters):
        return [each.split("=")[0] for each in parameters if not each.startswith(("*, ", "**"))]

    def by_keyword(parameters):
        named = (each.removeprefix("*, ").partition("=") for each in parameters)
        return {"**" if name[:2] == "**" else name: default for name, _, default in named}

    old, new = by_keyword(then), by_keyword(now)
    return (
        positional(now)[: len(positional(then))] != positional(then)
        or any(name not in new or default not in ("", new[name]) for name, default in old.items())
        or any(not new[name] and name[0] != "*" for name in new.keys() - old.keys())
    )


def holds(then, now):
    """Whether saved data are all still there. Keys may be added, and a null one left out."""
    if isinstance(then, dict) and isinstance(now, dict):
        return all(holds(value, now.get(key)) for key, value in then.items())
    if isinstance(then, list) and isinstance(now, list):
        return len(then) == len(now) and all(map(holds, then, now))
    return now == (pytest.approx(then, rel=1e-9, abs=1e-12) if isinstance(then, float) else then)


@pytest.mark.parametrize(("path", "release"), changed_since(pages) + changed_since(examples))
@pytest.mark.full_advice
def test_code_that_the_docs_no_longer_run(path, release, capsys):
    if path.suffix == ".py":
        run_example(path)
        assert capsys.readouterr().out
    else:
        run_page(path, release)


def test_code_is_left_to_the_docs_only_while_it_is_the_same(tmp_path):
    (tmp_path / "examples").mkdir()
    page, table = tmp_path / "README.md", tmp_path / "examples" / "distillery.csv"
    text = read(ROOT / "README.md")
    page.write_text("Other prose.\n" + text, encoding="utf-8")
    table.write_bytes((ROOT / "examples" / table.name).read_bytes())
    assert is_run_today(page, tmp_path)
    page.write_text(text.replace("hen.load(", "hen.read("), encoding="utf-8")
    assert not is_run_today(page, tmp_path)
    page.write_text(text, encoding="utf-8")
    table.write_text("Stream,Supply\n")
    assert not is_run_today(page, tmp_path)


@each("path", "surface.json")
def test_public_names_and_their_parameters(path):
    then, now = json.loads(read(path)), surface()
    assert [name for name in then if name not in now] == []
    assert {name: now[name] for name in then if breaks(then[name], now[name])} == {}


@pytest.mark.parametrize(
    ("now", "broken"),
    [
        (["a", "b=1", "d=0", "*, c=2", "*, e=3", "**more"], False),
        (["a=0", "b=1", "c=2", "**rest"], False),
        (["x", "b=1", "*, c=2", "**rest"], True),
        (["a", "d=0", "b=1", "*, c=2", "**rest"], True),
        (["a", "*, b=1", "*, c=2", "**rest"], True),
        (["a", "b=5", "*, c=2", "**rest"], True),
        (["a", "b", "*, c=2", "**rest"], True),
        (["a", "b=1", "*, c=2", "*, e", "**rest"], True),
        (["a", "b=1", "*, c=2"], True),
        (None, True),
    ],
)
def test_what_counts_as_breaking_a_call(now, broken):
    assert breaks(["a", "b=1", "*, c=2", "**rest"], now) == broken


@each("path", "problems/*.toml")
def test_a_problem_is_read_and_saved_as_it_was(path):
    problem, twin = hen.load(path), path.with_suffix(".json")
    assert hen.load(twin) == problem
    hen.save_problem(problem, "again.json")
    assert json.loads(read(Path("again.json"))) == json.loads(read(twin))


@each("path", "results/*.json")
def test_a_result_passes_its_check_and_loses_nothing(path):
    assert main(["check", str(path)]) == 0
    saved = json.loads(read(path))
    for result in saved.get("points", [saved]):
        assert check_result(result)[1]
        Path("one.json").write_text(json.dumps(result))
        hen.load_result("one.json").save("again.json")
        assert holds(result, json.loads(read(Path("again.json"))))
