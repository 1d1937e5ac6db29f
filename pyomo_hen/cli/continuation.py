"""`solve` of a saved result: the network to start from, and what may replace the file."""

import argparse
import math
import operator
from dataclasses import replace
from typing import Any

from pyomo_hen.cli.output import say
from pyomo_hen.core.alternatives import merged
from pyomo_hen.core.errors import InputError
from pyomo_hen.core.monitor import Monitor, Options, deferring_interrupt
from pyomo_hen.core.network import Network, stated_problem
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.result import Result, is_of_users_model, raised, value_of
from pyomo_hen.core.tolerances import RELATIVE_TOLERANCE
from pyomo_hen.io.files import identity
from pyomo_hen.io.results import result_from_dict
from pyomo_hen.solvers.starts import (
    can_start,
    cheapest_form,
    fitted,
    no_worse_than,
    saved_networks,
    suited,
    unused_note,
)
from pyomo_hen.studies.claims import check_result
from pyomo_hen.studies.flexibility.index import flexibility_index

_ROUNDING = 1e-12
_DATA = "streams", "utilities", "cost", "hours", "shells"
_FROM_PYOMO = "it came from a Pyomo model with its own constraints or objective"
_TEST_SHARE, _LEAST_TEST_SECONDS = 0.25, 5.0


