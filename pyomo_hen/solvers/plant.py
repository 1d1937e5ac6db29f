"""Rating a plant that is there, and improving it."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import fields, replace
from typing import Any

from pyomo_hen.core.errors import InputError
from pyomo_hen.core.existing import Retrofit
from pyomo_hen.core.monitor import Monitor, Options
from pyomo_hen.core.network import Network
from pyomo_hen.core.paths import splits_in
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.rating import mean_u, plant_of, rating, with_prices
from pyomo_hen.core.result import RATE, RETROFIT, Result
from pyomo_hen.io.problems import load, saved_tables
from pyomo_hen.io.results import result_from_dict

Source = Problem | Result | Network | str | os.PathLike


def as_plant(source: Source, problem: Problem) -> Problem:
    """The `problem`, with the network of its `source` installed if that is a result."""
    if isinstance(source, Network):
        source = Result(source.problem, "feasible", source)
    elif data := saved_tables(source):
        source = result_from_dict(data, costed=False)
    if not isinstance(source, Result) or source.method == RATE:
        return problem
    if source.network is None:
        raise InputError(f"the result is '{source.status}', so it holds no plant; solve it first")
    if faults := source.network.check().physics:
        raise InputError(f"its network cannot run as it stands ({faults[0]}); correct that")
    plant = plant_of(source.network)
    return problem.replace(existing=plant.existing, paths=plant.paths)


def _plant(source: Source, settings: dict[str, Any]) -> Problem:
    keys = settings.keys() & {field.name for field in fields(Retrofit)}
    if prices := {key: settings.pop(key) for key in keys}:
        given = settings.get("retrofit") or {}
        settings["retrofit"] = {**(vars(given) if isinstance(given, Retrofit) else given), **prices}
    if isinstance(source, Problem | Result | Network):
        problem = (source if isinstance(source, Problem) else source.problem).replace(**settings)
    else:
        problem = load(source, **settings)
    return as_plant(source, problem).replace(shape="any", stages=None)


def rate(problem: Source, **settings: Any) -> Result:
    """Work out how a plant runs today, from its units' areas or their measured duties.

    Args:
        problem: A Problem with `existing` units, a file or a bundled case's name. A Result, a
            Network or a saved result stands for its network, as built.
        **settings: As for `load`, such as `emat=10`.

    Returns:
        A Result whose `notes` say where the data do not fit. Its status is "feasible" if the plant
        meets the problem, and else "infeasible". In its `problem`, each unit has the U and the
        approach that it turned out to have. `studies["rating"]` has the names of the exchangers
        that are `limiting` recovery, and the `least_hot_utility` that more area could reach.
    """
    from pyomo_hen.engine.network_pinch import network_pinch
    from pyomo_hen.engine.warmup import warm_up

    plant = _plant(problem, settings)
    if not plant.existing:
        raise InputError(
            "there are no existing units to rate; list them under 'existing', or in a table with "
            "the columns Exchanger, Hot, Cold and Area"
        )
    network, notes = rating(plant)
    check, study = network.check(), {}
    warm_up()
    if pinch := network_pinch(network):
        loads = pinch.network.utility_loads()
        least = sum(loads[utility.name] for utility in plant.utilities if utility.is_hot)
        study = {"rating": {"limiting": pinch.limiting, "least_hot_utility": least}}
    status = "feasible" if check else "infeasible"
    return Result(network.problem, status, network, method=RATE, notes=notes, studies=study)


def retrofit(
    problem: Source,
    *,
    time_limit: float = Options.time_limit,
    gap: float = Options.gap,
    seed: int = Options.seed,
    workers: int | None = None,
    progress: Callable[[Monitor], None] | None = None,
    executor: Executor | None = None,
    **settings: Any,
) -> Result:
    """Find the changes to a plant that give the least utilities plus annualised capital.

    Args:
        problem: As for `rate`. Its `retrofit` prices the changes; without one, its `cost` prices
            new units and added area.
        time_limit: Seconds, without start-up or compiling.
        gap: The relative gap that counts as optimal.
        seed: For the random search.
        workers: Processes to use; by default the machine's cores.
        progress: As for `synthesize`.
        executor: As for `synthesize`.
        **settings: As for `load`, and fields of a Retrofit, such as `max_changes=2`.

    Returns:
        A Result with `changes`, `capital`, `saving` and `payback`, and a bound on every retrofit.
        Its `alternatives` are the best plans with fewer changes.
    """
    monitor = Monitor(Options(time_limit, gap, seed, workers, progress, executor))
    with monitor.off_the_clock():
        from pyomo_hen.engine.retrofit_task import RetrofitTask
        from pyomo_hen.engine.search import search

        plant, notes = with_prices(_plant(problem, settings))
    _require_its_splits(plant)
    today = None
    if plant.existing:
        today, misfits = rating(plant)
        plant, notes = today.problem, (*notes, *misfits)
        monitor.open_shortlist(1, "cost", [today] * bool(today.check()))
    else:
        notes += ("There are no existing units, so this is a new design.",)
    for note in notes:
        monitor.note(note)
    task = RetrofitTask(plant)
    if today is not None:
        monitor.offer(today, event="today")
    with monitor.catching_interrupt():
        search(task, monitor, [today] if today else [])
    for note in _closing_notes(monitor):
        monitor.note(note)
    return replace(monitor.result(plant, RETROFIT), any_shape_bound=None)


def _closing_notes(monitor: Monitor) -> Iterator[str]:
    if monitor.status == "unknown" and not monitor.interrupted:
        yield (
            "No plan was found that meets every target and rule. Allow more time, more changes or "
            "more kinds of change."
        )
    if (network := monitor.network) is None:
        return
    for k, unit in enumerate(network.units):
        old = network.problem.installed.get(unit.name)
        if old and old.u and not network.problem.own_record(unit):
            yield (
                f"Once repiped, {unit.name} has the U of its new match, "
                f"{mean_u(network, k):.4g} kW/m2/K, and not today's {old.u:.4g}."
            )


def _require_its_splits(plant: Problem) -> None:
    for name, path in plant.paths.items() if plant.design.mixing == "no-splits" else ():
        if any(splits_in(path)):
            raise InputError(
                f"{name} is split today, but the mixing is 'no-splits'; leave that out, and to "
                "allow no new split, give [retrofit] no 'split'"
            )
