"""What the transformations share: finding the units, stacking, rebuilding and undoing."""

from collections.abc import Callable, Iterator
from typing import Any, ClassVar

from pyomo.common.config import Bool, ConfigDict, ConfigValue
from pyomo.core import Block, Transformation
from pyomo.core.base.block import BlockData
from pyomo.gdp import Disjunct

from pyomo_hen.blocks.as_built import INSIDE
from pyomo_hen.blocks.bounded import bounded_blocks, scaling_factors
from pyomo_hen.blocks.components import by_period
from pyomo_hen.blocks.exchanger import ExchangerBlockData
from pyomo_hen.blocks.network import NetworkBlockData
from pyomo_hen.core.errors import InputError, choice, located
from pyomo_hen.core.support import require_support
from pyomo_hen.transforms import bound_changes, mark_relaxation
from pyomo_hen.transforms.mark_claims import MarkPremises, facts_of, require_untransformed, verify
from pyomo_hen.transforms.premises import Premises, is_mark, oversized, quantities_of, relaxation_of
from pyomo_hen.transforms.unit_relaxation import (
    UnitRelaxation,
    add_shared,
    min_size_rows,
    require_bounds,
)


def units_in(target: Any) -> list:
    """The active ExchangerBlocks and marks in a Block, or in a list of Blocks, at any depth."""
    found: dict[Any, None] = {}
    for block in _blocks(target):
        for each in block.block_data_objects(active=True, descend_into=INSIDE):
            if isinstance(each, ExchangerBlockData) or (is_mark(each) and each.states):
                found[each] = None
            else:
                found |= dict.fromkeys(_reformulated_marks(each))
    return list(found)


def _reformulated_marks(block: Any) -> Iterator[Any]:
    """A GDP transformation deactivates a Disjunct, but the marks in it still count."""
    for disjunct in block.component_data_objects(Disjunct, descend_into=False):
        if disjunct.transformation_block is not None:
            inside = disjunct.component_data_objects(Block, descend_into=INSIDE)
            yield from (each for each in inside if is_mark(each) and each.active and each.states)


def _blocks(target: Any) -> Iterator[BlockData]:
    if isinstance(target, BlockData):
        yield target
    elif isinstance(target, Block | list | tuple | set):
        for each in target.values() if isinstance(target, Block) else target:
            yield from _blocks(each)
    else:
        raise InputError(f"{target} is not a Block; name a network, a unit or a Block around them")


def network_of(unit: Any) -> Any:
    """The NetworkBlock that a unit is part of, or None."""
    parent = unit.parent_block()
    own = isinstance(parent, NetworkBlockData) and unit.parent_component() is parent.exchanger
    return parent if own else None


def owner_of(unit: Any) -> Any:
    """The Block whose `as_built` covers a unit: its network, or itself."""
    return network_of(unit) or unit


class UnitTransformation(Transformation):
    """A transformation of units and marks. After any of them, all rest on the present bounds."""

    name: ClassVar[str]
    CONFIG = ConfigDict()
    CONFIG.declare(
        "targets",
        ConfigValue(
            description="A Block or a list of Blocks, to transform only the units in them."
        ),
    )
    CONFIG.declare(
        "undo",
        ConfigValue(False, Bool, description="Take this transformation out again."),
    )

    def _change(self, units: list, config: ConfigDict) -> None:
        raise NotImplementedError

    def _apply_to(self, model: Any, **options: Any) -> None:
        with located(f"hen.{self.name}"):
            config = self._configure(options)
            units = self._units(model, config.targets)
        owners = dict.fromkeys(map(owner_of, units))
        for owner in owners:
            if isinstance(owner, NetworkBlockData):
                require_support(f"hen.{self.name}", owner.problem)
            elif not is_mark(owner):  # a stage may have put a lone unit on a stream with segments
                for stream in owner.segmented:
                    require_support(f"hen.{self.name}", stream)
        with located(f"hen.{self.name}"):
            for owner in owners:
                owner.require_unscaled()
            for mark in filter(is_mark, units):
                with located(mark.name):
                    require_untransformed(mark)
            follow_changes(model.model(), undoing=config.undo)
            self._change(units, config)

    def _configure(self, options: dict[str, Any]) -> ConfigDict:
        config = self.CONFIG()
        for name, setting in {**options.pop("options", {}), **options}.items():
            choice(name, "option", config)
            try:
                config[name] = setting
            except ValueError as error:
                raise InputError(str(error).splitlines()[-1].strip()) from None
        return config

    def _units(self, model: Any, targets: Any) -> list:
        if not isinstance(model, BlockData | Block) or not model.is_constructed():
            raise InputError("it transforms a ConcreteModel, or a Block of one")
        units = units_in(model)
        if targets is None:
            if not units:
                raise InputError(
                    f"{model.name} has no active NetworkBlock or ExchangerBlock; "
                    "name the exchangers of your own model with ExchangerMark"
                )
            return units
        chosen, known = units_in(targets), set(units)
        for unit in chosen:
            if unit not in known:
                raise InputError(f"the target {unit.name} is not part of {model.name}")
        return chosen


