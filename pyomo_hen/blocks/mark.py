"""An exchanger in a model of the user's own.

A mark has no components until it is transformed. It offers a unit's interface (see exchanger.py),
but its quantities can be numbers or expressions, and temperatures that are not given are None.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from pyomo.core import Constraint, Objective, value
from pyomo.core.base.block import BlockData
from pyomo.core.base.units_container import UnitsError, units
from pyomo.gdp import Disjunct

from pyomo_hen.blocks.bounded import scaling_factors
from pyomo_hen.blocks.components import Key
from pyomo_hen.blocks.declaration import declare_block
from pyomo_hen.blocks.exchanger import TERMINALS, Side, State
from pyomo_hen.blocks.linked import GivenLaw, measures_for
from pyomo_hen.blocks.mark_rows import variables_in
from pyomo_hen.blocks.mark_samples import read_rows
from pyomo_hen.blocks.quantities import (
    AREA,
    FCP,
    KELVIN,
    POWER,
    carries_units,
    converted,
    plain,
    require_scalar,
)
from pyomo_hen.core.costs import Cost, Sizing
from pyomo_hen.core.errors import InputError, choice, located, number
from pyomo_hen.core.means import MEANS

_MEASURES = {"duty": POWER, "area": AREA, "hot_fcp": FCP, "cold_fcp": FCP}  # the rest are in K
_SPLITS = {"neither": (), "hot": ("hot",), "cold": ("cold",), "both": ("hot", "cold")}


def _named(name: str) -> Any:
    """Setting a Var as a Block's attribute would move it there."""
    return property(lambda mark: mark.figures.get(name))


ExchangerMark: Any  # the decorator below defines it


