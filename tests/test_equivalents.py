"""Names, order, units and a repeated period change no result. benchmarks/invariance.py has more."""

import pytest
from equivalents import trial

DRAWS = [
    *(("global", seed) for seed in (*range(12), 13, 17)),
    *(("enumerate", seed) for seed in (1, 2, 3, 5)),
    ("contraction", 2),
    ("contraction", 5),
    ("zamora", 2),
    ("zamora", 5),
]


@pytest.mark.parametrize(("method", "seed"), DRAWS)
def test_equivalent_problems_have_one_answer(method, seed):
    faults, results = trial(seed, method, seconds=120)
    assert not faults
    statuses = {result.status for name, result in results.items() if name != "freer"}
    assert statuses in ({"optimal"}, {"infeasible"})
