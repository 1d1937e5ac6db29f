"""`pyomo-hen report`: the report, pictures or unit table of a saved result or front."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from pyomo_hen.cli.output import NOT_FOUND, SUCCESS, say
from pyomo_hen.cli.saving import Outputs, alternative_path, make_folder, require_outputs, writing
from pyomo_hen.cli.shells import add_shells_argument, put_in_shells
from pyomo_hen.core.errors import InputError, InputWarning, located, whole_number
from pyomo_hen.core.network import Network
from pyomo_hen.core.rating import rating
from pyomo_hen.core.result import RATE, Result
from pyomo_hen.io.files import read_json, write_atomically
from pyomo_hen.io.schema import require_known_format, table
from pyomo_hen.report.curves import plot_composites, plot_grand_composite
from pyomo_hen.report.grid import plot_grid
from pyomo_hen.report.page import result_report
from pyomo_hen.report.plant import plot_plans
from pyomo_hen.report.plots import has_bounds, plot_bounds, plot_front
from pyomo_hen.report.units import save_units
from pyomo_hen.report.zones import plot_unit, zoned_units
from pyomo_hen.studies.claims import check_result, save_report
from pyomo_hen.studies.verify import check_points


def add_parser(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser(
        "report",
        help="make the report, pictures or unit table of a saved result",
        description="With no flag, the report is written beside the result, as RESULT.html.",
    )
    parser.add_argument("result", metavar="RESULT.json", help="a saved result or Pareto front")
    add_output_arguments(parser)
    parser.add_argument("--pictures", metavar="FOLDER", help="save each picture in this folder")
    parser.add_argument("--format", choices=("svg", "png", "pdf"), help="of those (default svg)")
    add_shells_argument(parser)
    parser.set_defaults(run=run)


def add_output_arguments(
    parser: argparse.ArgumentParser, alternatives: str | None = "alternative"
) -> None:
    parser.add_argument("--report", metavar="OUT.html", help="save a report to hand on")
    parser.add_argument("--unit-table", metavar="OUT", help="save the units as .csv or .xlsx")
    if alternatives:
        meaning = f"save each {alternatives} as a result file"
        parser.add_argument("--save-alternatives", metavar="FOLDER", help=meaning)


def write_outputs(result: Result, arguments: argparse.Namespace, outputs: Outputs) -> None:
    outputs.write(arguments.report, partial(save_report, result))
    _write_table(result, arguments.unit_table, outputs)
    _write_alternatives(result, arguments.save_alternatives, outputs)


def _alternative_files(result: Result, folder: str | None) -> dict[str, Network]:
    numbered = enumerate(result.alternatives if folder else (), 1)
    return {alternative_path(folder or "", n): other for n, other in numbered}


def _write_alternatives(result: Result, folder: str | None, outputs: Outputs) -> None:
    def save(network: Network, path: str) -> None:
        make_folder(Path(path).parent)
        network.save(path)

    for path, network in _alternative_files(result, folder).items():
        outputs.write(path, partial(save, network))
    count = len(result.alternatives)
    if folder and Path(alternative_path(folder, count + 1)).exists():
        say(f"note: in {folder}, the files after alternative-{count}.json are from another result")
    if folder and not result.alternatives:
        say(f"There are no alternatives, so nothing was written in {folder}.", stderr=True)


def _write_table(result: Result, path: str | None, outputs: Outputs) -> None:
    if result.network:
        outputs.write(path, partial(save_units, result))
    elif path:
        say(f"There is no network, so {path} was not written.", stderr=True)


def run(arguments: argparse.Namespace) -> int:
    if arguments.format and not arguments.pictures:
        raise InputError("--format is for pictures; add --pictures FOLDER")
    if arguments.save_alternatives and arguments.shells is not None:
        raise InputError("--shells takes one network; save the alternatives first, and report each")
    with located(arguments.result):
        data = table(read_json(arguments.result))
        result, faults = front_result(data) if "points" in data else _checked(data)
        if arguments.shells is not None:
            result = put_in_shells(result, arguments.shells)
            assert result.network is not None
            faults = faults or list(result.network.check().violations)
            say(result.notes[0])
    folder = arguments.save_alternatives
    if folder and not result.alternatives:
        raise InputError(f"{arguments.result}: it has no alternatives; solve with --alternatives N")
    if not (arguments.report or arguments.unit_table or arguments.pictures or folder):
        arguments.report = str(Path(arguments.result).with_suffix(".html"))
    pictures = {
        str(Path(arguments.pictures, f"{name}.{arguments.format or 'svg'}")): draw
        for name, draw in (_pictures(result) if arguments.pictures else ())
    }
    files = [("pictures", path) for path in pictures]
    files += (("save_alternatives", path) for path in _alternative_files(result, folder))
    require_outputs(arguments, [arguments.result], more=files)

    def save_page(path: str) -> None:
        with located(arguments.result):
            page = result_report(result, faults)
        write_atomically(path, page)

    with writing() as outputs:
        for path, draw in pictures.items():
            outputs.write(path, partial(save_drawing, draw))
        outputs.write(arguments.report, save_page)
        _write_table(result, arguments.unit_table, outputs)
        _write_alternatives(result, folder, outputs)
        if faults:
            say("\n  ".join([f"{arguments.result} fails the check:", *faults]), stderr=True)
    return NOT_FOUND if faults or (arguments.unit_table and not result.network) else SUCCESS


def _checked(data: Any) -> tuple[Result, list[str]]:
    result, check = check_result(data, needs_network=False)
    return result, list(check.violations)


def front_result(data: dict[str, Any]) -> tuple[Result, list[str]]:
    """A front's compromise, else its cheapest point, with the front as a study."""
    require_known_format(data)
    if data.get("study") == "sweep":
        raise InputError("a sweep has no report; draw it with pyomo-hen sweep --plot")
    results, faults, points = [], [], []
    for position, (result, own) in enumerate(check_points(data), 1):
        with located(f"point {position}"):
            if result.network is None or any(unit.area < 0 for unit in result.network.units):
                raise InputError("it holds no usable network; make the front again")
        results.append(result)
        faults += [f"point {position}: {fault}" for fault in own]
        proof = (
            {"status": "fails its check"} if own else {"status": result.status, "gap": result.gap}
        )
        points.append({"tac": result.tac, "impact": result.impact, **proof})
    if not results:
        raise InputError("the front has no points, so there is nothing to report")
    order = sorted(range(len(results)), key=lambda index: results[index].tac or 0.0)
    shown, study = order[0], dict[str, Any](points=[points[i] for i in order], compromise=None)
    if "compromise" in data:
        shown = whole_number(data["compromise"], "compromise", 0, len(results) - 1)
        study["compromise"] = order.index(shown)
    result = results[shown]
    note = (
        f"The network shown is the front's {'compromise' if 'compromise' in data else 'cheapest'}."
    )
    studies = {**result.studies, "pareto": study}
    return replace(result, studies=studies, notes=(note, *result.notes)), faults