@declare_block("ExchangerMark")
class ExchangerMarkData(BlockData):
    """Names an exchanger in your own model, so that the transformations treat it like one of ours.

    It changes nothing by itself. Its rows are tested at sample points, now and whenever it is
    transformed. Its other figures are then proved from the model's constraints.

    Attributes:
        replaces: The rows, as a list.
        relaxation: Once it is relaxed, the Block of estimators, unless the rows are in another
            Disjunct than the mark: then that Disjunct has it.
    """

    states: Any = ()  # none if the building failed
    placed: Any = ()  # the Blocks that hold its estimators, the main one first
    period_keys: tuple[Key] = (None,)
    min_area = 0.0
    duty, hot_end, cold_end = _named("duty"), _named("hot_end"), _named("cold_end")
    area, area_cost, exists = _named("area"), _named("area_cost"), _named("exists")

    def build(
        self,
        *_index: Any,
        duty: Any,
        area: Any,
        hot_end: Any,
        cold_end: Any,
        u: Any,
        replaces: Any,
        mean: str = "lmtd",
        exists: Any = None,
        cost: Cost | Mapping[str, Any] | None = None,
        area_cost: Any = None,
        emat: float = 0.0,
        hot_in: Any = None,
        hot_out: Any = None,
        cold_in: Any = None,
        cold_out: Any = None,
        hot_fcp: Any = None,
        cold_fcp: Any = None,
        split: str = "neither",
    ) -> None:
        """Pyomo calls this with the keywords of `ExchangerMark(...)`.

        The duty, approaches, temperatures and FCps are each a number, Param, Var or expression.
        What has Pyomo units is converted.

        Args:
            duty: In kW.
            area: In m2: a Var, or an expression that is linear in one.
            hot_end: The approach at the hot end, in K.
            cold_end: The approach at the cold end.
            u: The overall heat transfer coefficient, in kW/m2/K. It may be a mutable Param.
            replaces: The Constraints that say `duty <= u * area * mean(hot_end, cold_end)`, or
                that with equality, and the one that gives `area_cost`. They may be in a Disjunct.
            mean: The mean temperature difference: "lmtd", "chen", "paterson" or "arithmetic".
            exists: The binary Var, or the Disjunct, without which the unit has no duty.
            cost: What the unit costs: a Cost, or a dict of its fields, which may be mutable Params.
            area_cost: The Var that holds that cost, with or without the fixed charge.
            emat: A floor that constraints put under both approaches, if their bounds do not.
            hot_in: The inlet temperature of the hot side. Give all four temperatures, or none.
            hot_out: The outlet temperature of the hot side.
            cold_in: The inlet temperature of the cold side.
            cold_out: The outlet temperature of the cold side.
            hot_fcp: In kW/K, of the whole hot stream.
            cold_fcp: In kW/K, of the whole cold stream.
            split: The sides whose stream may pass other units in parallel: "neither", "hot",
                "cold" or "both".
        """
        needed = {"duty": duty, "area": area, "hot_end": hot_end, "cold_end": cold_end}
        further = dict(zip(TERMINALS, (hot_in, hot_out, cold_in, cold_out), strict=True))
        further |= {"hot_fcp": hot_fcp, "cold_fcp": cold_fcp}
        further = {name: each for name, each in further.items() if each is not None}
        with located(self.name):
            for name in (name for name in TERMINALS if further and name not in further):
                raise InputError(f"'{name}' is missing; give all four temperatures, or none")
            self.given = {name: _scalar(each, name) for name, each in (needed | further).items()}
            self.figures = {name: _in_our_units(each, name) for name, each in self.given.items()}
            self.figures["exists"] = 1.0 if exists is None else _binary(exists)
            if hasattr(cost, "is_fixed") or (cost is None and area_cost is not None):
                raise InputError("give the cost's law as 'cost', and its Var as 'area_cost'")
            measures = measures_for(None, {"cost": cost, "area_cost": area_cost})
            if area_cost is not None:
                self.given["area_cost"] = _scalar(area_cost, "area_cost")
                self.figures["area_cost"] = plain(area_cost)
            self.given_law = GivenLaw(u, cost, measures)
            self.law_terms = [t for t in self.given_law.symbolic() if hasattr(t, "is_fixed")]
            self.mean = choice(mean, "mean", MEANS)
            self.emat = number(converted(emat, KELVIN, "emat"), "emat", least=0)
            self.replaces = list({id(row): row for row in self._rows(replaces)}.values())
            self.states = [self._state(_SPLITS[choice(split, "split", _SPLITS)])]
            try:
                self.read()
            except InputError:
                self.states = ()
                raise

    def _rows(self, given: Any) -> Iterator[Any]:
        kind = getattr(given, "ctype", None)
        if isinstance(given, list | tuple):
            yield from (row for each in given for row in self._rows(each))
        elif kind is Objective:
            raise InputError(
                f"{given.name} is an Objective, which is never changed; to relax a cost in it, "
                "give that a Var, 'area_cost', and a Constraint"
            )
        elif kind is not Constraint:
            raise InputError(f"'replaces' must list Constraints of the model, unlike {given}")
        elif not given.is_indexed():
            if given.parent_block() is None or given.model() is not self.model():
                raise InputError(f"{given.name} is not part of this model; add it before the mark")
            yield given
        else:
            yield from self._rows(list(given.values()))

    def _state(self, split: tuple[str, ...]) -> State:
        own = self.figures.get
        hot, cold = (
            Side(own(f"{side}_in"), own(f"{side}_out"), "stream", own(f"{side}_fcp"), side in split)
            for side in ("hot", "cold")
        )
        return State(self.duty, hot, cold, self.hot_end, self.cold_end, None, self.exists, None)

    def read(self) -> None:
        """Test the rows against the law as it is now, and keep what they say as `reading`."""
        if hasattr(self.exists, "is_fixed"):
            _binary(self.exists)
        reading = read_rows(self, self.given_law.current())
        chains = [disjuncts_around(row) for row in reading.sizing]
        # The estimators hold where all these rows do.
        self.disjuncts = max(chains, key=len)
        for row, chain in zip(reading.sizing, chains, strict=True):
            if not set(chain) <= set(self.disjuncts):
                raise InputError(
                    f"{row.name} is not in the same Disjunct as the other rows; "
                    "give each Disjunct a mark of its own"
                )
        self.reading = reading

    @property
    def law(self) -> Sizing:
        return self.reading.law

    @property
    def switches(self) -> list:
        """The binaries that are all 1 while the unit runs."""
        binaries = [self.exists, *(each.binary_indicator_var for each in self.disjuncts)]
        return variables_in(binaries, fixed=True)

    @property
    def has_temperatures(self) -> bool:
        return "hot_in" in self.figures

    def unit_of(self, name: str) -> float:
        """How many kW, or K, make one of the unit in which a quantity was given."""
        return _factor(self.given[name], name)

    @property
    def rescaled(self) -> bool:
        """`core.scale_model` has changed the units of the mark's variables."""
        factors = scaling_factors(self)
        variables = variables_in(self.figures.values(), fixed=True) if factors else ()
        return any(factors.get(variable, 1) != 1 for variable in variables)

    def require_unscaled(self) -> None:
        """Raise an InputError if the mark is `rescaled`."""
        if self.rescaled:
            raise InputError(f"core.scale_model has rewritten {self.name}; transform it first")


def disjuncts_around(component: Any) -> list:
    """The Disjuncts that hold a component, from the nearest outwards."""
    block = component.parent_block()
    return [] if block is None else [block] * (block.ctype is Disjunct) + disjuncts_around(block)


def is_variable(quantity: Any) -> bool:
    return hasattr(quantity, "is_variable_type") and quantity.is_variable_type()


def _scalar(given: Any, name: str) -> Any:
    if not hasattr(given, "is_numeric_type"):
        return number(given, name)
    require_scalar(given, name)
    return given


def _factor(given: Any, name: str) -> float:
    try:
        unit = units.get_units(given) if carries_units(given) else 1.0
    except UnitsError:  # such as a temperature plus 5
        return 1.0
    return value(converted(unit, _MEASURES.get(name, KELVIN), name))


def _in_our_units(given: Any, name: str) -> Any:
    own = converted(given, _MEASURES.get(name, KELVIN), name)
    return given if is_variable(given) and _factor(given, name) == 1 else own


def _binary(exists: Any) -> Any:
    binary = getattr(exists, "binary_indicator_var", exists)
    if hasattr(binary, "get_associated_binary"):
        binary = binary.get_associated_binary()
    if not is_variable(binary) or binary.is_indexed() or not binary.is_binary():
        raise InputError(f"'exists' must be one binary Var or Disjunct, unlike {exists}")
    return binary
