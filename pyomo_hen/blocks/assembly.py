"""Loose ends in a superstructure that a user has assembled. Rows of their own may tie them."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from pyomo_hen.blocks.bounded import bounded_blocks
from pyomo_hen.blocks.components import bounds_of
from pyomo_hen.blocks.stage import StageBlockData
from pyomo_hen.blocks.utility import UtilityBlockData
from pyomo_hen.core.tolerances import KELVIN_TOLERANCE


def loose_ends(model: Any) -> Iterator[str]:
    """A sentence on each."""
    blocks = bounded_blocks(model)
    stages = [block for block in blocks if isinstance(block, StageBlockData)]
    utilities = [block for block in blocks if isinstance(block, UtilityBlockData)]
    yield from _of_streams(stages)
    if stages and utilities:
        yield from _of_utilities(stages, utilities)


def _of_streams(stages: list) -> Iterator[str]:
    passed = Counter((each, stage.number) for stage in stages for each in stage.streams.values())
    for stream in dict.fromkeys(stream for stream, _ in passed):
        for k in range(min(stream.path), max(stream.path)):
            if not passed[stream, k]:
                yield f"{stream.name} is in no StageBlock for stage {k}, so it can jump there."
            elif passed[stream, k] > 1:
                yield f"{stream.name} is in {passed[stream, k]} StageBlocks for stage {k}."


def _of_utilities(stages: list, utilities: list) -> Iterator[str]:
    named = {
        unit: [name for name in sides if name not in stage.streams]
        for stage in stages
        for sides, unit in stage.units.items()
    }
    served = {unit for block in utilities for unit in block.units}
    for unit in (unit for unit, names in named.items() if names and unit not in served):
        yield f"{unit.name} is in no UtilityBlock, so its {named[unit][0]} costs nothing."
    for block in utilities:
        utility = block.utility
        for unit in block.units:
            inlet = bounds_of(unit.component(f"{utility.kind}_in")[unit.period_keys[0]])
            if unit not in named:
                yield f"{unit.name} is in {block.name}, but in no StageBlock."
            elif utility.name not in named[unit]:
                yield f"{unit.name} is in {block.name}, but its key does not name {utility.name}."
            elif max(inlet.low - utility.supply, utility.supply - inlet.high) > KELVIN_TOLERANCE:
                yield (
                    f"{unit.name} takes {utility.name} at {inlet.low:g}, but the problem has it at "
                    f"{utility.supply:g}."
                )
