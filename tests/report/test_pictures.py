import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from drawn_networks import AWKWARD, condensing, four_streams

import pyomo_hen as hen


def lines(figure):
    return {line.get_label(): line.get_xydata() for line in figure.axes[0].lines}


def test_curves():
    problem = hen.load("faria_2")
    composites = lines(hen.plot_composites(problem))
    assert composites["Hot streams"].tolist() == [[0, 370], [6600, 590], [7200, 650]]
    assert composites["Pinch 590.0 / 580.0 K"][:, 0] == pytest.approx([6600, 6600])
    grand = lines(hen.plot_grand_composite(problem))
    assert {"Heating 450.0 kW", "Cooling 2,100 kW", "Pinch 585.0 K"} <= grand.keys()


@pytest.mark.parametrize("side", ["hot_streams", "cold_streams"])
def test_curves_of_one_kind_of_stream(side):
    problem = hen.load("faria_2")
    problem = problem.replace(streams=getattr(problem, side))
    assert len(lines(hen.plot_composites(problem))) == 1
    assert len(lines(hen.plot_grand_composite(problem))) == 2


def test_curves_with_segments():
    problem = condensing().problem
    composites = lines(hen.plot_composites(problem))
    assert composites["Hot streams"].tolist() == [[0, 80], [140, 120], [940, 120], [1000, 150]]
    assert composites["Pinch 120.0 / 110.0 °C"][:, 0] == pytest.approx([940, 940])
    grand = lines(hen.plot_grand_composite(problem))
    assert {"Heating 240.0 kW", "Cooling 40.0 kW"} <= grand.keys()


@pytest.mark.parametrize("unit", ["E1", 1, condensing().units[0]])
def test_a_units_diagram(unit):
    figure = hen.plot_unit(condensing(), unit)
    drawn = lines(figure)
    np.testing.assert_allclose(drawn["Hot: vapour"], [[0, 120], [400, 120], [460, 150]])
    np.testing.assert_allclose(drawn["Cold: feed"], [[0, 69], [400, 109], [460, 115]])
    np.testing.assert_allclose(drawn["Least approach 11.0 K"], [[400, 109], [400, 120]])


def test_a_units_diagram_shows_a_cross():
    key, paths = ("vapour", "feed", "E1"), {"vapour": ["E1"], "feed": [[["E1"], []]]}
    network = hen.Network.from_duties(
        condensing().problem, {key: 1000}, {key: [(1, 0.85)]}, paths=paths
    )
    cross = lines(hen.plot_unit(network, "E1"))["Temperatures cross by 10.6 K"]
    np.testing.assert_allclose(cross, [[940, 20 + 940 / 8.5], [940, 120]])


def test_a_units_diagram_in_a_period():
    duties = {("H2", "water", 3): [5, 0, 7, 0]}
    network = hen.Network.from_duties(hen.load("chen_hung_periods"), duties)
    assert lines(hen.plot_unit(network, "E1", 2))["Hot: H2"][:, 0].tolist() == [0, 7]
    with pytest.raises(hen.InputError, match="is idle in period"):
        hen.plot_unit(network, "E1", 1)


def test_names_stay_text_in_a_units_diagram():
    assert ">Cold: $a_1$<" in hen.plot_unit(four_streams(AWKWARD), 2)._repr_svg_()


@pytest.mark.parametrize(
    "unit, words",
    [("e2", "did you mean 'E2'"), (5, "1 to 4"), (0, "no unit 0"), (None, "a unit's name")],
)
def test_an_unknown_unit(unit, words):
    with pytest.raises(hen.InputError, match=words):
        hen.plot_unit(condensing(), unit)


def test_bounds():
    history = (
        {"seconds": 1, "upper_bound": None, "lower_bound": 5},
        {"seconds": 2, "upper_bound": 9, "lower_bound": 6},
    )
    result = hen.Result(hen.load("faria_2"), "unknown", seconds=3, history=history)
    assert lines(hen.plot_bounds(result))["Lower bound"].tolist() == [[1, 5], [2, 6], [3, 6]]
    with pytest.raises(hen.InputError, match="no history"):
        hen.plot_bounds(replace(result, history=()))


def test_front():
    points = [{"tac": tac, "impact": impact} for tac, impact in ((1, 9), (2, 4), (5, 3))]
    marks = lines(hen.plot_front({"points": points, "compromise": 1}))
    marked = [marks[name].tolist() for name in ("Least cost", "Compromise", "Least impact")]
    assert marked == [[[9, 1]], [[4, 2]], [[3, 5]]]
    with pytest.raises(hen.InputError, match="compromise"):
        hen.plot_front({"points": points, "compromise": 3})


def test_sweep():
    figure = hen.plot_sweep("$a_1$", [10, 5, 20], [7, 6, None], [6.5, 6, None])
    np.testing.assert_equal(lines(figure)["Best network"], [[5, 6], [10, 7], [20, np.nan]])
    assert lines(figure)["No network"][0, 0] == 20
    assert ">$a_1$<" in figure._repr_svg_()
    assert ">$b$<" in hen.plot_sweep("mean", ["chen", "$b$"], [1, 2])._repr_svg_()
    with pytest.raises(hen.InputError, match="one cost"):
        hen.plot_sweep("emat", [1, 2], [1])


def test_matplotlib_waits_for_the_first_picture():
    code = (
        "import sys, pyomo_hen as hen; assert 'matplotlib' not in sys.modules;"
        "hen.plot_composites(hen.load('faria_2'));"
        "import matplotlib.pyplot as plt; assert not plt.get_fignums()"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