def follow_changes(model: Any, rebuilding: bool = True, undoing: bool = False) -> None:
    """Bring bounds up to date with the data, and undo any tightening whose premises have gone.

    Estimators whose premises have gone are rebuilt, or else refused. A mark that has become
    untrue loses its estimators, which is an error unless one is `undoing` them anyway.
    """
    blocks = [block for block in bounded_blocks(model) if not block.rescaled]
    units, stale = units_in(model), dict[Any, None]()
    # A lone Block's data can be another's variables, so one change can lead to the next.
    for _ in range(2 * len(blocks) + sum(map(is_mark, units)) + 1):
        tightened = list(_unfounded_tightenings(model, units))
        estimated = list(_unfounded(units, lambda u: getattr(relaxation_of(u), "premises", ())))
        for unit, change in (*estimated, *tightened):
            if bound_changes.is_reformulated(unit) or owner_of(unit).rescaled:
                raise InputError(
                    f"{change} after {unit.name} was transformed; change it before gdp.bigm, "
                    "gdp.hull or core.scale_model, and keep the original model with create_using"
                )
            if relaxation_of(unit) is not None and not rebuilding:
                name = min(kind.name for kind in _stack(unit))
                raise InputError(
                    f"{change} after {unit.name} was transformed; apply hen.{name} again, "
                    "which rebuilds the estimators"
                )
            stale[unit] = None
        for unit, _change in tightened:
            bound_changes.restore(unit, owner_of(unit), units)
        outdated = [block for block in blocks if block.outdated]
        for block in outdated:
            block.update_bounds()
        if not tightened and not outdated:
            break
    renew([unit for unit in stale if relaxation_of(unit) is not None], quietly=undoing)


def renew(units: list, quietly: bool = False) -> None:
    """Rebuild the estimators of units whose old ones may be wrong. Any refused are taken out."""
    stacks = {unit: _stack(unit) for unit in units if _stack(unit)}
    refusals = dict(refusals_of(stacks))
    for unit, stack in stacks.items():
        if unit not in refusals or is_mark(unit):
            rebuild(unit, {} if unit in refusals else stack)
    for unit, error in refusals.items():
        if not (quietly and is_mark(unit)):
            raise error


def refusals_of(stacks: dict[Any, dict]) -> Iterator[tuple[Any, InputError]]:
    """Each unit that cannot take its relaxations, beside the reason."""
    marks = list(filter(is_mark, stacks))
    every = units_in(marks[0].model()) if marks else []
    facts: Any = facts_of(marks[0].model(), every) if marks else None
    for unit, stack in stacks.items():
        try:
            if not is_mark(unit):
                require_bounds(unit)
                continue
            verify(unit, facts, every)
            for kind in stack:
                kind()._require(unit)
        except InputError as error:
            yield unit, error


def _unfounded(units: list, premises_of: Callable[[Any], Any]) -> Iterator[tuple[Any, str]]:
    """Each unit with premises that no longer hold, and what changed. Units share premises."""
    changes: dict[int, str | None] = {}
    for unit in units:
        for premises in premises_of(unit):
            if id(premises) not in changes:
                changes[id(premises)] = premises.change(scaling_factors(unit))
            if (change := changes[id(premises)]) is not None:
                yield unit, change


def _unfounded_tightenings(model: Any, units: list) -> Iterator[tuple[Any, str]]:
    yield from _unfounded(units, bound_changes.premises_of)
    least = [
        unit for unit in units if bound_changes.has_least_area(unit) and not scaling_factors(unit)
    ]
    oversize = oversized(model, units) if least else set()
    yield from (
        (unit, "the use of its area or approaches changed") for unit in least if unit in oversize
    )


class Relaxation(UnitTransformation):
    """Replaces each unit's nonconvex constraints by estimators, in `unit.relaxation.<name>`."""

    def _estimate(self, relaxed: UnitRelaxation, **settings: Any) -> None:
        """Add the estimators of one unit in one period."""
        raise NotImplementedError

    def _require(self, mark: Any) -> None:
        """Raise an InputError if a mark lacks a figure that these estimators need."""

    def _settings(self, units: list, config: ConfigDict) -> list[dict[str, Any]]:
        """The keywords of `_estimate` for each unit."""
        own = {name: config[name] for name in config if name not in UnitTransformation.CONFIG}
        return [own] * len(units)

    def _change(self, units: list, config: ConfigDict) -> None:
        settings = self._settings(units, config)
        pairs = zip(units, settings, strict=True)
        stacks = {unit: {**_stack(unit), type(self): own} for unit, own in pairs}
        for _, error in () if config.undo else refusals_of(stacks):
            raise error
        for unit, stack in stacks.items():
            if config.undo:
                del stack[type(self)]
            rebuild(unit, stack)


def _stack(unit: Any) -> dict:
    """The relaxations that a unit has, each with its settings."""
    block = unit.component("relaxation")
    if block is not None and not hasattr(block, "stack"):
        raise InputError(f"{block.name} is in the way of the estimators; give it another name")
    return getattr(relaxation_of(unit), "stack", {})


def rebuild(unit: Any, stack: dict) -> None:
    """Build a unit's estimators afresh on its present bounds. With none, it is exact again."""
    if (block := relaxation_of(unit)) is not None:
        for row in block.replaced:
            row.activate()
        for part in unit.__dict__.pop("placed", [block]):
            part.parent_block().del_component(part)
    if not stack:
        return
    block = Block()
    if is_mark(unit):
        mark_relaxation.place(unit, block, unit.disjuncts)
    else:
        unit.relaxation = block
    block.stack, block.replaced = stack, []
    periods = (mark_relaxation.add_shared if is_mark(unit) else add_shared)(unit, block)
    for kind in sorted(stack, key=lambda kind: kind.name):
        own = Block(*by_period(unit.period_keys))
        block.add_component(kind.name, own)
        for p, relaxed in periods.items():
            kind()._estimate(relaxed.on(own[p]), **stack[kind])
    for row in block.replaced:
        row.deactivate()
    if is_mark(unit):
        block.premises = [MarkPremises([unit])]
    else:
        block.premises = [Premises(quantities_of(unit), min_size_rows(unit))]
