"""Names, order, units and a repeated period change no result. benchmarks/invariance.py has more."""

import pytest
from equivalents import trial

# The slow methods meet each change once, on one of two problems.
HALVES = {2: ("money", "renamed"), 5: ("mirrored", "flows", "kelvin", "freer")}
DRAWS = [
    *(("global", seed) for seed in (*range(12), 13, 17)),
    *(("enumerate", seed) for seed in (1, 2, 3, 5)),
    *((method, seed) for method in ("contraction", "zamora") for seed in HALVES),
]


@pytest.mark.parametrize(("method", "seed"), DRAWS)
def test_equivalent_problems_have_one_answer(method, seed):
    only = None if method in ("global", "enumerate") else HALVES[seed]
    faults, results = trial(seed, method, seconds=120, only=only)
    assert not faults
    statuses = {result.status for name, result in results.items() if name != "freer"}
    assert statuses in ({"optimal"}, {"infeasible"})
