"""What has one home in the package is done nowhere else."""

import ast
from pathlib import Path

import pytest

import pyomo_hen
from pyomo_hen.core.monitor import Monitor, Options

ROOT = Path(pyomo_hen.__file__).parent
NODES = [
    (path.relative_to(ROOT).as_posix(), node)
    for path in ROOT.rglob("*.py")
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
]
HOMES = {
    "optimize": "solvers/scip_run.py",
    "hideOutput": "solvers/scip_run.py",
    "Highs": "engine/highs.py",
    "clone": "solvers/clone.py",
}


@pytest.mark.parametrize("name", HOMES)
def test_it_is_called_from_one_file(name):
    calls = ((file, node.func) for file, node in NODES if isinstance(node, ast.Call))
    assert {file for file, called in calls if getattr(called, "attr", "") == name} == {HOMES[name]}


def test_only_a_monitor_writes_its_fields():
    fields = vars(Monitor(Options()))
    stores = [
        (file, ast.unparse(node))
        for file, node in NODES
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
        if node.attr in fields and ast.unparse(node.value).endswith(("monitor", "parent"))
    ]
    assert stores == []