class Continuation:
    """Made from the saved result's tables, or from None if the problem is no result."""

    def __init__(self, data: dict | None, problem: Problem, arguments: argparse.Namespace) -> None:
        self._arguments, self._source = arguments, arguments.problem[0]
        self._gap = Options.gap if arguments.gap is None else arguments.gap
        choice = saved_networks(self._source) if data else []
        saved = choice[:1]
        self.starts = [network for network in saved if can_start(network, problem)]
        self._unused = tuple(unused_note(n) for n in saved if not can_start(n, problem))
        self._kept: Network | None = None  # the saved network, if it suits this solve
        self._index: dict[str, Any] = {}
        self._replaced: Result | None = None  # what the file of --json holds, if it is the input
        self._earlier = math.inf  # of the network that any other file of --json holds
        if self.starts:
            problem.require_costs()
            # A flexible network needs its spare area.
            form = cheapest_form if arguments.flexibility is None else fitted
            self._kept = form(self.starts[0], problem)
        # What the user had to choose from stays on the list.
        asked = vars(arguments).get("alternatives")
        wanted = self.starts and arguments.flexibility is None and (len(choice) > 1 or asked)
        self._choice = suited(choice, problem) if wanted else []
        if data and arguments.json and identity(arguments.json) == identity(self._source):
            self._replaced = self._replaceable(data, problem)
        elif arguments.json and arguments.flexibility is None:
            self._earlier = _earlier_value(arguments.json, problem, arguments.objective)
        if self._kept and arguments.flexibility is not None:
            self._test_flexibility(self._kept)
        for note in self._unused:
            say(f"note: {note}")
        if self._choice and not asked:
            say("note: its alternatives are kept; --alternatives N would search for them again")
        if self.starts:
            say(f"note: {self._plan()}")
            if is_of_users_model(result_from_dict(data, costed=False)):
                say(f"note: {_FROM_PYOMO}, which this solve leaves out")

    def _replaceable(self, data: dict, problem: Problem) -> Result:
        """The saved result. A solve that could end with a worse one is refused now."""
        try:
            saved, check = check_result(data)
            if saved.network is not None and (objection := self._objection(saved, problem)):
                raise InputError(objection)
        except InputError as error:
            raise InputError(
                f"{self._source}: {error}. It was left as it is; give --json another name"
            ) from None
        return saved if check else replace(saved, status="unknown", lower_bound=None)

    def _objection(self, saved: Result, problem: Problem) -> str | None:
        objective, wanted = saved.objective, self._arguments.flexibility
        target = _target(saved)
        if is_of_users_model(saved):
            return f"{_FROM_PYOMO}, which this solve would leave out"
        if saved.network is not None and not saved.network.check():
            return "its network fails the check, so no new one can be compared with it"
        if self._unused:
            return "its network is given by paths, and a search in stages may end with a worse one"
        if objective != self._arguments.objective:
            return f"it minimises {objective}, and goes on only with --objective {objective}"
        if target is None and wanted is not None:
            return "it was solved without --flexibility, and a flexible network may cost more"
        if target != wanted:
            return f"it is a flexible design, and goes on only with --flexibility {target}"
        if self._kept is None:
            return "its network fails the check for this problem, so the new one may be worse"
        if target is not None and {*saved.problem.uncertainty} != {*self._kept.problem.uncertainty}:
            return "it was designed for other deviations"
        before = value_of(saved.network, objective)
        if value_of(self._kept, objective) > raised(before, RELATIVE_TOLERANCE):
            return f"these settings raise its network's {objective}, so the new one may be worse"
        if any(getattr(problem, name) != getattr(saved.problem, name) for name in _DATA):
            return "these settings change its data or prices, so it would become another problem"
        return None

    def _test_flexibility(self, network: Network) -> None:
        """The file's own index is not taken on trust."""
        limit = self._arguments.time_limit or Options.time_limit
        with deferring_interrupt():
            seconds = max(_TEST_SHARE * limit, _LEAST_TEST_SECONDS)
            index = flexibility_index(network, time_limit=seconds)
        if index.lower_bound >= self._arguments.flexibility:
            self._index = index.to_dict() | {"target": self._arguments.flexibility}
        else:
            self._kept = None

    @property
    def takes_starts(self) -> bool:
        return self._arguments.method == "global" and self._arguments.flexibility is None

    @property
    def _takes_offers(self) -> bool:
        """Whether the search works from its Monitor's network. Two methods keep their own."""
        return self._arguments.method == "enumerate" or self._arguments.flexibility is not None

    def offer(self, monitor: Monitor) -> None:
        """Hand the saved network to a search that has no argument for a start."""
        value = value_of(self._kept, self._arguments.objective)
        # Under a bound that it refutes, the network would pass for optimal.
        if self._kept and self._takes_offers and monitor.lower <= value:
            monitor.offer(self._kept, value, "saved network")

    def _plan(self) -> str:
        network = f"the network in {self._source}"
        if self._kept is None:
            return f"{network} does not meet this problem" + (
                "; the search starts from what is left of it" if self.takes_starts else ""
            )
        objective = self._arguments.objective
        value = f"{objective} {value_of(self._kept, objective):,.1f}"
        if self.takes_starts or self._takes_offers:
            return f"starting from {network}, with {value}"
        return f"{network}, with {value}, stays unless this search finds a better one"

    def best(self, result: Result) -> Result:
        """The result, with the saved network if that is better."""
        best = no_worse_than(result, self._kept, self._gap)
        if self._choice and best.network:
            others = merged(best.network, [*best.alternatives, *self._choice], best.objective)
            best = replace(best, alternatives=others)
        if best.network is not self._kept or not self._index:
            return best
        study = {**result.studies.get("flexibility", {}), **self._index}
        return replace(best, studies={**result.studies, "flexibility": study})

    def may_save(self, result: Result) -> bool:
        """False if the result would replace a better network, or a better proof of the same."""
        saved = self._replaced
        if saved is None:
            return True
        if result.network is None:
            return saved.network is None and result.status == "infeasible"
        before, now = (value_of(each.network, saved.objective) for each in (saved, result))
        if now > raised(before, _ROUNDING):
            return False
        if now < raised(before, -RELATIVE_TOLERANCE) or result.problem != saved.problem:
            return True
        proofs = [(_bound(each), each.status == "optimal") for each in (result, saved)]
        return proofs[0] > proofs[1]

    def with_new_alternatives(self, result: Result) -> Result | None:
        """The saved result with its own network and proof, if this one has other alternatives."""
        saved = self._replaced
        if saved is None or saved.network is None or result.problem != saved.problem:
            return None
        others = merged(saved.network, result.alternatives, saved.objective)
        costs = ([round(n.tac, 1) for n in each] for each in (others, saved.alternatives))
        return replace(saved, alternatives=others) if others and operator.ne(*costs) else None

    def is_behind(self, result: Result) -> bool:
        """The file of --json is not the input, but has a better network for the same problem."""
        return value_of(result.network, result.objective) > raised(self._earlier, Options.gap)


def _earlier_value(path: str, problem: Problem, objective: str) -> float:
    forms = problem, stated_problem(problem)
    same = (n for n in saved_networks(path)[:1] if n.problem in forms and n.check())
    return value_of(next(same, None), objective)


def _target(result: Result) -> object:
    study = result.studies.get("flexibility")
    return study.get("target") if isinstance(study, dict) else None


def _bound(result: Result) -> float:
    return -math.inf if result.lower_bound is None else result.lower_bound
