"""What the transformations share: finding the units, stacking, rebuilding and undoing."""

from collections.abc import Callable, Iterator
from typing import Any, ClassVar

from pyomo.common.config import Bool, ConfigDict, ConfigValue
from pyomo.core import Block, Transformation
from pyomo.core.base.block import BlockData

from pyomo_hen.blocks.as_built import INSIDE
from pyomo_hen.blocks.bounded import bounded_blocks, scaling_factors
from pyomo_hen.blocks.components import by_period
from pyomo_hen.blocks.exchanger import ExchangerBlockData
from pyomo_hen.blocks.network import NetworkBlockData
from pyomo_hen.core.errors import InputError, choice, located
from pyomo_hen.core.support import require_support
from pyomo_hen.transforms import bound_changes
from pyomo_hen.transforms.premises import Premises, oversized, quantities_of
from pyomo_hen.transforms.unit_relaxation import (
    UnitRelaxation,
    add_shared,
    min_size_rows,
    require_bounds,
)


def units_in(target: Any) -> list[ExchangerBlockData]:
    """The active ExchangerBlocks in a Block, or in a list of Blocks, at any depth."""
    found: dict[Any, None] = {}
    for block in _blocks(target):
        inside = block.block_data_objects(active=True, descend_into=INSIDE)
        found |= {each: None for each in inside if isinstance(each, ExchangerBlockData)}
    return list(found)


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
    """A transformation of ExchangerBlocks. After any of them, all rest on the present bounds."""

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
        with located(f"hen.{self.name}"):
            for owner in owners:
                owner.require_unscaled()
            follow_changes(model.model())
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
                raise InputError(f"{model.name} has no active NetworkBlock or ExchangerBlock")
            return units
        chosen, known = units_in(targets), set(units)
        for unit in chosen:
            if unit not in known:
                raise InputError(f"the target {unit.name} is not part of {model.name}")
        return chosen


def follow_changes(model: Any, rebuilding: bool = True) -> None:
    """Bring bounds up to date with the data, and undo any tightening whose premises have gone.

    Estimators whose premises have gone are rebuilt, or else refused.
    """
    blocks = [block for block in bounded_blocks(model) if not block.rescaled]
    units, stale = units_in(model), dict[Any, None]()
    # A lone Block's data can be another's variables, so one change can lead to the next.
    for _ in range(2 * len(blocks) + 1):
        tightened = list(_unfounded_tightenings(model, units))
        estimated = list(_unfounded(units, lambda unit: getattr(_relaxation(unit), "premises", ())))
        for unit, change in (*estimated, *tightened):
            if bound_changes.is_reformulated(unit) or owner_of(unit).rescaled:
                raise InputError(
                    f"{change} after {unit.name} was transformed; change it before gdp.bigm, "
                    "gdp.hull or core.scale_model, and keep the original model with create_using"
                )
            if _relaxation(unit) is not None and not rebuilding:
                name = min(kind.name for kind in _stack(unit))
                raise InputError(
                    f"{change} after {unit.name} was transformed; apply hen.{name} again, "
                    "which rebuilds the estimators"
                )
            stale[unit] = None
        for unit, _change in tightened:
            bound_changes.restore(unit, owner_of(unit))
        outdated = [block for block in blocks if block.outdated]
        for block in outdated:
            block.update_bounds()
        if not tightened and not outdated:
            break
    for unit in stale:
        if _relaxation(unit) is not None:
            require_bounds(unit)
            rebuild(unit)


def _relaxation(unit: Any) -> Any:
    block = unit.component("relaxation")
    return block if hasattr(block, "stack") else None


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

    def _settings(self, units: list, config: ConfigDict) -> list[dict[str, Any]]:
        """The keywords of `_estimate` for each unit."""
        own = {name: config[name] for name in config if name not in UnitTransformation.CONFIG}
        return [own] * len(units)

    def _change(self, units: list, config: ConfigDict) -> None:
        settings = self._settings(units, config)
        for unit in () if config.undo else units:
            require_bounds(unit)
        for unit, own in zip(units, settings, strict=True):
            stack = {**_stack(unit), type(self): own}
            if config.undo:
                del stack[type(self)]
            rebuild(unit, stack)


def _stack(unit: Any) -> dict:
    """The relaxations that a unit has, each with its settings."""
    block = unit.component("relaxation")
    if block is not None and not hasattr(block, "stack"):
        raise InputError(f"{block.name} is in the way of the estimators; give it another name")
    return {} if block is None else block.stack


def rebuild(unit: Any, stack: dict | None = None) -> None:
    """Build a unit's estimators afresh on its present bounds. With none, it is exact again."""
    stack = _stack(unit) if stack is None else stack
    if unit.component("relaxation") is not None:
        for row in unit.relaxation.replaced:
            row.activate()
        unit.del_component("relaxation")
    if not stack:
        return
    unit.relaxation = block = Block()
    block.stack, block.replaced = stack, []
    periods = add_shared(unit, block)
    for kind in sorted(stack, key=lambda kind: kind.name):
        own = Block(*by_period(unit.period_keys))
        block.add_component(kind.name, own)
        for p, relaxed in periods.items():
            kind()._estimate(relaxed.on(own[p]), **stack[kind])
    for row in block.replaced:
        row.deactivate()
    block.premises = [Premises(quantities_of(unit), min_size_rows(unit))]
