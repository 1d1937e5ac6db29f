import itertools
import math

import numpy as np
import pytest

from pyomo_hen.core.means import MEANS, lmtd, required_area, smooth_lmtd

PAIRS = np.random.default_rng(0).uniform(0.5, 200, (200, 2)).tolist()


def test_log_mean_by_hand():
    assert lmtd(40, 10) == pytest.approx(30 / math.log(4))
    assert lmtd(7, 7) == 7
    assert lmtd(7, 7 + 1e-12) == pytest.approx(7, rel=1e-12)
    assert lmtd(0, 5) == 0


def test_means_are_ordered():
    for a, b in PAIRS:
        values = [MEANS[name](a, b) for name in ("chen", "lmtd", "paterson", "arithmetic")]
        assert all(low <= high * (1 + 1e-12) for low, high in itertools.pairwise(values))


def test_smooth_log_mean_is_just_under_the_true_one():
    for a, b in PAIRS:
        assert lmtd(a, b) * (1 - 1e-7) <= smooth_lmtd(a, b) <= lmtd(a, b) * (1 + 1e-12)


def test_required_area():
    assert required_area(100, 0.5, 20, 20, "lmtd") == 10
    assert required_area(0, 0.5, -5, 20, "lmtd") == 0
    assert required_area(100, 0.5, 0, 20, "chen") == math.inf
