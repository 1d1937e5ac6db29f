import math
from collections import defaultdict
from itertools import chain, combinations, pairwise, permutations, product
from xml.etree import ElementTree

import matplotlib
import networkx as nx
import numpy as np
import pytest
import random_paths
from drawn_networks import AWKWARD, condensing, crowded, four_streams, pinched
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.path import Path
from matplotlib.transforms import Bbox

import pyomo_hen as hen
from pyomo_hen.core.paths import names_in
from pyomo_hen.report.crossing import heat_across
from pyomo_hen.report.style import COLD, HOT

pytestmark = pytest.mark.filterwarnings("ignore:Glyph")
SEEDS = 24


def texts(figure):
    return [text.get_text() for text in figure.axes[0].texts]


def pinch_xs(figure):
    return next(line for line in figure.axes[0].lines if line.get_gid() == "pinch").get_xdata()


def strokes(line):
    """A line's straight parts, as (x0, y0, x1, y1)."""
    parts = [(*a, *b) for a, b in pairwise(line.get_xydata())]
    return [part for part in parts if not np.isnan(part).any()]


def circles(figure):
    """The centres of the units' circles, by the text in them."""
    axes, found = figure.axes[0], defaultdict(list)
    centres = {tuple(xy) for c in axes.lines if c.get_markersize() > 14 for xy in c.get_xydata()}
    for text in axes.texts:
        if text.get_position() in centres:
            found[text.get_text()].append(text.get_position())
    return found


def assert_legible(figure):
    """Measured on the drawing: nothing meets a label or a circle, and no two lines run as one."""
    renderer, axes = FigureCanvasAgg(figure).get_renderer(), figure.axes[0]
    centres, to_points = list(chain(*circles(figure).values())), axes.transData.inverted()
    labels = {t: t.get_window_extent(renderer) for t in axes.texts}
    page = Bbox.union([figure.bbox, *labels.values()])
    assert page.bounds == pytest.approx(figure.bbox.bounds)
    labels = {
        t: b.transformed(to_points) for t, b in labels.items() if t.get_position() not in centres
    }
    boxes = np.array([(box.min, box.max) for box in labels.values()])
    meet = (boxes[:, None, 0] <= boxes[None, :, 1]).all(axis=2)
    assert [
        t for t, count in zip(labels, (meet & meet.T).sum(axis=1), strict=True) if count > 1
    ] == []
    assert all(math.dist(a, b) > 25 for a, b in combinations(centres, 2))
    drawn = [line for line in axes.lines if line.get_marker() == "None"]
    parts = [(part, line) for line in drawn for part in strokes(line)]
    ends = np.reshape([part for part, _ in parts], (-1, 2, 2))

    def touching(box):
        near = (ends.min(axis=1) <= box.max).all(axis=1) & (ends.max(axis=1) >= box.min).all(axis=1)
        return [parts[k] for k in np.flatnonzero(near) if Path(ends[k]).intersects_bbox(box, False)]

    for text, box in labels.items():
        assert np.linalg.norm(np.clip(centres, box.min, box.max) - centres, axis=1).min() > 9, text
        for _, line in touching(box):
            assert line.get_gid() == "pinch" and text.get_bbox_patch(), text
    for centre in centres:
        for part, line in touching(Bbox([np.subtract(centre, 9), np.add(centre, 9)])):
            assert line.get_gid() == "pinch" or centre in (part[:2], part[2:])
    for axis in (0, 1):
        level = [
            (p[axis], *sorted(p[1 - axis :: 2]))
            for p, line in parts
            if p[axis] == p[axis + 2] and line.get_gid() != "pinch"
        ]
        for (a, *first), (b, *second) in combinations(level, 2):
            assert abs(a - b) > 5 or min(first[1], second[1]) <= max(first[0], second[0])