def _pictures(result: Result) -> Iterator[tuple[str, Callable[[], Any]]]:
    if result.network:
        for period in range(len(result.problem.period_names)):
            yield f"grid-{period}" if period else "grid", partial(plot_grid, result, period)
        for period, number, _ in zoned_units(result.network):
            name = f"unit-{number}-{period}" if period else f"unit-{number}"
            yield name, partial(plot_unit, result, number, period)
    for number, network in enumerate(result.alternatives, 1):
        yield f"alternative-{number}", partial(plot_grid, network)
    if result.network and result.problem.existing and result.method != RATE:
        yield "grid-before", partial(plot_grid, rating(result.problem).network)
        yield "plans", partial(plot_plans, result)
    yield "composites", partial(plot_composites, result.problem)
    yield "grand-composite", partial(plot_grand_composite, result.problem)
    if has_bounds(result):
        yield "bounds", partial(plot_bounds, result)
    if result.studies.get("pareto"):
        yield "front", partial(plot_front, result.studies["pareto"])


def save_drawing(draw: Callable[[], Any], path: str) -> None:
    """Save the figure that `draw` makes, and print its warnings as notes."""
    from pyomo_hen.report.canvas import save_picture

    make_folder(Path(path).parent)
    figure = draw()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        save_picture(figure, path)
    for warning in caught:
        say(f"note: {warning.message}")
