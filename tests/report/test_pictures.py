import subprocess
import sys
from dataclasses import replace
from itertools import combinations
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from drawn_networks import AWKWARD, crowded, four_streams
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.transforms import Bbox

import pyomo_hen as hen
from pyomo_hen.report.crossing import heat_across

pytestmark = pytest.mark.filterwarnings("ignore:Glyph")


def texts(figure):
    return [text.get_text() for text in figure.axes[0].texts]


def lines(figure):
    return {line.get_label(): line.get_xydata() for line in figure.axes[0].lines}


def pinch_xs(figure):
    return next(line for line in figure.axes[0].lines if line.get_gid() == "pinch").get_xdata()


def assert_legible(figure):
    """No label meets another, a stream or a match, or leaves the page."""
    renderer, axes = FigureCanvasAgg(figure).get_renderer(), figure.axes[0]
    boxes = [(t.get_text(), t.get_window_extent(renderer)) for t in axes.texts if t.get_text()]
    assert [(a, b) for (a, p), (b, q) in combinations(boxes, 2) if p.overlaps(q)] == []
    assert Bbox.union([figure.bbox, *(b for _, b in boxes)]).bounds == pytest.approx(
        figure.bbox.bounds
    )
    paths = [
        axes.transData.transform_path(line.get_path())
        for line in axes.lines
        if line.get_marker() == "None" and line.get_gid() != "pinch"
    ]
    for text, box in boxes:
        if not text.isdigit():  # a unit's number stands in its circle, on the lines
            assert not any(path.intersects_bbox(box, filled=False) for path in paths), text


@pytest.mark.parametrize(
    "seed, hot, cold", [(0, 2, 2), (1, 2, 2), (2, 1, 6), (3, 5, 5), (5, 22, 17)]
)
def test_no_labels_overlap(seed, hot, cold):
    network = crowded(seed, hot, cold)
    figure = hen.plot_grid(network)
    assert_legible(figure)
    assert {str(n + 1) for n in range(len(network.units))} <= set(texts(figure))


def test_awkward_names_stay_text_whatever_the_users_style():
    network = four_streams(AWKWARD)
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        figure, svg = hen.plot_grid(network), network._repr_svg_()
    assert_legible(figure)
    shown = {node.text for node in ElementTree.fromstring(svg).findall(".//{*}text")}
    assert {"<b>x</b>", "=1+1", "$a_1$", "@steam & $\\bad$ 500.0"} <= shown


def test_the_grid_shows_temperatures_and_duties():
    # H1 leaves unit 2 at 650 - 680 / 10, and C1 enters it at 410 + 2420 / 15.
    expected = {"582.0", "571.3", "1,950", "steam 500.0", "Pinch 590.0 / 580.0 K"}
    assert expected <= set(texts(hen.plot_grid(four_streams())))


def test_branches_periods_and_idle_units():
    problem = hen.load("chen_hung_periods").replace(mixing="non-isothermal")
    duties = {("H1", "C2", 1): [20] * 4, ("H2", "C2", 1): [150] * 4, ("H2", "water", 3): [5, 0] * 2}
    shares = {("H1", "C2", 1): [(1, 0.25)] * 4, ("H2", "C2", 1): [(1, 0.75)] * 4}
    network = hen.Network.from_duties(problem, duties, shares)
    assert {"25%", "75%", "428.0", "488.0", "water 5"} <= set(texts(hen.plot_grid(network)))
    assert {"water idle", "593.0"} <= set(texts(hen.plot_grid(network, "largest area")))
    with pytest.raises(hen.InputError, match="did you mean 'largest area'"):
        hen.plot_grid(network, "largest aera")


def test_heat_across_the_pinch_by_hand():
    network = four_streams()
    assert network.check()
    # Unit 2 takes 600 kW from above 590 K, and gives 550 kW above 580 K.
    heats = heat_across(network, hen.pinch_targets(network.problem).pinch)
    assert heats == pytest.approx([0, 50, 0, 0, 0, 0])


def test_the_pinch_is_straight_where_nothing_crosses():
    duties = {("steam", "C1", 0): 450, ("H1", "C1", 1): 600, ("H2", "C1", 2): 2550}
    duties |= {("H1", "C2", 2): 1950, ("H1", "water", 3): 250, ("H2", "water", 3): 1850}
    figure = hen.plot_grid(hen.Network.from_duties(hen.load("faria_2"), duties))
    (x,) = set(pinch_xs(figure))
    at = {text.get_text(): text.get_position()[0] for text in figure.axes[0].texts}
    assert at["600.0"] < x < at["1,950"]
    assert "moves heat across the pinch" not in at


def test_latent_heat_at_the_pinch_does_not_cross_it():
    problem = hen.load("lopez_3")
    duties = {("H2", "C1", 1): 992.5, ("H1", "AC", 3): 1900}
    network = hen.Network.from_duties(problem, duties)
    assert heat_across(network, hen.pinch_targets(problem).pinch) == [0, 0]
    assert {"boils", "condenses"} <= set(texts(hen.plot_grid(network)))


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
