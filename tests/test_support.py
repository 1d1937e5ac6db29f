"""Holds the table of docs/support.md true, by running each row on each feature."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pyomo.environ as pyo
import pytest

import pyomo_hen as hen
from pyomo_hen.core.superstructure import Superstructure
from pyomo_hen.core.support import FEATURES, SUPPORTED
from pyomo_hen.solvers.base import build_model

HOT = {"name": "H", "supply": 450, "target": 350, "h": 1}
PLAIN = {
    "emat": 10,
    "streams": [HOT | {"fcp": 10}, {"name": "C", "supply": 330, "target": 445, "fcp": 10, "h": 1}],
    "utilities": [
        {"name": n, "kind": kind, "supply": t, "target": t, "h": 1, "price": price, "impact": 1e-6}
        for n, kind, t, price in (("S", "hot", 500, 80), ("W", "cold", 300, 20))
    ],
    "cost": {"fixed": 1000, "area": 100},
    "design": {"stages": 1, "mixing": "no-splits", "mean": "arithmetic"},
    "uncertainty": {"C": {"supply": [-2, 2]}},
}
SEGMENTED = HOT | {"segments": [{"to": 400, "fcp": 12}, {"to": 350, "fcp": 8}]}
PERIOD = {"name": "winter", "C": {"supply": 325}}
CHANGES = {
    "segments": {"streams": [SEGMENTED, PLAIN["streams"][1]]},
    "paths": {},
    "any shape": {"design": PLAIN["design"] | {"shape": "any"}},
    "periods": {"periods": [PERIOD]},
    "splits": {"design": PLAIN["design"] | {"mixing": "isothermal"}},
    "non-isothermal mixing": {"design": PLAIN["design"] | {"mixing": "non-isothermal"}},
    "concave costs": {"cost": PLAIN["cost"] | {"exponent": 0.6}},
    "min_area": {"design": PLAIN["design"] | {"min_area": 5}},
    "max_area": {"design": PLAIN["design"] | {"max_area": 500}},
    "match EMAT": {"matches": [{"hot": "H", "cold": "C", "emat": 5}]},
    "contributions": {"streams": [HOT | {"fcp": 10, "dt_contribution": 2}, PLAIN["streams"][1]]},
    "limit": {"streams": [HOT | {"fcp": 10, "limit": 345}, PLAIN["streams"][1]]},
    "off": {"periods": [{"name": "winter", "H": {"fcp": 0}}]},
    "credits": {"utilities": [PLAIN["utilities"][0], PLAIN["utilities"][1] | {"price": -20}]},
    "shells": {"shells": {"max_area": 100}},
    "existing": {
        "existing": [
            {"name": "E", "hot": "H", "cold": "C", "area": 30},
            {"name": "B", "hot": "S", "cold": "C"},
            {"name": "K", "hot": "H", "cold": "W"},
        ],
        "paths": {"H": ["E", "K"], "C": ["E", "B"]},
    },
}
# What a refusal says. A method that takes no splits need not get as far as their mixing.
WORDS = {
    "segments": "H has segments",
    "paths": "given by paths",
    "any shape": "not on any shape",
    "periods": "one period",
    "splits": "no stream splits",
    "non-isothermal mixing": "isothermal mixing|no stream splits",
    "concave costs": "linear area cost",
    "min_area": "leave out 'min_area'",
    "max_area": "leave out 'max_area'",
    "match EMAT": "match H-C has its own",
    "contributions": "H has a 'dt_contribution'",
    "limit": "H has a 'limit'",
    "off": "H is off in a period|one period",
    "credits": "W has a negative 'price'",
    "shells": "countercurrent units",
    "existing": "has existing units",
}
QUICK = {"time_limit": 10, "gap": 0.05, "workers": 1}


def network_of(problem, feature):
    if feature == "existing":
        return hen.rate(problem).network
    heating = [250, 300][: len(problem.scenarios)]
    duties = {("H", "C", 1): [900] * len(heating), ("S", "C", 0): heating}
    duties["H", "W", 2] = [100] * len(heating)
    if feature == "off":
        duties = {("H", "C", 1): [900, 0], ("S", "C", 0): [250, 1150], ("H", "W", 2): [100, 0]}
    network = hen.Network.from_duties(problem, duties)
    if feature == "paths":
        units = [replace(unit, stage=None) for unit in network.units]
        network = hen.Network(problem, units, dict(network.paths))
    assert network.check()
    return network


def block(problem, network):
    model = build_model(problem)
    model.hen.load_network(network)
    return model.hen.network().check()


def stream_block(problem):
    model = pyo.ConcreteModel()
    model.stream = hen.StreamBlock(stream=problem.streams[0], stages=1)
    return model.stream.is_constructed()


def transformation(name):
    def state(model):
        rows = model.component_data_objects(pyo.Constraint, active=True)
        return [row.name for row in rows], [v.bounds for v in model.component_data_objects(pyo.Var)]

    def run(problem):
        model = build_model(problem)
        before = state(model)
        pyo.TransformationFactory(name).apply_to(model)
        return state(model) != before

    return run


def method(name, **options):
    def run(problem, network=()):
        result = hen.synthesize(problem, method=name, start=network, **QUICK, **options)
        return result.network.check()

    return run


def tree_bound(problem):
    return hen.synthesize(Superstructure(problem).problem, **QUICK).lower_bound > 0


def marginal_costs(problem, network):
    with suppress(hen.InputError):  # the refusal must be its own
        network = hen.reoptimize(network)
    return len(hen.Result(problem, "feasible", network).marginal_costs()) == 6


def by_global(problem, network):
    if problem.existing:  # only in a Block
        return pyo.SolverFactory("hen.global").solve(build_model(problem), **QUICK).hen.network
    return method("global")(problem, network)


def gdpopt(problem):
    solver = pyo.SolverFactory("hen.gdpopt", gdpopt={"iterlim": 2})
    return solver.solve(build_model(problem), **QUICK).hen.network.check()


TAKE_A_NETWORK = {
    "NetworkBlock": block,
    "hen.global": by_global,
    "reoptimize": lambda problem, network: hen.reoptimize(network).check(),
    "marginal_costs": marginal_costs,
    "flexibility_index": lambda problem, network: hen.flexibility_index(network).proved,
}
TRANSFORMATIONS = [name for name in pyo.TransformationFactory if name.startswith("hen.")]
TAKE_A_PROBLEM = {
    "StreamBlock": stream_block,
    "the tree's bound": tree_bound,
    "the transport bound": lambda problem: hen.cost_target(problem, time_limit=1) > 0,
    **{name: transformation(name) for name in TRANSFORMATIONS},
    "hen.gdpopt": gdpopt,
    "hen.zamora": method("zamora"),
    "hen.contraction": method("contraction"),
    "hen.enumerate": method("enumerate"),
    "golden search": method("enumerate", strategy="nlp"),
    "synthesize_flexible": lambda p: hen.synthesize_flexible(p, **QUICK).network.check(),
    "pareto_front": lambda p: hen.pareto_front(p, 2, **QUICK).points[0].network.check(),
    "sweep": lambda p: hen.sweep(p, "emat", [10], **QUICK).points[0].network.check(),
}


def documented():
    text = (Path(__file__).parent.parent / "docs" / "support.md").read_text(encoding="utf-8")
    found = {}
    for table in re.findall(r"^\| \| .*?\n(?=\n)", text, re.MULTILINE | re.DOTALL):
        (_, *features), _, *rows = (
            [cell.strip(" `") for cell in line.split("|")[1:-1]] for line in table.splitlines()
        )
        for name, *cells in rows:
            found |= {(name, feature): cell for feature, cell in zip(features, cells, strict=True)}
    return found


TABLE = documented()


def test_the_docs_show_what_is_declared():
    assert set(TABLE) == {(name, feature) for name in SUPPORTED for feature in FEATURES}
    assert {key for key, cell in TABLE.items() if cell == "yes"} == {
        (name, feature) for name, features in SUPPORTED.items() for feature in features
    }


def test_every_plugin_has_a_row():
    solvers = [name for name in pyo.SolverFactory if name.startswith("hen.")]
    assert {*solvers, *TRANSFORMATIONS} <= SUPPORTED.keys()


@pytest.mark.parametrize(("name", "feature"), [key for key in TABLE if TABLE[key] != "-"])
def test_it_works_or_is_refused_by_name(name, feature):
    problem = hen.load(PLAIN | CHANGES[feature])
    run = TAKE_A_NETWORK.get(name) or TAKE_A_PROBLEM[name]
    arguments = (problem, network_of(problem, feature))[: 1 + (name in TAKE_A_NETWORK)]
    if TABLE[name, feature] == "yes":
        assert run(*arguments)
    else:
        with pytest.raises(hen.InputError, match=WORDS[feature]):
            run(*arguments)


@pytest.mark.parametrize("name", ["hen.global", "hen.gdpopt", "hen.enumerate", *TRANSFORMATIONS])
def test_a_plugin_reads_its_own_row_and_not_only_its_blocks(name, monkeypatch):
    model = build_model(hen.load(PLAIN | CHANGES["periods"]))
    monkeypatch.setitem(SUPPORTED, name, SUPPORTED[name] - {"periods"})
    with pytest.raises(hen.InputError, match=f"{name} assumes one period"):
        if name in TRANSFORMATIONS:
            pyo.TransformationFactory(name).apply_to(model)
        else:
            pyo.SolverFactory(name).solve(model)


def test_a_lone_stream_may_be_in_any_unit_of_temperature():
    model = pyo.ConcreteModel()
    model.stream = hen.StreamBlock(stream=hen.Stream("N2", -300, -200, fcp=1), stages=1)
    assert not model.stream.is_hot


def test_a_result_is_no_start():
    problem = hen.load(PLAIN)
    with pytest.raises(hen.InputError, match="takes a Network"):
        hen.synthesize(problem, start=[hen.Result(problem, "unknown")])
