"""`hen.contraction`: the bound contraction of Faria, Kim and Bagajewicz (2015)."""

from collections.abc import Iterator
from typing import Any

from pyomo.common.config import Bool, ConfigDict, ConfigValue, document_class_CONFIG
from pyomo.core import Constraint, SOSConstraint
from pyomo.network import Arc
from pyomo.opt import SolverFactory

from pyomo_hen.core.errors import InputError, choice, whole_number
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.solvers.base import Solver
from pyomo_hen.solvers.contraction_search import MOST_INTERVALS, Search
from pyomo_hen.solvers.models import Values, active, networks_in, objective_of
from pyomo_hen.solvers.zamora_models import is_linear

VARIANTS = ("contract", "branch", "branch-and-contract")
ELIMINATIONS = ("one-pass", "cyclic")


@SolverFactory.register("hen.contraction", doc="Faria, Kim and Bagajewicz's bound contraction")
@document_class_CONFIG(methods=["solve"])
class ContractionSolver(Solver):
    """For one network with isothermal mixing or no splits, and any linear constraints on it."""

    method = "contraction"
    CONFIG = Solver.CONFIG()
    CONFIG.declare(
        "intervals",
        ConfigValue(
            2,
            lambda count: whole_number(count, "intervals", 2, MOST_INTERVALS),
            description="The intervals of each variable at the start.",
        ),
    )
    CONFIG.declare(
        "variant",
        ConfigValue(
            VARIANTS[0],
            lambda name: choice(name, "variant", VARIANTS),
            description="Bound 'contract'ion alone, 'branch' and bound, or 'branch-and-contract'.",
        ),
    )
    CONFIG.declare(
        "elimination",
        ConfigValue(
            ELIMINATIONS[0],
            lambda name: choice(name, "elimination", ELIMINATIONS),
            description="'one-pass' over the variables, or 'cyclic' until nothing is eliminated.",
        ),
    )
    CONFIG.declare(
        "envelope",
        ConfigValue(True, Bool, description="Add hen.envelope to the paper's MILP."),
    )

    def _search(self, model: Any, monitor: Monitor, config: ConfigDict) -> Values | None:
        for reason in _objections(model):
            raise InputError(f"hen.contraction {reason}, or use hen.global (--method global)")
        search = Search(model, monitor, config)
        if config.variant == "contract":
            search.contract()
        else:
            search.branch(contracting=config.variant == "branch-and-contract")
        return search.best.values


def _objections(model: Any) -> Iterator[str]:
    blocks = networks_in(model)
    if len(blocks) != 1:
        yield f"solves one NetworkBlock, not {len(blocks)}; solve each in a model of its own"
    block = blocks[0]
    if block.problem.design.mixing == "non-isothermal":
        yield "does not partition branch flows; set the mixing to 'isothermal' or 'no-splits'"
    if len(block.period_keys) > 1:
        yield "assumes one period; leave out the periods"
    for edit in block.origin.edits(block):
        yield f"needs the Block as it was built, but {edit}; give it the original"
    relaxed = {id(row) for u in block.exchanger.values() for row in (u.costing, u.states[0].sizing)}
    rows = [row for row in active(model, Constraint) if id(row) not in relaxed]
    others = [row for row in rows if not is_linear(row.body)]
    others += [] if is_linear(objective_of(model).expr) else [objective_of(model)]
    for row in (*others, *active(model, Arc), *active(model, SOSConstraint)):
        yield f"assumes linear constraints and a linear objective, unlike {row.name}; rewrite it"