def assert_follows_paths(figure, network):
    """The drawn pipes and matches connect the circles as the network's paths and units say."""
    axes, at = figure.axes[0], circles(figure)
    pipes = [line for line in axes.lines if line.get_color() in (HOT, COLD) and line.get_lw() > 1.5]
    rightward = nx.DiGraph((p[:2], p[2:]) for line in pipes for p in strokes(line))
    assert all(left[0] < right[0] for left, right in rightward.edges)
    joined = {(*line.get_xydata()[0], *line.get_xydata()[-1]) for line in axes.lines}
    for unit in network.units:
        assert (*at[unit.name][0], *at[unit.name][-1]) in joined

    def in_series(path):
        for earlier, later in combinations(path, 2):
            yield from product(names_in(earlier), names_in(later))
        for branch in (branch for step in path if not isinstance(step, str) for branch in step):
            yield from in_series(branch)

    for stream in network.problem.streams:
        path, flow = network.paths[stream.name], rightward.reverse(copy=False)
        flow, side = (rightward, 0) if stream.is_hot else (flow, -1)
        pairs = permutations(names_in(path), 2)
        drawn = {(a, b) for a, b in pairs if nx.has_path(flow, at[a][side], at[b][side])}
        assert drawn == set(in_series(path))


def bent(figure):
    return {name for name, at in circles(figure).items() if at[0][0] != at[-1][0]}


@pytest.mark.parametrize("seed", range(SEEDS))
def test_any_paths_are_drawn_as_they_are_and_nothing_overlaps(seed):
    network = random_paths.network(seed, segmented=seed % 3 > 0, units=12)
    figure = hen.plot_grid(network)
    assert_legible(figure)
    assert_follows_paths(figure, network)
    assert not [text for text in texts(figure) if text.startswith("Stage")]


@pytest.mark.parametrize("seed", range(SEEDS // 4))
def test_nothing_overlaps_with_long_names_and_a_pinch(seed):
    network = pinched(seed)
    figure = hen.plot_grid(network)
    assert_legible(figure)
    assert {unit.name for unit in network.units} <= set(texts(figure))
    assert set(circles(figure)) == {str(k + 1) for k in range(len(network.units))}


@pytest.mark.parametrize("cold_order, expected", [("DCBA", ""), ("ADCB", "A"), ("CBAD", "D")])
def test_only_the_unit_that_is_out_of_order_has_a_bent_line(cold_order, expected):
    streams = [hen.Stream("H", 500, 460, h=1, fcp=10), hen.Stream("C", 300, 340, h=1, fcp=10)]
    duties = {("H", "C", name): 100 for name in "ABCD"}
    paths = {"H": list("ABCD"), "C": list(cold_order)}
    network = hen.Network.from_duties(hen.Problem(streams=streams, emat=10), duties, paths=paths)
    figure = hen.plot_grid(network)
    assert bent(figure) == set(expected)
    assert any("bent line" in text for text in texts(figure)) == bool(expected)


def test_breakpoints_and_phase_changes():
    figure = hen.plot_grid(condensing())
    assert_legible(figure)
    shown = texts(figure)
    assert shown.count("◆ condenses at 120.0") == 2 and "3 segments" in shown
    # Between E1 and E2 the vapour is partly condensed, and only there.
    (thick,) = [line for line in figure.axes[0].lines if line.get_lw() == 3]
    assert strokes(thick) == [(*circles(figure)["E1"][0], *circles(figure)["E2"][0])]


def test_heat_across_the_pinch_follows_the_curves():
    network = condensing()
    pinch = hen.pinch_targets(network.problem).pinch
    assert pinch == (120, 110)
    # E1 takes 60 kW from above the dew point, and the feed gets only 50 kW above 110.
    assert heat_across(network, pinch) == pytest.approx([10, 0, 0, 0])
    assert network.utility_loads()["steam"] - hen.pinch_targets(network.problem).hot_utility == 10


@pytest.mark.parametrize(
    "seed, hot, cold", [(0, 2, 2), (1, 2, 2), (2, 1, 6), (3, 5, 5), (5, 22, 17)]
)
def test_no_labels_overlap(seed, hot, cold):
    network = crowded(seed, hot, cold)
    figure = hen.plot_grid(network)
    assert_legible(figure)
    assert {str(n + 1) for n in range(len(network.units))} == set(circles(figure))
    assert not bent(figure)
    stages = {t.get_text(): t.get_position()[0] for t in figure.axes[0].texts}
    bands = [band.get_paths()[0].get_extents().intervalx for band in figure.axes[0].collections]
    for k, unit in enumerate(network.units, 1):
        x = circles(figure)[str(k)][0][0]
        around = [(left + right) / 2 for left, right in bands if left < x < right]
        assert around == pytest.approx(
            [stages[f"Stage {unit.stage}"]] if 1 <= unit.stage <= 3 else []
        )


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
